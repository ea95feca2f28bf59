//! Whose turn it is. Processes take turns, and within a process its connections do, so that opening many gains nothing.

use std::collections::{HashMap, HashSet, VecDeque};

use imagepipe_engine::{ClientId, Peer};

#[derive(Default)]
pub struct RunQueue {
    processes: VecDeque<Peer>,
    connections: HashMap<Peer, VecDeque<ClientId>>,
    members: HashSet<ClientId>,
}

impl RunQueue {
    pub fn push(&mut self, id: ClientId, process: Peer) {
        if self.members.insert(id) {
            let own = self.connections.entry(process).or_default();
            if own.is_empty() {
                self.processes.push_back(process);
            }
            own.push_back(id);
        }
    }

    /// The first that `may_run`. Those before it keep their places.
    pub fn pop(&mut self, may_run: impl Fn(ClientId) -> bool) -> Option<ClientId> {
        let first = |process| self.connections[process].iter().position(|&id| may_run(id));
        let (place, index) =
            self.processes.iter().enumerate().find_map(|(place, process)| Some((place, first(process)?)))?;
        let process = self.processes.remove(place)?;
        let own = self.connections.get_mut(&process)?;
        let id = own.remove(index)?;
        match own.is_empty() {
            true => _ = self.connections.remove(&process),
            false => self.processes.push_back(process),
        }
        self.members.take(&id)
    }

    pub fn contains(&self, id: ClientId) -> bool {
        self.members.contains(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = ClientId> {
        self.processes.iter().flat_map(|process| &self.connections[process]).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_with_many_connections_gets_one_turn_for_each_of_anothers() {
        let mut queue = RunQueue::default();
        (1..=1000).for_each(|id| queue.push(ClientId(id), Peer { uid: 0, pid: 1 }));
        [2000, 2001, 2000].into_iter().for_each(|id| queue.push(ClientId(id), Peer { uid: 0, pid: 2 }));
        let mut turns = |count, may_run: fn(ClientId) -> bool| -> Vec<u64> {
            std::iter::from_fn(|| queue.pop(may_run)).take(count).map(|id| id.0).collect()
        };
        assert_eq!(turns(3, |id| id.0 != 1), [2, 2000, 3]);
        assert_eq!(turns(3, |_| true), [2001, 1, 4]);
    }
}
