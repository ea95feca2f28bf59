//! `imagepipe doctor --test`, on a sound machine and with a Vulkan driver that is not.

use imagepipe_sdk::PixelFormat;
use imagepipe_tests_support::command;
use imagepipe_tests_vulkan_layer::{Fault, StandIn};

/// The exit code, and what it says of each renderer, with single spaces.
fn doctor(faults: &[Fault]) -> (Option<i32>, [String; 2]) {
    let (stand_in, mut command) = (StandIn::new(faults), command("imagepipe"));
    command.args(["doctor", "--test", "--backend=headless", "--output=150x70", "--output=50x40@30"]);
    let output = command.envs(stand_in.environment()).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    println!("{report}{}", String::from_utf8_lossy(&output.stderr));
    let report = report.split_whitespace().collect::<Vec<_>>().join(" ");
    let parts =
        report.split_once("With the CPU renderer").and_then(|(_, it)| it.split_once("With the Vulkan renderer"));
    (output.status.code(), <[&str; 2]>::from(parts.unwrap()).map(Into::into))
}

#[track_caller]
fn assert_says(part: &str, expected: &[&str]) {
    expected.iter().for_each(|words| assert!(part.contains(words), "it does not say {words:?}"));
}

#[test]
fn the_test_tries_each_output_format_and_fence_with_both_renderers() {
    let (code, parts) = doctor(&[]);
    for part in &parts {
        assert_says(part, &["ok HEADLESS-1 picture shown and read back at 150x70", "ok HEADLESS-2 picture"]);
        assert_says(part, &["frames a second at 60.00 Hz", "frames a second at 30.00 Hz"]);
        assert_says(part, &["skipped HEADLESS-1 primary plane", "ok memfd", "ok eventfd", "ok socket pair", "ok end"]);
        let memfd = part.split_once("ok memfd").unwrap().1.split("DMA-BUF").next().unwrap();
        PixelFormat::ALL.iter().for_each(|format| assert_says(memfd, &[format.to_string().trim_end()]));
        assert!(!part.contains("Vulkan validation") && !part.contains("unknown"));
    }
    assert_says(&parts[1], &["drawing with vulkan", "Nothing failed"]);
    assert_eq!(code, Some(0));
}

#[test]
fn the_test_fails_a_renderer_that_draws_nothing_or_is_lost() {
    for (fault, failures) in [
        (Fault::NoDraws, &["FAILED HEADLESS-1 picture frame 1: the pixel at", "FAILED memfd", "FAILED eventfd"][..]),
        (Fault::AlwaysLost, &["FAILED end cpu had to take over"]),
    ] {
        let (code, [cpu, vulkan]) = doctor(&[fault]);
        assert_says(&vulkan, failures);
        assert_eq!((code, cpu.contains("FAILED")), (Some(1), false));
    }
}
