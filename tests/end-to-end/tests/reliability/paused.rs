use imagepipe_tests_support::Compositor;

/// A thread of the compositor that is stopped until this is dropped.
pub struct Paused(libc::pid_t);

impl Paused {
    pub fn new(compositor: &Compositor, name: &str) -> Self {
        let mut threads = std::fs::read_dir(format!("/proc/{}/task", compositor.pid())).unwrap().flatten();
        let thread = threads.find(|thread| std::fs::read_to_string(thread.path().join("comm")).unwrap().trim() == name);
        let paused = Self(thread.expect("such a thread").file_name().to_str().unwrap().parse().unwrap());
        assert!(paused.trace(libc::PTRACE_SEIZE) && paused.trace(libc::PTRACE_INTERRUPT), "cannot trace our child");
        paused.wait();
        paused
    }

    fn trace(&self, request: libc::c_uint) -> bool {
        // SAFETY: these requests take no pointers, and the thread is of the test's own child.
        unsafe { libc::ptrace(request, self.0, 0usize, 0usize) == 0 }
    }

    /// Until it stops or ends. Its process cannot end before its tracer has heard of that.
    pub fn wait(&self) {
        // SAFETY: the status may be null.
        unsafe { libc::waitpid(self.0, std::ptr::null_mut(), libc::__WALL) };
    }
}

impl Drop for Paused {
    fn drop(&mut self) {
        // It has ended, then, and a failed test would wait for its process for ever.
        if !self.trace(libc::PTRACE_DETACH) {
            self.wait();
        }
    }
}
