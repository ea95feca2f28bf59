//! What `run` does with its command, and with whatever that leaves behind.

use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use rustix::process::Signal;

use crate::common::*;

fn is_running(pid: &str) -> bool {
    std::fs::read_to_string(format!("/proc/{}/stat", pid.trim())).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn the_commands_status_and_streams_pass_through() {
    let scratch = Scratch::new();
    assert_eq!(scratch.ok("echo hello | run -- cat"), "hello\n");
    scratch.exits(7, "run -- sh -c 'exit 7'");
    scratch.exits(128 + 9, "run -- sh -c 'kill -KILL $$'");
    scratch.says(127, "run -- no-such-producer", &["cannot run no-such-producer"]);
    scratch.says(126, "touch plain; run -- ./plain", &["./plain", "Permission denied"]);
    scratch.says(2, "run --timeout 0 -- true", &["--timeout", "above 0"]);
    assert!(scratch.names("tmp").is_empty());
}

#[test]
fn a_timeout_ends_a_command_that_ignores_sigterm() {
    let scratch = Scratch::new();
    let script = r#"run --timeout 0.5 --frames out -- sh -c 'trap "" TERM; exec sleep 600'"#;
    scratch.says(124, script, &["did not end within 500ms"]);
    assert!(scratch.list("out").is_empty() && scratch.names("tmp").is_empty());
}

#[test]
fn whatever_the_command_leaves_behind_is_ended() {
    let scratch = Scratch::new();
    scratch.ok(
        r#"run --frames out -- bash -c 'sleep 600 & echo $! > pids; trap "" TERM; setsid sleep 600 & echo $! >> pids
        mkfifo ready; frames-producer 2 hold > ready & echo $! >> pids; read < ready'"#,
    );
    assert_eq!(scratch.text("pids").lines().map(is_running).collect::<Vec<_>>(), [false; 3]);
    assert_eq!(scratch.refreshes("out"), [1, 2]);
}

#[test]
fn a_child_from_before_the_run_is_spared() {
    let scratch = Scratch::new();
    scratch.ok("sleep 600 &> /dev/null & echo $! > pid; exec imagepipe run --output 8x8 -- true");
    assert!(is_running(&scratch.text("pid")));
    scratch.ok("kill $(cat pid)");
}

#[test]
fn a_signal_reaches_the_command_keeps_the_goldens_and_then_kills_the_run() {
    let scratch = Scratch::new();
    scratch.ok("run --expect golden --update -- frames-producer 5");
    let before = scratch.contents("golden");
    for (signal, name) in [(Signal::INT, "INT"), (Signal::TERM, "TERM")] {
        let mut run = Running::spawn(&mut scratch.shell(&format!(
            "exec imagepipe run --output 64x48 --frames out --expect golden --update -- \
            sh -c 'trap \"touch {name}; exit 0\" {name}; frames-producer 2 spoil=1 hold & wait'"
        )));
        assert_eq!(run.next_line(), "done");
        run.signal(signal);
        assert_eq!(run.wait().signal(), Some(signal.as_raw()));
        assert!(scratch.path(name).exists() && scratch.names("tmp").is_empty());
        assert!(scratch.contents("golden") == before);
        assert_eq!(scratch.refreshes("out"), [1, 2]);
    }
}

#[test]
fn ctrl_c_on_a_terminal_finishes_the_frames() {
    let scratch = Scratch::new();
    let script =
        "exec script -qec 'exec imagepipe run --output 64x48 --frames out -- frames-producer 3 hold' /dev/null";
    let mut terminal = Running::spawn(scratch.shell(script).stdin(Stdio::piped()));
    assert_has(&terminal.next_line(), &["done"]);
    std::io::Write::write_all(terminal.child.stdin.as_mut().unwrap(), b"\x03").unwrap();
    assert_eq!(terminal.wait().code(), Some(130));
    assert_eq!((scratch.refreshes("out"), scratch.names("tmp")), (vec![1, 2, 3], vec![]));
}

/// `run` has two children: the command, and the compositor.
const COMPOSITOR_PID: &str = r#"$(cat /proc/$PPID/task/*/children | tr " " "\n" | grep -vx $$)"#;

#[test]
fn a_compositor_that_dies_fails_the_run() {
    let scratch = Scratch::new();
    for flags in ["", "--frames out"] {
        let script = format!("run {flags} -- sh -c 'kill -KILL {COMPOSITOR_PID}; sleep 600'");
        scratch.says(125, &script, &["the compositor died", "SIGKILL"]);
    }
    scratch.says(125, &format!("run -- sh -c 'kill {COMPOSITOR_PID}; sleep 600'"), &["told to exit"]);
}

#[test]
fn the_compositor_does_not_outlive_a_run_that_is_killed() {
    let scratch = Scratch::new();
    let pid = scratch.exits(137, &format!("run -- sh -c 'echo {COMPOSITOR_PID}; kill -KILL $PPID' 2> /dev/null"));
    let pid: u32 = pid.lines().next().unwrap().parse().unwrap();
    eventually("the compositor is gone", || !is_running(&pid.to_string()));
}
