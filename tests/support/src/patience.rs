use std::time::{Duration, Instant};

/// How long anything may take, on a loaded machine or an emulated one.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for something that no call can wait for.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
