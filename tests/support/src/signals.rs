//! Keeps the signal settings that a test inherits, as from `nohup` or a shell's `&`, away from the programs that it runs.

use std::ptr::{null, null_mut};

/// It runs before `main`, because a thread's mask comes from the thread that starts it.
#[used]
#[unsafe(link_section = ".init_array")]
static AT_START: extern "C" fn() = forget_inherited_settings;

extern "C" fn do_nothing(_: libc::c_int) {}

extern "C" fn forget_inherited_settings() {
    // SAFETY: zeros are a valid `sigaction` and an empty set, and a handler that does nothing can run at any time.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let no_signals = action.sa_mask;
        for signal in 1..=libc::SIGRTMAX() {
            if libc::sigaction(signal, null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN {
                // This process still survives the signal, but a handler does not outlive `exec`.
                let survive = do_nothing as *const () as libc::sighandler_t;
                libc::signal(signal, if signal == libc::SIGCHLD { libc::SIG_DFL } else { survive });
            }
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, &no_signals, null_mut());
    }
}
