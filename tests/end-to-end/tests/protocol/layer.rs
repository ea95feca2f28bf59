//! Layer1's placement.

use crate::common::*;

/// Applies the changes, and returns the next refresh's picture.
fn after(compositor: &Compositor, pipe: &Pipe, changes: LayerChanges) -> Capture {
    pipe.configure(&changes).unwrap();
    compositor.step(1);
    compositor.capture()
}

#[test]
fn by_default_an_image_is_fitted_and_centred_over_black() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    for (format, expected) in [
        (xrgb(8, 8), (8, 0, 48, 48)),
        (xrgb(128, 32), (0, 16, 64, 16)),
        (xrgb(8, 8).pixel_aspect_ratio((2, 1)), (0, 8, 64, 32)),
        (xrgb(8, 8).display_rect(Region::new(2, 0, 4, 8)), (20, 0, 24, 48)),
    ] {
        pipe.show(pipe.image(&format, &[0xff; 128 * 32 * 4]).id);
        compositor.step(1);
        assert_rectangle(&compositor.capture(), expected, WHITE);
    }
}

#[test]
fn position_and_size_keep_their_values_until_fit() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.show(pipe.solid(8, 4, RED).id);
    for (changes, expected) in [
        (layer().position((5, 6)), (5, 6, 8, 4)),
        (layer().size((20, 10)), (5, 6, 20, 10)),
        (layer().position((-15, 44)), (0, 44, 5, 4)),
        (layer().z(3).fit(false), (0, 44, 5, 4)),
        (layer().fit(true), (0, 8, 64, 32)),
        (layer().size((20, 10)), (22, 19, 20, 10)),
        (layer().fit(true).position((1, 2)), (1, 2, 8, 4)),
        (layer().visible(false), (0, 0, 0, 0)),
        (layer().visible(true), (1, 2, 8, 4)),
    ] {
        assert_rectangle(&after(&compositor, &pipe, changes), expected, RED);
    }
}

#[test]
fn an_images_own_size_is_widened_by_its_pixel_aspect_ratio() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.show(pipe.image(&xrgb(8, 4).pixel_aspect_ratio((3, 2)), &[0xff; 128]).id);
    assert_rectangle(&after(&compositor, &pipe, layer().position((0, 0))), (0, 0, 12, 4), WHITE);
}

#[test]
fn configure_waits_for_the_next_refresh() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.show(pipe.solid(64, 48, RED).id);
    compositor.step(1);
    pipe.configure(&layer().visible(false)).unwrap();
    assert_all(&compositor.capture(), RED);
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
}

#[test]
fn higher_z_is_on_top_and_then_the_later_connection() {
    let compositor = Compositor::start();
    let (earlier, later) = (compositor.pipe(), compositor.pipe());
    later.show(later.solid(64, 48, GREEN).id);
    earlier.show(earlier.solid(64, 48, RED).id);
    for (z, expected) in [(0, GREEN), (1, RED), (0, GREEN), (i32::MIN, GREEN), (i32::MAX, RED)] {
        assert_all(&after(&compositor, &earlier, layer().z(z)), expected);
    }
}

#[test]
fn rotation_is_clockwise_and_follows_the_flip() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let blue_then_red = [255, 0, 0, 0, 0, 0, 255, 0];
    pipe.show(pipe.image(&xrgb(2, 1).transform(Transform::FlipHorizontal), &blue_then_red).id);
    for (rotation, red, blue) in [
        (Rotation::None, (0, 0), (1, 0)),
        (Rotation::Clockwise90, (0, 0), (0, 1)),
        (Rotation::Clockwise180, (1, 0), (0, 0)),
        (Rotation::Clockwise270, (0, 1), (0, 0)),
    ] {
        let expected =
            |x, y| [(red, RED), (blue, BLUE)].iter().find(|(at, _)| *at == (x, y)).map_or(BLACK, |hit| hit.1);
        assert_picture(&after(&compositor, &pipe, layer().position((0, 0)).rotation(rotation)), 0, expected);
    }
}

#[test]
fn filter_and_opacity_reach_the_renderer() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.show(pipe.painted(2, 1, |x, _| [200 * x as u8; 3]).id);
    // Column 31's centre is 31.5 / 32 - 0.5 of the way from one pixel's centre to the other's.
    assert_pixel_near(&after(&compositor, &pipe, layer()), 31, 24, [97; 3], 2);
    assert_pixel(&after(&compositor, &pipe, layer().filter(Filter::Nearest)), 31, 24, BLACK);
    assert_pixel_near(&after(&compositor, &pipe, layer().opacity(0.25)), 32, 24, [50; 3], 1);
}

#[test]
fn a_presents_changes_apply_with_its_image_or_the_one_that_skips_it() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green, blue] = [RED, GREEN, BLUE].map(|colour| pipe.solid(8, 8, colour).id);
    let send = |image, time, changes| pipe.present(image, time, &[], &[], &options().layer(changes)).unwrap();
    send(red, Time::ASAP, layer().position((1, 1)));
    send(green, refresh(3), layer().position((20, 20)).size((4, 4)));
    send(blue, refresh(3), layer().position((30, 30)));
    compositor.step(2);
    assert_rectangle(&compositor.capture(), (1, 1, 8, 8), RED);
    compositor.step(1);
    assert_rectangle(&compositor.capture(), (30, 30, 4, 4), BLUE);
}

#[test]
fn damage_adds_up_over_skipped_and_flushed_presents() {
    for compositor in [Compositor::start(), with_vulkan()] {
        let pipe = compositor.pipe();
        // Picture n has n white stripes, and so differs from the one before in one stripe.
        let picture = |count: u32| move |x: u32, _| if x < 8 * count { WHITE } else { RED };
        let send = |count: u32| {
            let damage = options().damage([Region::new(8 * count - 8, 0, 8, 48)]);
            pipe.present(pipe.painted(64, 48, picture(count)).id, Time::ASAP, &[], &[], &damage).unwrap();
        };
        let check = |count| {
            compositor.step(1);
            assert_picture(&compositor.capture(), 0, picture(count));
        };
        for count in 1..=3 {
            send(count);
            check(count);
        }
        (4..=5).for_each(send);
        check(5);
        send(6);
        pipe.flush().unwrap();
        send(7);
        check(7);
    }
}

#[test]
fn a_later_configure_wins_over_the_same_keys_of_every_earlier_present() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let at = |x, side| options().layer(layer().position((x, 0)).size((side, side)));
    pipe.present(red, refresh(2), &[], &[], &at(0, 8)).unwrap();
    pipe.present(red, refresh(4), &[], &[], &at(10, 16)).unwrap();
    pipe.configure(&layer().position((32, 20))).unwrap();
    pipe.present(green, refresh(6), &[], &[], &at(20, 4)).unwrap();
    for (rectangle, colour) in [((32, 20, 8, 8), RED), ((32, 20, 16, 16), RED), ((20, 0, 4, 4), GREEN)] {
        compositor.step(2);
        assert_rectangle(&compositor.capture(), rectangle, colour);
    }
}
