use std::process::Command;

use imagepipe_tests_support::Running;

const INNER: &str = "IMAGEPIPE_TEST_HAS_ODD_SIGNALS";

#[test]
fn a_test_passes_on_no_ignored_or_blocked_signal() {
    if std::env::var_os(INNER).is_none() {
        let mut again = Command::new("env");
        again.args(["--ignore-signal", "--block-signal"]).arg(std::env::current_exe().unwrap());
        let output = again.arg("passes_on_no_ignored").env(INNER, "1").output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        return assert!(said.contains("ok. 1 passed"), "{said}");
    }
    let child = Running::spawn(Command::new("sed").args(["-nE", r"s/^Sig(Blk|Ign):\s*//p", "/proc/self/status"]));
    // The C library keeps signals 32 and 33 for itself, and its `posix_spawn` leaves them ignored.
    let mask = || u64::from_str_radix(&child.next_line(), 16).unwrap() & !(0b11 << 31);
    assert_eq!((mask(), mask()), (0, 0), "blocked and ignored");
}
