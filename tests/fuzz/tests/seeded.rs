//! The fuzz targets' checks, on the same random inputs at every run.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

/// The sum of what `check` returns.
fn run(cases: u32, inputs: impl Strategy<Value = Vec<u8>>, check: fn(&[u8]) -> usize) -> usize {
    // The checks count the process's descriptors.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    let (total, config) = (
        Cell::new(0),
        ProptestConfig { cases, max_shrink_iters: 200, failure_persistence: None, ..Default::default() },
    );
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        total.update(|total| total + check(&input));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    total.get()
}

fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(any::<u8>(), 0..most)
}

#[test]
fn framing() {
    assert!(run(400, bytes(400), imagepipe_tests_fuzz::framing::check) > 50_000);
}

#[test]
fn messages() {
    assert!(run(100, bytes(1000), imagepipe_tests_fuzz::messages::check) > 1000);
}

#[test]
fn calls() {
    assert!(run(1000, bytes(1500), imagepipe_tests_fuzz::calls::check) > 2500);
}

#[test]
fn layouts() {
    assert!(run(1000, bytes(400), imagepipe_tests_fuzz::layouts::check) > 200);
}

#[test]
fn y4m() {
    let number = "[1-4]|[1-4]|[1-4]|[0-9]{1,11}|-1|";
    let header = format!(
        r"YUV4MPEG2 W({number}) H({number}) F({number}):1( A({number}):({number})| I[ptbm?]| C(420|420p10|422|444|mono)| X\PC{{0,9}}){{0,3}}\n"
    );
    let file = format!(r"{header}(FRAME( Ip)?\n([a-z]{{3}}|[a-z]{{6}}|[a-z]{{0,30}})){{0,4}}");
    assert!(run(5000, prop::string::bytes_regex(&file).unwrap(), imagepipe_tests_fuzz::y4m::check) > 50);
}
