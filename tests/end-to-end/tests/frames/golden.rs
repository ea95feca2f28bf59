//! The SDK's assertions.

use std::panic::{AssertUnwindSafe, catch_unwind};

use imagepipe_sdk::Capture;
use imagepipe_sdk::testing::Golden;

use crate::common::*;

fn complaint(golden: &Golden, capture: &Capture) -> String {
    *catch_unwind(AssertUnwindSafe(|| golden.assert_matches(capture))).unwrap_err().downcast().unwrap()
}

#[test]
fn a_golden_is_made_on_request_and_then_holds_a_capture_to_it() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    let pipe = compositor.pipe();
    let [first, second] = [[10, 20, 30], [10, 23, 30]].map(|colour| {
        pipe.show(pipe.solid(WIDTH, HEIGHT, colour).id);
        compositor.step(1);
        compositor.capture()
    });
    let golden = Golden::new(scratch.path("new/slate.png")).report_folder(scratch.path("to")).update(false);
    assert_has(&complaint(&golden, &first), &["slate.png", "No such file", "IMAGEPIPE_UPDATE_GOLDENS=1"]);

    golden.clone().update(true).assert_matches(&first);
    assert_eq!(scratch.names("new"), ["slate.png"]);
    golden.assert_matches(&first);
    golden.clone().tolerance(3).assert_matches(&second);
    let difference = "3072 pixels differ; the largest difference is 3, at (0, 0)";
    assert_has(&complaint(&golden, &second), &[difference, "report.html"]);
    assert_eq!(scratch.names("to"), ["report.html", "slate.diff.png"]);

    captured(&second).save(scratch.path("second.png")).unwrap();
    scratch.says(1, "imagepipe compare new/slate.png second.png", &[difference]);
    golden.clone().update(true).assert_matches(&second);
    golden.assert_matches(&second);
}

/// It runs itself again, to have an environment of its own.
#[test]
fn the_environment_can_ask_for_an_update() {
    if let Some(path) = std::env::var_os("GOLDEN_TO_WRITE") {
        return Golden::new(path).assert_matches(&Compositor::start().capture());
    }
    let scratch = Scratch::new();
    let again =
        format!("GOLDEN_TO_WRITE=black.png '{}' golden::the_environment", std::env::current_exe().unwrap().display());
    scratch.ok(&format!("IMAGEPIPE_UPDATE_GOLDENS=1 {again}"));
    assert_eq!(scratch.picture("black.png"), Picture::from_fn(64, 48, |_, _| BLACK));
}
