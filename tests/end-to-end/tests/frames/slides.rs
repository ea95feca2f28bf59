//! What moves in `show`: fades and animations.

use crate::common::*;

#[test]
fn a_fade_takes_even_steps_and_never_dims() {
    let scratch = Scratch::new();
    scratch.save_solid("a.png", 4, 3, [240, 0, 255]);
    scratch.save_solid("b.png", 400, 300, [0, 120, 255]);
    scratch.ok("run --frames out -- imagepipe show a.png b.png a.png --each 1 --fade 0.05");
    assert_eq!(scratch.refreshes("out"), [1, 61, 62, 63, 64, 124, 125, 126, 127]);
    let expected = [0, 1, 2, 3, 4, 3, 2, 1, 0].map(|quarters| [240 - 60 * quarters, 30 * quarters, 255]);
    assert_eq!(scratch.pixels_at("out", 32, 24), expected);
}

#[test]
fn a_fade_cuts_in_a_zone_larger_than_8k() {
    let scratch = Scratch::new();
    scratch.save_solid("red.png", 4, 3, RED);
    scratch.save_solid("blue.png", 4, 3, BLUE);
    scratch.ok("run --frames out -- imagepipe show red.png blue.png --fade 0.05 --size 9000x9000");
    assert_eq!(scratch.pixels_at("out", 32, 24), [RED, BLUE]);
}

#[test]
fn a_playlists_pictures_are_shrunk_to_64_megapixels() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    scratch.ok(r#"pil "Image.new('1', (8100, 8100), 1).save('large.png')""#);
    let _show = scratch.start(&compositor, "exec imagepipe show large.png --loop --filter nearest");
    await_presents(&compositor, 1);
    compositor.step(1);
    let image = &compositor.pipe_status("large.png")["image"];
    let [width, height] = ["width", "height"].map(|side| image[side].as_u64().unwrap());
    assert!(width == height && (1_000_000..=64_000_000).contains(&(width * height)), "{image}");
    assert_eq!(compositor.capture().pixel(32, 24), [255; 3]);
}

/// The one frame of these fades must be half way between its neighbours, wherever either picture is or is not.
#[test]
fn pictures_of_any_shape_fade_in_any_zone_over_what_lies_beneath() {
    let scratch = Scratch::new();
    scratch.save_solid("beneath.png", 4, 3, [0, 200, 0]);
    Picture::from_fn(30, 10, |x, y| [x as u8 * 8, 0, y as u8 * 25]).save(scratch.path("wide.png")).unwrap();
    scratch.ok(r#"pil "Image.frombytes('RGBA', (12, 24), bytes(v for i in range(288) for v in (255, 90, i % 12 * 20, i // 2))).save('tall.png')""#);
    for flags in [
        "",
        "--fit cover",
        "--fit cover --filter nearest --rotation 90",
        "--position 6,4 --size 40x30 --opacity 0.5",
        "--position 6,4 --size 42x30 --fit contain --rotation 180",
        "--position 5,3",
        "--position 5,3 --rotation 90",
        "--position 5,3 --rotation 270",
    ] {
        let compositor = Compositor::start();
        let _beneath = scratch.start(&compositor, "exec imagepipe show -z -1 beneath.png");
        let script = format!("exec imagepipe show wide.png tall.png --hold --each 0.0167 --fade 0.0167 {flags}");
        let _show = scratch.start(&compositor, &script);
        let [from, mixed, to] = [2, 3, 4].map(|presents| {
            await_presents(&compositor, presents);
            compositor.step(1);
            captured(&compositor.capture())
        });
        let half_way =
            |x, y| std::array::from_fn(|channel| pixel(&from, x, y)[channel].midpoint(pixel(&to, x, y)[channel]));
        assert_near(flags, &Picture::from_fn(64, 48, half_way), &mixed, 2);
    }
}

#[test]
fn a_fade_that_falls_behind_ends_on_time() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    scratch.save_solid("red.png", 4, 3, RED);
    scratch.save_solid("blue.png", 4, 3, BLUE);
    let show = scratch.start(&compositor, "exec imagepipe show red.png blue.png --hold --each 0.016 --fade 1");
    await_presents(&compositor, 1);
    compositor.step(1);
    await_presents(&compositor, 2);
    show.signal(rustix::process::Signal::STOP);
    compositor.step(60);
    show.signal(rustix::process::Signal::CONT);
    // It hears that it is late from the reply to a frame, by when it has drawn the next.
    for presents in 3..=6 {
        eventually("it presents, or has finished", || {
            compositor.status()["counters"]["presents"] == presents || compositor.capture().pixel(9, 9) == BLUE
        });
        compositor.step(1);
    }
    assert_all(&compositor.capture(), BLUE);
}

fn with_animations() -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(r#"pil "red = Image.new('RGB', (8, 6), 'red'); green = red.copy(); green.paste('lime', (2, 2, 6, 4))
blue = green.copy(); blue.paste('blue', (3, 2, 5, 4))
def save(name, **more): red.save(name, save_all=True, append_images=[green, blue], duration=[50, 200, 0], **more)
save('ever.gif', loop=0); save('once.gif'); save('twice.gif', loop=1); save('twice.webp', loop=2, lossless=True)""#);
    scratch.save_solid("next.png", 4, 3, WHITE);
    scratch
}

#[test]
fn an_animation_keeps_its_delays_and_its_count_for_as_long_as_it_stays() {
    let scratch = with_animations();
    let rounds = [1, 4, 16, 22, 25, 37, 43, 46, 58];
    for (file, frames) in [("ever.gif", 9), ("once.gif", 3), ("twice.gif", 6), ("twice.webp", 6)] {
        scratch.ok(&format!("run --frames out -- imagepipe show --filter nearest --each 1 {file} next.png"));
        assert_eq!(scratch.refreshes("out"), [&rounds[..frames], &[61]].concat(), "{file}");
        let colours = Vec::from_iter([RED, GREEN, BLUE].into_iter().cycle().take(frames).chain([WHITE]));
        assert_colours(file, &scratch.pixels_at("out", 32, 24), &colours, 1);
        assert_colours(file, &scratch.pixels_at("out", 1, 1)[..frames], &vec![RED; frames], 1);
    }
}

#[test]
fn once_plays_an_animation_through_and_a_cut_one_as_far_as_it_goes() {
    let scratch = with_animations();
    scratch.ok("run --frames out -- imagepipe show --once --filter nearest ever.gif");
    assert_eq!(scratch.pixels_at("out", 32, 24), [RED, GREEN, BLUE]);
    let script = "head -c -6 ever.gif > cut.gif; run --frames out -- imagepipe show --filter nearest cut.gif next.png";
    scratch.says(0, script, &["cut.gif: it is damaged or cut off"]);
    assert_eq!(scratch.pixels_at("out", 32, 24), [RED, GREEN, WHITE]);
}
