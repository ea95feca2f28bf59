//! Presents of several pipes that appear in one frame.

use proptest::prelude::*;

use crate::common::*;

/// A pipe whose images are one pixel, in this column of the outputs' top row. `HEADLESS-2` begins at column 64.
fn zone(compositor: &Compositor, column: i32) -> Pipe {
    let pipe = compositor.pipe();
    let output = if column < 64 { "HEADLESS-1" } else { "HEADLESS-2" };
    pipe.configure(&layer().output(output).position((column % 64, 0))).unwrap();
    pipe
}

fn send(pipe: &Pipe, shade: u8, time: Time, acquire: &[&Fence], options: &PresentOptions) -> Presented {
    let (image, release) = (pipe.solid(1, 1, [shade; 3]).id, fence());
    Presented { reply: pipe.present(image, time, acquire, &[&release], options).unwrap(), release }
}

fn member(pipe: &Pipe, shade: u8, group: &Group) -> Presented {
    send(pipe, shade, Time::ASAP, &[], &options().group(group.clone()))
}

fn shades_after_a_step<const N: usize>(compositor: &Compositor) -> [u8; N] {
    compositor.step(1);
    let capture = compositor.capture();
    std::array::from_fn(|column| capture.pixel(column as u32, 0)[0])
}

#[test]
fn a_group_waits_until_it_is_full_ready_and_due_and_brings_its_layer_changes() {
    for is_fenced in [false, true] {
        let compositor = Compositor::start();
        let [first, second, third, other] = [0, 1, 9, 3].map(|column| zone(&compositor, column));
        // Its presents make each refresh a latch.
        let with_another = |shade| {
            send(&other, shade, Time::ASAP, &[], &options());
            shades_after_a_step(&compositor)
        };
        let (group, acquire) = (new_group(3).unwrap(), fence());
        let members = [member(&first, 10, &group), member(&second, 20, &group)];
        assert_eq!(with_another(1), [0, 0, 0, 1]);
        let (time, fences) = if is_fenced { (Time::ASAP, vec![&acquire]) } else { (refresh(3), Vec::new()) };
        let last = send(&third, 30, time, &fences, &options().group(group).layer(layer().position((2, 0))));
        assert_eq!(with_another(2), [0, 0, 0, 2]);
        acquire.signal().unwrap();
        assert_eq!(with_another(3), [10, 20, 30, 3]);
        assert!(members.iter().chain([&last]).all(|member| member.answered() == Some(refresh(3))));
    }
}

#[test]
fn a_member_that_has_left_holds_up_nobody() {
    let ways: [fn(Pipe) -> Option<Pipe>; 3] = [
        |pipe| Some(pipe).inspect(|pipe| _ = send(pipe, 0, Time::ASAP, &[], &options())),
        |pipe| Some(pipe).inspect(|pipe| pipe.flush().unwrap()),
        |_| None,
    ];
    let compositor = Compositor::start();
    for (leave, leaves_first) in ways.into_iter().flat_map(|leave| [(leave, false), (leave, true)]) {
        let ([staying, leaving], group) = ([0, 1].map(|column| zone(&compositor, column)), new_group(2).unwrap());
        let never = fence();
        let left = send(&leaving, 20, Time::ASAP, &[&never], &options().group(group.clone()));
        if !leaves_first {
            member(&staying, 10, &group);
        }
        assert_eq!(shades_after_a_step(&compositor), [0, 0]);
        let _open = leave(leaving);
        if leaves_first {
            compositor.step(1);
            member(&staying, 10, &group);
        }
        assert_eq!(shades_after_a_step(&compositor), [10, 0]);
        assert!(left.released());
    }
}

#[test]
fn a_bad_group_closes_only_the_pipe_that_named_it_and_loses_no_fence() {
    let compositor = Compositor::start();
    let ([first, second], pair) = ([0, 1].map(|column| zone(&compositor, column)), Group::new("pair", 2));
    member(&first, 10, &pair);
    compositor.step(1);
    let cases = [
        (Group::new("pair", 3), "2 members"),
        (Group::new("none", 0), "from 1 to 64"),
        (Group::new("crowd", 65), "from 1 to 64"),
        (Group::new("", 1), "name"),
        (Group::new("n".repeat(257), 1), "256 bytes"),
    ];
    for (group, words) in cases {
        let pipe = zone(&compositor, 2);
        let refused = member(&pipe, 30, &group);
        assert_closed(refused.reply.wait(), ErrorKind::InvalidArgument, &["group", words]);
        refused.wait_for_release();
    }
    assert_eq!(shades_after_a_step(&compositor), [0, 0, 0]);
    member(&second, 20, &pair);
    assert_eq!(shades_after_a_step(&compositor), [10, 20, 0]);
}

#[test]
fn members_on_outputs_of_different_rates_are_latched_together_and_never_early() {
    for clock in [Clock::Manual, Clock::Fast, Clock::Real] {
        let compositor = Compositor::with(small().output("8x8@25").clock(clock));
        let (pipes, group) = ([0, 64].map(|column| zone(&compositor, column)), new_group(2).unwrap());
        let time = pipes[0].timing(0).unwrap().now + 3 * INTERVAL;
        let grouped = options().group(group).feedback(1);
        let members = [send(&pipes[0], 10, Time::ASAP, &[], &grouped), send(&pipes[1], 20, time, &[], &grouped)];
        if clock == Clock::Manual {
            compositor.step(9);
        }
        let [fast, slow] = members.map(|member| member.reply.wait().unwrap());
        assert_eq!((fast.interval, slow.interval), (INTERVAL, Duration::from_millis(40)));
        assert!(fast.time >= time && slow.time >= time, "{fast:?} {slow:?} for {time}");
        assert!(fast.time.since(slow.time).max(slow.time.since(fast.time)) < 2 * slow.interval, "{fast:?} {slow:?}");
        assert!(pipes.iter().all(|pipe| pipe.wait_for_feedback().unwrap().shown >= Some(time)), "{clock:?}");
    }
}

#[test]
fn the_fast_clock_shows_every_group_of_a_producer_that_runs_ahead() {
    let compositor = on_clock(Clock::Fast);
    let ([ahead, behind], recorder) = ([0, 1].map(|column| zone(&compositor, column)), compositor.connect());
    recorder.start_recording(&RecordOptions::default().latched_only(true).lossless(true)).unwrap();
    let (groups, gate) = ([1, 2, 3].map(|shade| (shade, new_group(2).unwrap())), fence());
    for (shade, group) in &groups {
        member(&ahead, *shade, group);
        send(&behind, *shade, Time::ASAP, &[&gate], &options().group(group.clone()));
    }
    [&ahead, &behind].into_iter().for_each(|pipe| _ = pipe.timing(0).unwrap());
    gate.signal().unwrap();
    for (shade, _) in groups {
        let picture = recorder.next_frame().unwrap().wait().unwrap().picture;
        assert_eq!([0, 1].map(|column| picture.pixel(column, 0)[0]), [shade; 2]);
    }
}

const COLUMNS: [i32; 3] = [0, 1, 64];

#[derive(Clone, Debug)]
enum Operation {
    /// In one of the groups that have room, or a new one of this size, or with 0 in none.
    Present {
        pipe: usize,
        group: prop::sample::Index,
        size: u32,
        delay: u32,
        fenced: bool,
    },
    Signal(prop::sample::Index),
    Flush(usize),
    Step,
}

fn operation() -> impl Strategy<Value = Operation> {
    let present = (0..COLUMNS.len(), any::<prop::sample::Index>(), 0..4u32, 0..3u32, prop::bool::weighted(0.3));
    prop_oneof![
        10 => present.prop_map(|(pipe, group, size, delay, fenced)| Operation::Present { pipe, group, size, delay, fenced }),
        3 => any::<prop::sample::Index>().prop_map(Operation::Signal),
        1 => (0..COLUMNS.len()).prop_map(Operation::Flush),
        5 => Just(Operation::Step),
    ]
}

/// Its shade is its number, from 1.
struct Sent {
    pipe: usize,
    time: Time,
    group: Option<Group>,
    unsignalled: Option<Fence>,
    flushed: bool,
}

fn count_in(sent: &[Sent], group: &Group) -> u32 {
    sent.iter().filter(|present| present.group.as_ref() == Some(group)).count() as u32
}

/// Each pipe shows a present that may be shown, and no other pipe is behind in that one's group.
fn check_frame(compositor: &Compositor, sent: &[Sent], now: Time) -> [usize; 3] {
    let [first, second] = ["HEADLESS-1", "HEADLESS-2"].map(|name| compositor.capture_output(name));
    let shown = [first.pixel(0, 0), first.pixel(1, 0), second.pixel(0, 0)].map(|[shade, ..]| usize::from(shade));
    for present in shown.iter().filter_map(|number| sent.get(number.checked_sub(1)?)) {
        assert!(present.unsignalled.is_none() && present.time <= now);
        let Some(group) = &present.group else { continue };
        assert_eq!(count_in(sent, group), group.members, "a group is shown before it is full");
        for (other, number) in sent.iter().zip(1..).filter(|(other, _)| other.group == present.group) {
            assert!(other.flushed || shown[other.pipe] >= number, "{shown:?} is without member {number}");
        }
    }
    shown
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_frame_shows_half_a_group(operations in prop::collection::vec(operation(), 20..60)) {
        let compositor = Compositor::with(small().output("8x8@60"));
        let (pipes, mut sent, mut now) = (COLUMNS.map(|column| zone(&compositor, column)), Vec::<Sent>::new(), refresh(0));
        let mut shown = [0; 3];
        for operation in operations {
            match operation {
                Operation::Present { pipe, group, size, delay, fenced } => {
                    let groups = sent.iter().filter_map(|present| present.group.clone());
                    let mut open: Vec<_> = groups.filter(|group| count_in(&sent, group) < group.members).collect();
                    open.push(new_group(size).unwrap());
                    let group = (size > 0).then(|| group.get(&open).clone());
                    let earlier = sent.iter().filter(|present| present.pipe == pipe).map(|present| present.time);
                    let (time, unsignalled) = (earlier.fold(now + INTERVAL * delay, Time::max), fenced.then(fence));
                    let mut options = options();
                    options.group = group.clone();
                    send(&pipes[pipe], sent.len() as u8 + 1, time, &unsignalled.iter().collect::<Vec<_>>(), &options);
                    sent.push(Sent { pipe, time, group, unsignalled, flushed: false });
                }
                Operation::Signal(which) => {
                    let mut fenced: Vec<_> = sent.iter_mut().filter(|present| present.unsignalled.is_some()).collect();
                    if !fenced.is_empty() {
                        which.get_mut(&mut fenced).unsignalled.take().unwrap().signal().unwrap();
                    }
                }
                Operation::Flush(pipe) => {
                    pipes[pipe].flush().unwrap();
                    sent[shown[pipe]..].iter_mut().for_each(|present| present.flushed |= present.pipe == pipe);
                }
                Operation::Step => {
                    now = compositor.step(1);
                    shown = check_frame(&compositor, &sent, now);
                }
            }
        }

        sent.iter_mut().filter_map(|present| present.unsignalled.take()).for_each(|fence| fence.signal().unwrap());
        now = compositor.step(3);
        let is_free = |present: &Sent| present.group.as_ref().is_none_or(|group| count_in(&sent, group) == group.members);
        let shown = check_frame(&compositor, &sent, now);
        for (present, number) in sent.iter().zip(1..).filter(|(present, _)| !present.flushed && is_free(present)) {
            prop_assert!(shown[present.pipe] >= number, "{shown:?}: present {number} is stuck");
        }
    }
}
