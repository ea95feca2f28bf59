//! What a closed pipe leaves on screen.

use crate::common::*;

const MINUTE: Duration = Duration::from_secs(60);

/// Shows a square, and closes.
fn leave(compositor: &Compositor, changes: LayerChanges, colour: Rgb) {
    let pipe = compositor.pipe();
    pipe.configure(&changes).unwrap();
    pipe.show(pipe.solid(8, 8, colour).id);
    compositor.step(1);
}

fn lingering(compositor: &Compositor) -> u64 {
    compositor.status()["memory"]["lingering"].as_u64().unwrap()
}

#[test]
fn the_picture_stays_for_its_time_and_then_everything_goes() {
    let compositor = Compositor::start();
    leave(&compositor, layer(), BLUE);
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
    // The capture's descriptors are closed only after its reply has gone.
    compositor.step(1);
    let (descriptors, mappings) = (compositor.descriptor_count(), compositor.mapping_count());

    leave(&compositor, layer().position((3, 4)).linger(3 * INTERVAL), RED);
    for _ in 0..2 {
        compositor.step(1);
        assert_rectangle(&compositor.capture(), (3, 4, 8, 8), RED);
    }
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
    compositor.step(1);
    assert_eq!(
        (lingering(&compositor), compositor.descriptor_count(), compositor.mapping_count()),
        (0, descriptors, mappings)
    );
}

#[test]
fn buffers_come_back_without_a_step_and_what_is_then_written_does_not_show() {
    for renderer in [Renderer::Cpu, Renderer::Vulkan] {
        let turned = "[[output]]\nname = 'HEADLESS-1'\nrotation = 90";
        let compositor = Compositor::with(small().renderer(renderer).config(turned));
        let below = compositor.pipe();
        let placements = [
            layer().scaling(Scaling::Cover).position((-5, 3)).size((40, 20)).opacity(0.7),
            layer().rotation(Rotation::Clockwise90).crop(Region::new(1, 1, 9, 7)),
        ];
        for (changes, alpha) in
            placements.iter().flat_map(|changes| AlphaFormat::ALL.iter().map(move |alpha| (changes, alpha)))
        {
            let (pipe, picture) = (
                compositor.pipe(),
                reference::Picture::noise(PixelFormat::ARGB8888, 13, 11, reference::Packing::Tight),
            );
            let picture = picture.with_alpha(*alpha);
            let mut image = pipe.image(&picture.image_format(), &picture.bytes);
            pipe.configure(&changes.clone().linger(4 * INTERVAL)).unwrap();
            below.show(below.solid(48, 64, [200, 100, 0]).id);
            let shown = present(&pipe, image.id, Time::ASAP, &[]);
            compositor.step(1);
            let (before, queued) = (compositor.capture(), present(&pipe, image.id, refresh(9999), &[]));
            drop((pipe, shown.reply, queued.reply));
            assert!(shown.release.wait(PATIENCE).unwrap() && queued.release.wait(PATIENCE).unwrap());
            image.buffer.view_mut().unwrap().fill(255);
            // All is drawn again.
            below.show(below.solid(48, 64, [200, 100, 0]).id);
            compositor.step(1);
            let tolerance = if renderer == Renderer::Cpu { 0 } else { 2 };
            assert_picture(&compositor.capture(), tolerance, |x, y| before.pixel(x, y));
            compositor.step(3);
            assert_all(&compositor.capture(), [200, 100, 0]);
        }
    }
}

#[test]
fn it_stays_after_a_fault_too_and_the_last_word_on_its_time_counts() {
    let compositor = Compositor::start();
    for (linger, left) in [(MINUTE, RED), (Duration::ZERO, BLACK)] {
        let pipe = compositor.pipe();
        pipe.configure(&layer().linger(MINUTE - linger)).unwrap();
        pipe.show(screens(&pipe, [RED])[0]);
        compositor.step(1);
        pipe.configure(&layer().linger(linger)).unwrap();
        assert_closed(pipe.show(ImageId(77)).wait(), ErrorKind::UnknownImage, &[]);
        compositor.step(1);
        assert_all(&compositor.capture(), left);
    }
    let too_long = layer().linger(MINUTE + Duration::from_nanos(1));
    assert_refused(compositor.pipe().configure(&too_long), ErrorKind::InvalidArgument, &["linger", "60s"]);
}

#[test]
fn it_goes_once_it_is_wholly_covered() {
    let compositor = Compositor::start();
    leave(&compositor, layer().position((0, 0)).linger(MINUTE), RED);
    let [glass, left, right] = [(); 3].map(|()| compositor.pipe());
    for (pipe, changes) in [(&glass, layer().position((0, 0)).opacity(0.5)), (&left, layer().position((-4, 0)))] {
        pipe.configure(&changes).unwrap();
        pipe.show(pipe.solid(8, 8, GREEN).id);
    }
    compositor.step(1);
    assert_eq!(lingering(&compositor), 1);
    right.configure(&layer().position((4, 0))).unwrap();
    right.show(right.solid(8, 8, GREEN).id);
    compositor.step(1);
    drop((glass, left, right));
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
}

#[test]
fn it_moves_with_its_output_and_goes_when_that_changes_size() {
    let compositor = Compositor::with(small().output("64x48"));
    leave(&compositor, layer().output("HEADLESS-2").position((3, 4)).linger(MINUTE), RED);
    let change = |name, changes: OutputChanges| {
        compositor.control().configure_output(name, &changes).unwrap();
        compositor.step(1);
    };
    change("HEADLESS-1", OutputChanges::default().position((64, 0)));
    assert_all(&compositor.capture(), BLACK);
    assert_rectangle(&compositor.capture_output("HEADLESS-2"), (3, 4, 8, 8), RED);
    change("HEADLESS-2", OutputChanges::default().rotation(Rotation::Clockwise90));
    assert_all(&compositor.capture_output("HEADLESS-2"), BLACK);
}

#[test]
fn past_a_limit_the_oldest_pictures_of_the_greediest_process_go() {
    for limit in ["lingering = 3", "lingering_memory = 768"] {
        let compositor = Compositor::with(small().config(format!("[limits]\n{limit}")));
        let mut other = compositor.command("steady-producer");
        let mut other = other.args(["0", "60"]).stdout(std::process::Stdio::null()).spawn().unwrap();
        eventually("the other process is shown", || {
            compositor.step(1) > Time::ASAP && compositor.capture().pixel(0, 0) == RED
        });
        other.kill().and_then(|()| other.wait()).unwrap();
        for column in 1..5 {
            leave(&compositor, layer().position((8 * column, 0)).linger(MINUTE), BLUE);
        }
        compositor.step(1);
        let capture = compositor.capture();
        assert_eq!(
            [0, 1, 2, 3, 4].map(|column| capture.pixel(8 * column, 0)),
            [RED, BLACK, BLACK, BLUE, BLUE],
            "{limit}"
        );
    }
}

#[test]
fn the_real_clock_ends_it_unasked_and_the_fast_clock_only_on_its_way_to_a_present() {
    for clock in [Clock::Real, Clock::Fast] {
        let compositor = on_clock(clock);
        let (pipe, other) = (compositor.pipe(), compositor.pipe());
        pipe.configure(&layer().linger(2 * INTERVAL)).unwrap();
        let shown = pipe.show(screens(&pipe, [RED])[0]).wait().unwrap();
        drop(pipe);
        if clock == Clock::Fast {
            eventually("the pipe has closed", || lingering(&compositor) == 1);
            assert_eq!(other.timing(0).unwrap().now, shown.time);
            assert_all(&compositor.capture(), RED);
            other.configure(&layer().visible(false)).unwrap();
            present(&other, screens(&other, [BLUE])[0], shown.time + MINUTE, &[]).reply.wait().unwrap();
        }
        eventually("the picture has gone", || compositor.capture().pixel(0, 0) == BLACK);
    }
}
