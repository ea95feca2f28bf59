//! The client of `serve -- COMMAND`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::Context;
use imagepipe_protocol::wire::ADDRESS_VARIABLE;
use imagepipe_tools::process::exit_code;
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, setrlimit};

/// Is asked to end when dropped.
pub struct Child(std::process::Child);

impl Child {
    /// It gets the limit on descriptors that the compositor was started with, and no blocked signals.
    #[allow(unsafe_code)]
    pub fn spawn(command: &[OsString], socket: &Path, descriptor_limit: Rlimit) -> anyhow::Result<Option<Self>> {
        let Some((program, arguments)) = command.split_first() else { return Ok(None) };
        let mut command = Command::new(program);
        command.args(arguments).env_remove("NOTIFY_SOCKET").env_remove("WATCHDOG_USEC").env_remove("WATCHDOG_PID");
        command.env(ADDRESS_VARIABLE, imagepipe_os::client::address_of(&std::path::absolute(socket)?));
        let restore = move || {
            // SAFETY: a zeroed `sigset_t` is a valid, empty set, which is only read.
            unsafe { libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut()) };
            Ok(setrlimit(Resource::Nofile, descriptor_limit)?)
        };
        // SAFETY: `restore` makes two system calls, and neither allocates nor locks.
        unsafe { command.pre_exec(restore) };
        Ok(Some(Self(command.spawn().with_context(|| format!("cannot start {}", program.display()))?)))
    }

    /// `None` while it runs.
    pub fn exit_code(&mut self) -> Option<i32> {
        let status = self.0.try_wait().ok()??;
        tracing::info!("the command has ended ({status})");
        Some(exit_code(status))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if matches!(self.0.try_wait(), Ok(None)) {
            let _ = kill_process(Pid::from_child(&self.0), Signal::TERM);
        }
    }
}
