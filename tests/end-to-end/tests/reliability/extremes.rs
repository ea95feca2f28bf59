//! Values at the ends of their types. The tests' build checks for overflow, so a wrap would be a panic.

use imagepipe_sdk::*;
use imagepipe_tests_support::{BLACK, Clock, Compositor, RED, Renderer, assert_pixel};

use crate::arena::*;

const SIZES: [u32; 5] = [1, 63, 1 << 16, i32::MAX as u32 + 1, u32::MAX];
const POSITIONS: [i32; 4] = [i32::MIN, -1, 0, i32::MAX];

#[test]
fn any_position_and_size_is_drawn_where_it_says() {
    for renderer in [Renderer::Cpu, Renderer::Vulkan] {
        let arena = Arena::with(small().renderer(renderer));
        let pipe = arena.pipe();
        let image = pipe.solid(3, 2, RED).id;
        let mut rotations = Rotation::ALL.iter().cycle();
        for (size, position) in SIZES.into_iter().flat_map(|size| POSITIONS.map(|position| (size, position))) {
            let layer = LayerChanges::default().position((position, position)).size((size, size)).z(i32::MIN);
            let options = PresentOptions::default().layer(layer.rotation(*rotations.next().unwrap()));
            for damage in [Region::new(0, 0, u32::MAX, u32::MAX), Region::new(u32::MAX, u32::MAX, u32::MAX, u32::MAX)] {
                pipe.present(image, Time::ASAP, &[], &[], &options.clone().damage([damage])).unwrap();
                arena.check_healthy();
            }
            let covered = (i64::from(position)..i64::from(position) + i64::from(size)).contains(&40);
            assert_pixel(&arena.capture(), 40, 40, if covered { RED } else { BLACK });
        }
    }
}

#[test]
fn any_pixel_aspect_ratio_is_placed() {
    let arena = Arena::new();
    let pipe = arena.pipe();
    for ratio in [(u32::MAX, 1), (1, u32::MAX), (u32::MAX, u32::MAX)] {
        let format = ImageFormat::new(16_384, 1).pixel_format(PixelFormat::RGB565).pixel_aspect_ratio(ratio);
        let image = pipe.image(&format, &[255; 1 << 15]).id;
        for layer in [LayerChanges::default().fit(true), LayerChanges::default().position((i32::MAX, 9))] {
            let presented = pipe.present(image, Time::ASAP, &[], &[], &PresentOptions::default().layer(layer)).unwrap();
            arena.check_healthy();
            presented.wait().unwrap();
        }
    }
}

#[test]
fn impossible_layer_values_are_refused_and_change_nothing() {
    let arena = Arena::new();
    let pipe = arena.pipe();
    pipe.show(pipe.solid(64, 48, RED).id);
    let hidden = || LayerChanges::default().visible(false);
    let opacities = [f64::NAN, f64::INFINITY, -f64::MIN_POSITIVE, 1.0 + f64::EPSILON]
        .map(|value| (hidden().opacity(value), "opacity"));
    for (changes, key) in
        opacities.into_iter().chain([(hidden().size((0, 5)), "size"), (hidden().name("n".repeat(257)), "name")])
    {
        let error = pipe.configure(&changes).unwrap_err();
        assert!(error.kind() == Some(ErrorKind::InvalidArgument) && error.to_string().contains(key), "{error}");
    }
    arena.check_healthy();
    assert_pixel(&arena.capture(), 32, 24, RED);
}

#[test]
fn layouts_that_would_wrap_are_refused() {
    let arena = Arena::new();
    let nv12 = || ImageFormat::new(4, 4).pixel_format(PixelFormat::NV12);
    let plane = |offset, stride| Plane { offset, stride };
    for format in [
        nv12().offset(u32::MAX),
        nv12().bytes_per_row(u32::MAX),
        nv12().bytes_per_row(1 << 30),
        nv12().bytes_per_row(0),
        nv12().planes([plane(0, 4), plane(u32::MAX - 1, 4)]),
        nv12().planes([plane(0, 4), plane(16, u32::MAX)]),
        nv12().planes([]),
        nv12().display_rect(Region::new(u32::MAX, 0, 2, 2)),
        nv12().display_rect(Region::new(2, 2, u32::MAX, u32::MAX)),
        nv12().modifier(Modifier(u64::MAX)),
        nv12().pixel_aspect_ratio((0, 0)),
    ] {
        let pipe = arena.pipe();
        let collection = pipe.solid(8, 8, RED).collection;
        assert_eq!(
            pipe.add_image(FIRST, collection, 0, &format).unwrap_err().kind(),
            Some(ErrorKind::InvalidImage),
            "{format:?}"
        );
    }
    arena.check_nothing_is_left();
}

#[test]
fn constraints_that_would_wrap_are_refused() {
    let arena = Arena::new();
    let entry = || ImageConstraints::new(PixelFormat::P010).min_size(2, 2);
    let wanting = |entry: ImageConstraints| Constraints::default().image_formats([entry]);
    for (first, second) in [
        (wanting(entry().bytes_per_row_divisor(4_294_967_291)), wanting(entry().bytes_per_row_divisor(4_294_967_279))),
        (wanting(entry().min_bytes_per_row(u32::MAX)), wanting(entry().min_size(16_384, 16_384))),
        (wanting(entry().min_size(u32::MAX, u32::MAX)), wanting(entry().coded_width_divisor(2))),
        (
            wanting(entry()).min_buffer_count_for_camping(u32::MAX),
            wanting(entry()).min_buffer_count_for_dedicated_slack(u32::MAX),
        ),
    ] {
        let pipe = arena.pipe();
        let own = pipe.allocate_shared_collection().unwrap();
        let other = pipe.duplicate_token(&own).unwrap();
        let set = pipe.set_constraints(&own, &first).and_then(|()| pipe.set_constraints(&other, &second));
        let kind = set.and_then(|()| pipe.wait_for_buffers_allocated(&own)?.wait()).unwrap_err().kind();
        assert!(matches!(kind, Some(ErrorKind::LimitExceeded | ErrorKind::ConstraintsConflict)), "{kind:?}");
    }
    arena.check_nothing_is_left();
}

#[test]
fn a_present_for_the_end_of_time_waits_and_costs_nothing() {
    for clock in [Clock::Real, Clock::Fast] {
        let compositor = Compositor::with(small().clock(clock));
        let (late, healthy) = (compositor.pipe(), compositor.pipe());
        let (image, release) = (late.solid(2, 2, BLACK).id, Fence::new().unwrap());
        let never = [u64::MAX - 1, u64::MAX]
            .map(|time| late.present_image(image, Time::from_nanos(time), &[], &[&release]).unwrap());
        late.round_trip().unwrap();
        healthy.show(healthy.solid(2, 2, RED).id).wait().unwrap();
        assert!(never.iter().all(|present| present.try_wait().unwrap().is_none()));
        late.close();
        assert!(release.wait(imagepipe_tests_support::PATIENCE).unwrap());
    }
}

#[test]
fn a_huge_step_skips_idle_refreshes_and_the_clock_never_wraps() {
    const INTERVAL: u64 = 16_666_667;
    let compositor = Compositor::with(small());
    let pipe = compositor.pipe();
    let due = Time::from_nanos(4_000_000_000 * INTERVAL);
    let presented = pipe.present_image(pipe.solid(2, 2, RED).id, due, &[], &[]).unwrap();
    assert_eq!(compositor.step(u32::MAX).as_nanos(), u64::from(u32::MAX) * INTERVAL);
    assert_eq!(presented.wait().unwrap().time, due);

    let steps = std::iter::repeat_with(|| compositor.control().step(u32::MAX)).take_while(Result::is_ok).count() as u64;
    assert_eq!(steps + 1, u64::MAX / (u64::from(u32::MAX) * INTERVAL));
    let presented = pipe.show(pipe.solid(2, 2, BLACK).id);
    assert_eq!(compositor.step(1), presented.wait().unwrap().time);
}
