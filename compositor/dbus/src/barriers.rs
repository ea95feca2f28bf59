//! How much each connection had written when a call came that must act after all of that.

use std::collections::HashMap;

use imagepipe_engine::{ClientId, Ticket};

use crate::connections::Connections;

#[derive(Default)]
pub struct Barriers(HashMap<(ClientId, u64), Vec<(ClientId, u64)>>);

impl Barriers {
    /// The sockets must just have been polled.
    pub fn raise(&mut self, ticket: Ticket, connections: &Connections) {
        let others = connections.busy().filter(|other| ![ClientId::BUS, ticket.client].contains(&other.id));
        self.0.insert((ticket.client, ticket.number), others.map(|other| (other.id, other.bytes_written())).collect());
    }

    /// All are looked at each time, since one that was waiting for its own `Step` may have calls to serve after it.
    pub fn is_clear(&self, ticket: Ticket, connections: &Connections) -> bool {
        self.0.get(&(ticket.client, ticket.number)).into_iter().flatten().all(|&(id, mark)| {
            connections.get(id).is_none_or(|other| other.has_caught_up(mark, connections.is_scheduled(id)))
        })
    }

    pub fn remove(&mut self, ticket: Ticket) {
        self.0.remove(&(ticket.client, ticket.number));
    }
}
