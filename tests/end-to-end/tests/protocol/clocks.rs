use crate::common::*;

#[test]
fn the_manual_clock_starts_at_zero_and_rounds_its_interval() {
    for (mode, interval) in
        [("8x8@60", 16_666_667), ("8x8@144", 6_944_444), ("8x8@59.94", 16_683_350), ("8x8", 16_666_667)]
    {
        let compositor = Compositor::with(launcher().output(mode));
        assert_eq!(compositor.step(0).as_nanos(), 0);
        assert_eq!(compositor.step(1).as_nanos(), interval, "{mode}");
        assert_eq!(compositor.step(99_999).as_nanos(), 100_000 * interval, "{mode}");
    }
}

#[test]
fn step_takes_in_what_every_connection_has_written() {
    let compositor = Compositor::start();
    let pipes: Vec<_> = (0..8).map(|_| compositor.pipe()).collect();
    let images: Vec<_> = pipes.iter().map(|pipe| pipe.solid(4, 4, RED).id).collect();
    for round in 1..=20 {
        let ready = fence();
        let send = |(pipe, &image): (&Pipe, _)| {
            (0..40).for_each(|_| drop(pipe.show(image)));
            pipe.present_image(image, Time::ASAP, &[&ready], &[]).unwrap()
        };
        let last: Vec<_> = pipes.iter().zip(&images).map(send).collect();
        ready.signal().unwrap();
        compositor.step(1);
        for reply in last {
            assert_eq!(reply.try_wait().unwrap().map(|info| info.time), Some(refresh(round)));
        }
    }
}

#[test]
fn step_needs_the_manual_clock() {
    for clock in [Clock::Fast, Clock::Real] {
        assert_refused(on_clock(clock).control().step(1), ErrorKind::Unsupported, &["manual"]);
    }
}

#[test]
fn the_fast_clock_gives_each_present_its_own_refresh_however_fast_they_come() {
    let compositor = on_clock(Clock::Fast);
    let pipe = compositor.pipe();
    let images = screens(&pipe, [RED, GREEN]);
    let replies: Vec<_> = (0..600).map(|index| pipe.show(images[index % 2])).collect();
    for (number, reply) in (1..).zip(replies) {
        assert_eq!(reply.wait().unwrap().time, refresh(number));
    }
    assert_all(&compositor.capture(), GREEN);
}

#[test]
fn the_fast_clock_jumps_to_what_is_ready_and_due_and_otherwise_stands() {
    let compositor = on_clock(Clock::Fast);
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let an_hour = refresh(216_000);
    assert_eq!(present(&pipe, red, an_hour - Duration::from_nanos(5), &[]).reply.wait().unwrap().time, an_hour);

    let ready = fence();
    let held = present(&pipe, green, Time::ASAP, &[&ready]);
    pipe.configure(&layer().position((60, 40))).unwrap();
    assert_rectangle(&compositor.capture(), (60, 40, 4, 8), RED);
    assert_eq!((pipe.timing(0).unwrap().now, held.answered()), (an_hour, None));
    ready.signal().unwrap();
    assert_eq!(held.reply.wait().unwrap().time, an_hour + INTERVAL);

    drop(pipe);
    held.wait_for_release();
    assert_all(&compositor.capture(), BLACK);
    assert_eq!(compositor.status()["time"], (an_hour + INTERVAL).as_nanos());
}

#[test]
fn the_real_clock_keeps_an_exact_grid_and_is_never_early() {
    let compositor = on_clock(Clock::Real);
    let pipe = compositor.pipe();
    let images = screens(&pipe, [RED, GREEN]);
    let before = now();
    let timing = pipe.timing(4).unwrap();
    assert!(!timing.virtual_clock && before <= timing.now && timing.now <= now());
    assert!(timing.refreshes.iter().all(|next| timing.now <= next.latch && next.latch <= next.display));
    let origin = timing.refreshes[0].display;
    let is_on_grid = |time: Time| time.since(origin).as_nanos().is_multiple_of(INTERVAL.as_nanos());

    let mut previous = before;
    for round in 0..10 {
        let wanted = now() + Duration::from_millis(7 * round);
        let info = pipe.present(images[round as usize % 2], wanted, &[], &[], &options().feedback(round)).unwrap();
        let info = info.wait().unwrap();
        assert!(info.time >= wanted && info.time > previous && is_on_grid(info.time), "{info:?} for {wanted}");
        assert_eq!(info.interval, INTERVAL);
        let shown = pipe.wait_for_feedback().unwrap().shown.unwrap();
        assert!(shown >= info.time && is_on_grid(shown));
        assert!(now() >= shown, "feedback tells of what has happened");
        previous = info.time;
    }
}

#[test]
fn the_real_clock_does_not_wake_for_a_still_scene() {
    let compositor = on_clock(Clock::Real);
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    pipe.show(red).wait().unwrap();
    let never = fence();
    present(&pipe, green, Time::ASAP, &[&never]);
    present(&pipe, green, now() + Duration::from_secs(3600), &[]);

    // The kernel's count for every thread, since asking the compositor would wake it.
    let switches = || -> Vec<String> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", compositor.pid())).unwrap();
        let all: String =
            threads.flatten().flat_map(|task| std::fs::read_to_string(task.path().join("status"))).collect();
        all.lines().filter(|line| line.contains("ctxt_switches")).map(String::from).collect()
    };
    eventually("the compositor sleeps through 20 refreshes", || {
        let before = switches();
        std::thread::sleep(INTERVAL * 20);
        !before.is_empty() && switches() == before
    });
    assert_all(&compositor.capture(), RED);
}

#[test]
fn a_capture_never_shows_a_frame_before_its_display_time() {
    // Latched a whole refresh ahead, which leaves a capture plenty of time to be early.
    let launcher = launcher().output("64x48@10").clock(Clock::Real).config("render.late_latching = false");
    let compositor = Compositor::with(launcher);
    let pipe = compositor.pipe();
    for colour in [RED, GREEN, BLUE] {
        let presented = pipe.show(pipe.solid(64, 48, colour).id).wait().unwrap();
        assert_all(&compositor.capture(), colour);
        assert!(imagepipe_sdk::now() >= presented.time);
    }
}

/// Gives the compositor something to read, so that it finds the next call without having slept.
fn keep_reading(pipe: &Pipe, round: u32) {
    (0..round % 5 * 10).for_each(|_| drop(pipe.gen_sync_token().unwrap()));
}

#[test]
fn the_fast_clock_counts_whatever_was_finished_before_the_next_call() {
    for kind in ["eventfd", "socket", "shared image"] {
        let compositor = on_clock(Clock::Fast);
        let pipe = compositor.pipe();
        let [red, green] = screens(&pipe, [RED, GREEN]);
        let shared = pipe.create_shared_image(&SharedImageDescription::new(xrgb(8, 8), [Usage::CpuWrite])).unwrap();
        pipe.add_shared_image(ImageId(1), shared.mailbox()).unwrap();
        for round in 0..300 {
            let (signal, awaited) = match kind {
                "socket" => Fence::pair().unwrap(),
                _ => Fence::new().map(|own| (own.try_clone().unwrap(), own)).unwrap(),
            };
            let first = match kind {
                "shared image" => {
                    shared.begin_access(AccessMode::Write).unwrap().end(&[&awaited]).unwrap();
                    present(&pipe, ImageId(1), Time::ASAP, &[])
                }
                _ => present(&pipe, red, Time::ASAP, &[&awaited]),
            };
            pipe.round_trip().unwrap();
            keep_reading(&pipe, round);
            signal.signal().unwrap();
            let second = pipe.show(green);
            let times = [&first.reply, &second].map(|reply| reply.wait().unwrap().time);
            assert_eq!(times, [refresh(2 * round + 1), refresh(2 * round + 2)], "{kind}");
            first.wait_for_release();
        }
    }
}

#[test]
fn the_fast_clock_counts_what_was_finished_before_the_pipe_closed() {
    let compositor = on_clock(Clock::Fast);
    for round in 1..=200 {
        let (pipe, drawn) = (compositor.pipe(), fence());
        let last = present(&pipe, pipe.solid(1, 1, RED).id, Time::ASAP, &[&drawn]);
        pipe.round_trip().unwrap();
        keep_reading(&pipe, round);
        drawn.signal().unwrap();
        pipe.close();
        last.wait_for_release();
        assert_eq!(compositor.status()["counters"]["latched"], round);
    }
}

#[test]
fn the_fast_clock_shows_each_of_the_presents_that_became_ready_while_it_waited() {
    let compositor = on_clock(Clock::Fast);
    let (pipe, recorder) = (compositor.pipe(), compositor.connect());
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let fences = [(); 5].map(|()| fence());
    let presents = [0, 1, 2, 3, 4].map(|index| present(&pipe, [red, green][index % 2], Time::ASAP, &[&fences[index]]));
    pipe.round_trip().unwrap();
    // It holds the clock from the second frame on.
    recorder.start_recording(&RecordOptions::default().lossless(true).latched_only(true)).unwrap();
    fences.iter().for_each(|fence| fence.signal().unwrap());
    for (number, presented) in (1..).zip(presents) {
        assert_eq!(recorder.next_frame().unwrap().wait().unwrap().time, refresh(number));
        assert_eq!(presented.reply.wait().unwrap().time, refresh(number));
    }
}

#[test]
fn no_pipe_can_use_up_the_fast_clock() {
    let compositor = on_clock(Clock::Fast);
    let healthy = compositor.pipe();
    let [red] = screens(&healthy, [RED]);
    // The last refresh that there is, and ever nearer ones, down to those that the clock will jump to.
    for shift in 0..4 {
        let (greedy, time) =
            (compositor.pipe(), Time::from_nanos((u64::MAX >> shift) - 2 * INTERVAL.as_nanos() as u64));
        let far = present(&greedy, greedy.solid(1, 1, GREEN).id, time, &[]);
        greedy.round_trip().unwrap();
        let now = healthy.show(red).wait().unwrap().time;
        assert_eq!(far.answered().is_some(), shift >= 2, "{time}");
        let soon = now + Duration::from_secs(50);
        assert!(present(&healthy, red, soon, &[]).reply.wait().unwrap().time >= soon);
    }
    assert!(healthy.timing(0).unwrap().now.as_nanos() < u64::MAX / 3);
}
