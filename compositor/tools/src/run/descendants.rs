//! Finds and ends every process that the command started.
//!
//! The command stays in the caller's process group, so that it can use the terminal. This process adopts orphans
//! instead, which also catches those that leave the group.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, getpid, kill_process, set_child_subreaper};

/// How long a process has to act on a signal.
pub const GRACE: Duration = Duration::from_secs(2);

pub struct Descendants {
    /// Children from before the command, such as the `tee` of a shell's `> >(tee log)`.
    inherited: BTreeSet<i32>,
}

impl Descendants {
    pub fn adopt_from_now() -> Self {
        // qemu-user refuses this, and the frames do not depend on it.
        if let Err(error) = set_child_subreaper(Some(getpid())) {
            say!("a daemon that the command starts will outlive it, as orphans cannot be adopted: {error}");
        }
        Self { inherited: living_descendants(|_| false) }
    }

    /// Sends SIGTERM, and SIGKILL to those that outlast it.
    pub fn end_all_but(&self, spared: u32) {
        let (start, mut asked) = (Instant::now(), BTreeSet::new());
        loop {
            let living = living_descendants(|pid| pid as u32 == spared || self.inherited.contains(&pid));
            // One that belongs to another user, or is stuck in the kernel, must not hold this up for ever.
            if living.is_empty() || start.elapsed() > 2 * GRACE {
                return;
            }
            for pid in living.into_iter().filter_map(Pid::from_raw) {
                if asked.insert(pid.as_raw_pid()) {
                    let _ = kill_process(pid, Signal::TERM);
                } else if start.elapsed() > GRACE {
                    let _ = kill_process(pid, Signal::KILL);
                }
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

pub fn exited_children() -> impl Iterator<Item = Pid> {
    let children = children_by_parent().remove(&getpid().as_raw_pid()).unwrap_or_default();
    children.into_iter().filter(|&(_, living)| !living).filter_map(|(pid, _)| Pid::from_raw(pid))
}

/// Each child comes with whether it is still alive.
fn children_by_parent() -> HashMap<i32, Vec<(i32, bool)>> {
    let mut children: HashMap<i32, Vec<(i32, bool)>> = HashMap::new();
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    for pid in entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        if let Some((parent, living)) = parent_and_life(pid) {
            children.entry(parent).or_default().push((pid, living));
        }
    }
    children
}

fn living_descendants(is_spared: impl Fn(i32) -> bool) -> BTreeSet<i32> {
    let mut children = children_by_parent();
    let (mut found, mut parents) = (BTreeSet::new(), vec![getpid().as_raw_pid()]);
    while let Some(parent) = parents.pop() {
        for (pid, living) in children.remove(&parent).into_iter().flatten().filter(|&(pid, _)| !is_spared(pid)) {
            found.extend(living.then_some(pid));
            parents.push(pid);
        }
    }
    found
}

fn parent_and_life(pid: i32) -> Option<(i32, bool)> {
    // "pid (name) state parent …", where the name may hold anything.
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?.split_whitespace();
    let living = fields.next()? != "Z";
    Some((fields.next()?.parse().ok()?, living))
}
