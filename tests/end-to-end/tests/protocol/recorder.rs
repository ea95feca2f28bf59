use crate::common::*;

fn recording(compositor: &Compositor, options: RecordOptions) -> Connection {
    let recorder = compositor.connect();
    recorder.start_recording(&options).unwrap();
    recorder
}

fn latched_only() -> RecordOptions {
    RecordOptions::default().latched_only(true)
}

/// The next frame's shade, time and count of dropped frames.
#[track_caller]
fn next(recorder: &Connection) -> (u8, Time, u64) {
    let frame = recorder.next_frame().unwrap().wait().unwrap();
    assert_eq!(frame.interval, INTERVAL);
    (frame.picture.pixel(32, 24)[0], frame.time, frame.dropped)
}

fn show_shade(pipe: &Pipe, shade: u8) -> Pending<PresentationInfo> {
    pipe.show(pipe.solid(4, 4, [shade; 3]).id)
}

#[test]
fn a_recording_starts_with_the_present_picture_and_follows_changes() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    show_shade(&pipe, 10);
    compositor.step(1);
    let recorder = recording(&compositor, RecordOptions::default());
    assert_eq!(next(&recorder), (10, refresh(1), 0));

    let waiting = recorder.next_frame().unwrap();
    compositor.step(3);
    assert!(waiting.try_wait().unwrap().is_none(), "a still scene gives no frames");
    assert!(matches!(recorder.next_frame().unwrap().wait(), Err(Error::Refused(_))), "one call may wait at a time");
    pipe.configure(&layer().visible(false)).unwrap();
    compositor.step(1);
    let frame = waiting.wait().unwrap();
    assert_eq!(frame.time, refresh(5));
    assert_all(&frame.picture, BLACK);
}

#[test]
fn latched_only_keeps_exactly_the_refreshes_that_latched() {
    let compositor = Compositor::start();
    let (pipe, recorder) = (compositor.pipe(), recording(&compositor, latched_only()));
    let image = pipe.solid(4, 4, [10; 3]).id;
    pipe.show(image);
    compositor.step(1);
    assert_eq!(next(&recorder), (10, refresh(1), 0));
    pipe.configure(&layer().z(1).size((8, 8))).unwrap();
    compositor.step(1);
    pipe.present(image, Time::ASAP, &[], &[], &options().damage([])).unwrap();
    compositor.step(1);
    assert_eq!(next(&recorder), (10, refresh(3), 0));
    drop(pipe);
    compositor.step(1);
    recorder.stop_recording().unwrap();
    assert_refused(recorder.next_frame().unwrap().wait(), ErrorKind::Ended, &[]);
}

#[test]
fn a_slow_recorder_drops_and_counts_frames_but_gets_the_latest() {
    let compositor = Compositor::start();
    let (pipe, recorder) = (compositor.pipe(), recording(&compositor, latched_only()));
    for shade in 1..=6 {
        show_shade(&pipe, shade);
        compositor.step(1);
    }
    assert_eq!([(); 3].map(|()| next(&recorder)), [(1, refresh(1), 0), (2, refresh(2), 0), (6, refresh(6), 3)]);
}

#[test]
fn a_lossless_recorder_holds_the_fast_clock_until_it_reads_or_leaves() {
    let compositor = on_clock(Clock::Fast);
    let (pipe, recorder) = (compositor.pipe(), recording(&compositor, latched_only().lossless(true)));
    let images: Vec<_> = (1..=20).map(|shade| pipe.solid(4, 4, [shade; 3]).id).collect();
    let replies: Vec<_> = images.iter().map(|&image| pipe.show(image)).collect();
    for shade in 1..=10 {
        assert_eq!(next(&recorder), (shade, refresh(shade.into()), 0));
    }
    assert_eq!(replies[19].try_wait().unwrap(), None);
    drop(recorder);
    assert_eq!(replies[19].wait().unwrap().time, refresh(20));
}

#[test]
fn a_lossless_recorder_holds_a_step() {
    let compositor = Compositor::start();
    let (pipe, recorder) = (compositor.pipe(), recording(&compositor, latched_only().lossless(true)));
    for shade in 1..=8 {
        present(&pipe, pipe.solid(4, 4, [shade; 3]).id, refresh(shade.into()), &[]);
    }
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(compositor.step(8), refresh(8)));
        (1..=8).for_each(|shade| assert_eq!(next(&recorder), (shade, refresh(shade.into()), 0)));
    });
}

#[test]
fn stop_leaves_the_waiting_frames_and_then_ends() {
    let compositor = Compositor::start();
    let (pipe, recorder) = (compositor.pipe(), recording(&compositor, latched_only()));
    show_shade(&pipe, 1);
    compositor.step(1);
    recorder.stop_recording().unwrap();
    show_shade(&pipe, 2);
    compositor.step(1);
    assert_eq!(next(&recorder), (1, refresh(1), 0));
    assert_refused(recorder.next_frame().unwrap().wait(), ErrorKind::Ended, &[]);

    recorder.start_recording(&latched_only()).unwrap();
    let waiting = recorder.next_frame().unwrap();
    recorder.stop_recording().unwrap();
    assert_refused(waiting.wait(), ErrorKind::Ended, &[]);
}

#[test]
fn it_follows_the_output_that_it_names() {
    let compositor = Compositor::with(small().output("16x8").clock(Clock::Real));
    let recorder = compositor.connect();
    assert!(matches!(recorder.next_frame().unwrap().wait(), Err(Error::Refused(_))), "nothing was started");
    let start = |options: RecordOptions| recorder.start_recording(&options);
    assert_refused(start(RecordOptions::default().output("NOWHERE")), ErrorKind::InvalidArgument, &["NOWHERE"]);
    assert_refused(start(RecordOptions::default().lossless(true)), ErrorKind::Unsupported, &["lossless"]);
    start(latched_only().output("HEADLESS-2")).unwrap();
    let pipe = compositor.pipe();
    pipe.configure(&layer().output("HEADLESS-2")).unwrap();
    let info = pipe.show(pipe.solid(16, 8, RED).id).wait().unwrap();
    let frame = recorder.next_frame().unwrap().wait().unwrap();
    assert!(frame.time >= info.time && frame.picture.width() == 16);
    assert_all(&frame.picture, RED);
}

#[test]
fn only_recordings_that_run_or_hold_frames_count_against_the_limit() {
    let compositor = Compositor::with(small().config("[limits]\nrecordings = 2"));
    let finish = |recorder: &Connection| {
        next(recorder);
        assert_refused(recorder.next_frame().unwrap().wait(), ErrorKind::Ended, &[]);
    };
    let stopped = || {
        let recorder = recording(&compositor, RecordOptions::default());
        recorder.stop_recording().unwrap();
        recorder
    };
    let _finished: Vec<_> = (0..5).map(|_| stopped()).inspect(finish).collect();
    let holding = [stopped(), stopped()];
    assert_closed(compositor.connect().start_recording(&latched_only()), ErrorKind::LimitExceeded, &["recordings"]);
    finish(&holding[0]);
    stopped();
}

#[test]
fn a_picture_is_the_same_on_the_real_clock_where_it_is_drawn_again_in_slices() {
    for rotation in [0, 90, 180, 270] {
        let pictures = [Clock::Manual, Clock::Real].map(|clock| {
            let config = format!("[[output]]\nname = 'HEADLESS-1'\nrotation = {rotation}");
            let compositor = Compositor::with(launcher().output("1001x703").clock(clock).config(config));
            let pipe = compositor.pipe();
            let shown = pipe.show(pipe.painted(37, 23, |x, y| [x as u8 * 6, y as u8 * 11, (x * y) as u8]).id);
            (clock == Clock::Manual).then(|| compositor.step(1));
            shown.wait().unwrap();
            compositor.capture()
        });
        assert_ne!(pictures[0].pixel(350, 350), BLACK);
        assert_picture(&pictures[1], 0, |x, y| pictures[0].pixel(x, y));
    }
}
