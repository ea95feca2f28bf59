//! The fuzz targets' checks, on the same random inputs at every run.

use std::cell::Cell;

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

/// The sum of what `check` returns.
fn run(cases: u32, inputs: impl Strategy<Value = Vec<u8>>, check: fn(&[u8]) -> usize) -> usize {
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
fn calls() {
    assert!(run(200, bytes(2500), imagepipe_tests_fuzz::calls::check) > 200);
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
