//! Pipes that read their events late, or never.

use rustix::event::{PollFd, PollFlags, poll};

use crate::common::*;

const MOVES: u32 = 3000;

fn with_little_room() -> Compositor {
    Compositor::with(launcher().output("64x48").config("limits.unread_output = '16 KiB'"))
}

fn is_readable(pipe: &Connection) -> bool {
    poll(&mut [PollFd::new(pipe, PollFlags::IN)], Some(&Default::default())).unwrap() == 1
}

#[test]
fn an_event_makes_the_descriptor_readable_until_it_is_taken() {
    let compositor = Compositor::start();
    let pipe = whole_screen(&compositor);
    assert!(!is_readable(&pipe));
    inject(&compositor, &[down(1.0, 1.0)]);
    assert!(is_readable(&pipe));
    assert_eq!(pipe.wait_for_input().unwrap().input, down(1.0, 1.0));
    assert!(!is_readable(&pipe) && pipe.take_input().is_none());
}

#[test]
fn a_pipe_that_stalls_misses_moves_but_hears_where_everything_ended() {
    let compositor = with_little_room();
    let pipe = whole_screen(&compositor);
    let wiggle = |y| (0..MOVES).for_each(|step| inject(&compositor, &[point(f64::from(step % 2), y)]));
    inject(&compositor, &[down(1.0, 1.0)]);
    wiggle(1.0);
    let slide = TouchMove { id: 0, position: (9.0, 9.0) };
    inject(&compositor, &[slide, point(5.0, 5.0), ButtonDown { code: LEFT }]);
    wiggle(2.0);
    let mut all = Vec::new();
    while all.last() != Some(&point(1.0, 2.0)) {
        all.push(pipe.wait_for_input().unwrap().input);
    }
    assert!(all.len() < MOVES as usize);
    assert_eq!(all[all.len() - 4..], [slide, point(5.0, 5.0), ButtonDown { code: LEFT }, point(1.0, 2.0)]);
}

#[test]
fn a_pipe_that_never_reads_is_closed_and_nobody_else_loses_anything() {
    let compositor = with_little_room();
    let (good, deaf) = (whole_screen(&compositor), square(&compositor, (0, 0), &[InputKind::Touch]));
    for _ in 0..MOVES / 2 {
        inject(&compositor, &[down(1.0, 1.0), TouchUp { id: 0 }, KeyDown { code: KEY_A }]);
        assert_eq!(heard(&good).last(), Some(&KeyDown { code: KEY_A }));
    }
    let error = deaf.sleep(PATIENCE).unwrap_err();
    assert!(error.to_string().contains("unread_output"), "{error}");
    inject(&compositor, &[down(1.0, 1.0)]);
    assert_eq!(heard(&good), [down(1.0, 1.0)]);
}

#[test]
fn the_sdk_keeps_a_bounded_number_of_events_and_drops_moves_first() {
    let compositor = Compositor::start();
    let pipe = whole_screen(&compositor);
    inject(&compositor, &[down(1.0, 1.0)]);
    // Its own calls read its events, which nobody takes.
    (0..4200).for_each(|step| pipe.inject("", point(f64::from(step) / 128.0, 0.0)).unwrap());
    let all = heard(&pipe);
    assert_eq!((all.len(), all[0], all[4095]), (4096, down(1.0, 1.0), point(4199.0 / 128.0, 0.0)));
}
