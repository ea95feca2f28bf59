//! No turn of the event loop grows with what a client does. Turns are measured in CPU time, so a busy machine does not
//! lengthen them, and with each habit at the limits and at a tenth of them.

use std::time::Duration;

use imagepipe_sdk::{ImageFormat, ImageId, PixelFormat};
use imagepipe_tests_support::neighbours::{self, Habit, Neighbour};
use imagepipe_tests_support::*;

/// What may be added to three times the turn at a tenth: a refresh still visits each layer, in an unoptimised build.
const ALLOWANCE: Duration = Duration::from_millis(20);

fn longest_turn(habit: Habit, divisor: usize, output: &str) -> Duration {
    let config = "[discardable]\npressure_file = '/nonexistent'\n[[output]]\nname = 'HEADLESS-1'\nrotation = 90";
    let compositor = Compositor::with(launcher().output(output).clock(Clock::Real).config(config));
    habit(&Neighbour::new(&compositor.address(), divisor));
    eventually("all that the neighbour held is gone", || {
        let status = compositor.status();
        status["counters"]["connections"] == 1 && status["memory"]["allocated_bytes"] == 0
    });
    Duration::from_nanos(compositor.status()["counters"]["longest_turn"].as_u64().unwrap())
}

/// The machine's own interruptions are charged to whatever was running, and only ever add, so the best of three counts.
#[track_caller]
fn assert_turns_do_not_grow(habit: Habit, [small, large]: [&str; 2]) {
    let tenth = longest_turn(habit, 10, small);
    let mut at_the_limits = Vec::new();
    let is_short = (0..3).any(|_| {
        at_the_limits.push(longest_turn(habit, 1, large));
        at_the_limits.last() <= Some(&(3 * tenth + ALLOWANCE))
    });
    println!("{tenth:?} at a tenth, {at_the_limits:?} at the limits");
    assert!(tenth > Duration::ZERO && is_short, "the longest turn grew from {tenth:?} to {at_the_limits:?}");
}

macro_rules! habits {
    ($($habit:ident)*) => {$(
        #[test]
        fn $habit() {
            assert_turns_do_not_grow(neighbours::$habit, ["64x48"; 2]);
        }
    )*};
}

habits! {
    negotiates frees_large_buffers closes_many_buffers asks_for_status fills_the_discardable_budget skips_presents
    waits_for_buffers floods damages draws_many_layers
}

#[test]
fn records() {
    assert_turns_do_not_grow(neighbours::records, ["1216x684", "3840x2160"]);
}

/// One image is dropped too quickly for the tests above to tell, so this counts turns instead of timing them.
#[test]
fn a_closed_pipes_images_go_over_many_turns() {
    let compositor = Compositor::with(launcher().clock(Clock::Real));
    let turns = || compositor.status()["counters"]["wakeups"].as_u64().unwrap();
    let (descriptors, pipe) = (compositor.descriptor_count(), compositor.pipe());
    let format = ImageFormat::new(1, 1).pixel_format(PixelFormat::XRGB8888);
    let collection = pipe.solid(1, 1, GREEN).collection;
    (1..1000).for_each(|id| pipe.add_image(ImageId(id), collection, 0, &format).unwrap());
    let before = turns();
    drop(pipe);
    eventually("its buffer is closed", || compositor.descriptor_count() <= descriptors);
    let taken = turns() - before;
    assert!(taken >= 25, "1,000 images went in {taken} turns");
}
