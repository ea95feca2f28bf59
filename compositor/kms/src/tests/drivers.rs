//! The same pictures and the same pacing on a model of each driver.

use std::time::Duration;

use imagepipe_graphics::{Damage, Frame, Layer, LayerId, Placement, Quirks, Rect, Shown, Size};
use imagepipe_protocol::{ColorSpace, ImageFormat, MemoryKind, Modifier, PixelFormat, Time};

use super::fake::Device;
use super::models::Origin::{Display, Gpu, Udmabuf};
use super::models::*;
use super::parts::{INTERVAL, SCREEN, image};
use super::pixels;
use super::rig::{Rig, full_screen, layer};
use crate::options::Options;

/// Each with how it should be driven, and whose memory should reach a plane.
const DRIVERS: [(Model, &str, &[Origin]); 13] = [
    (I915, "atomic GBM vblank", &[Display, Gpu]),
    (AMDGPU, "atomic GBM vblank", &[Display, Gpu]),
    (NVIDIA_535, "atomic-without-fences GBM flips", &[]),
    (NVIDIA_560, "atomic GBM flips", &[Display, Gpu]),
    (VC4, "atomic dumb vblank", &[Display]),
    (ROCKCHIP, "atomic dumb vblank", &[Display, Gpu]),
    (LCDIF, "atomic dumb vblank", &[Display]),
    (SIMPLEDRM, "atomic dumb timer", &[Display, Gpu, Udmabuf]),
    (BOCHS, "atomic-without-fences dumb timer", &[]),
    (SPI_PANEL, "atomic dumb timer", &[Display]),
    (LEGACY, "legacy dumb vblank", &[]),
    // The same faults in drivers that the table lacks.
    (Model { driver: "unheard-of", ..LCDIF }, "atomic dumb vblank", &[Display]),
    (Model { driver: "unheard-of", ..NVIDIA_535 }, "atomic-without-fences GBM flips", &[]),
];

/// A patterned layer, in a memfd if it has no origin.
fn patterned(rig: &Rig, id: u64, origin: Option<Origin>, place: Rect, stride: u32) -> Layer {
    let format = ImageFormat::new(place.width(), place.height()).pixel_format(PixelFormat::XRGB8888);
    let image = image(&format.bytes_per_row(stride), origin.map_or(MemoryKind::Memfd, |_| MemoryKind::DmaBuf));
    rig.device().origins.extend(origin.map(|origin| (image.plane_memory(0).identity(), origin)));
    pixels::fill(&image, (rig.now().as_nanos() % 4093) as u32);
    Layer::new(LayerId(id), image, place)
}

/// Shows the layers with a GPU that takes several refreshes, and checks the screen at the moment that they are shown.
#[track_caller]
fn show(rig: &mut Rig, layers: &[Layer], damage: Damage) -> Shown {
    let before = rig.device().shown_at;
    let model = rig.device().model;
    rig.submit_to("A", Frame { damage, display_time: rig.now() + INTERVAL, ..Frame::new(SCREEN, layers.into(), true) });
    rig.run(5 * INTERVAL);
    if rig.device().shown_at == before {
        rig.drawing().finish();
        rig.settle();
        rig.run(5 * INTERVAL);
    }
    assert!(rig.device().screen == Some(pixels::composite(layers)), "a wrong picture on {model:?}");
    rig.shown()
}

#[test]
fn every_driver_shows_every_kind_of_memory_right() {
    let (screen, square) = (Rect::from_size(SCREEN), |x| Rect::new(x, 5, Size::new(8, 8)));
    for (model, way, expected_on_planes) in DRIVERS {
        let mut device = Device::like(model);
        device.screen = Some(pixels::black());
        let mut rig = Rig::start(device, Options::default());
        let drive = rig.drive();
        assert_eq!([drive.commits, drive.canvases, drive.pacing].join(" "), way, "{}", model.driver);
        let mut on_planes = Vec::new();
        for origin in [None, Some(Display), Some(Gpu), Some(Udmabuf)] {
            // The canvas's stride, a wider one, and one that is no multiple of 64.
            for stride in [256, 320, 260] {
                let back = patterned(&rig, 1, origin, screen, stride);
                let shown = show(&mut rig, std::slice::from_ref(&back), Damage::everything(SCREEN));
                on_planes.extend(origin.filter(|_| matches!(shown.placements[0].1, Placement::Scanout(_))));
                for (x, origin) in [(0, origin), (10, None), (20, origin), (30, origin)] {
                    let (front, damage) = (patterned(&rig, 2, origin, square(x), stride), [(x - 10).max(0), x]);
                    show(&mut rig, &[back.clone(), front], damage.into_iter().map(square).collect());
                }
            }
        }
        on_planes.dedup();
        assert_eq!(on_planes, expected_on_planes, "{}", model.driver);
    }
}

/// One frame's fate.
#[derive(Debug)]
struct Timing {
    wanted: Time,
    reported: Time,
    on_screen: Time,
}

/// Submits frames as the engine does, but with only 0.2 ms in hand. Its grid starts `phase` after the display's.
fn play(rig: &mut Rig, phase: Duration, frames: usize) -> Vec<Timing> {
    let (mut latest, mut lead) = (rig.now() + phase, Duration::ZERO);
    let frame = |_| {
        let ahead = lead + Duration::from_micros(200);
        let mut grid = std::iter::successors(Some(latest + INTERVAL), |&time| Some(time + INTERVAL));
        let wanted = grid.find(|&time| time >= rig.now() + ahead).unwrap();
        rig.run(wanted.since(rig.now() + ahead));
        rig.submit_to(
            "A",
            Frame { display_time: wanted, ..Frame::new(SCREEN, vec![full_screen(MemoryKind::Memfd)], true) },
        );
        rig.run(10 * INTERVAL);
        let shown = rig.shown();
        (latest, lead) = (shown.time.unwrap_or(wanted), shown.display_lead);
        Timing { wanted, reported: latest, on_screen: rig.device().shown_at }
    };
    (0..frames).map(frame).collect()
}

#[test]
fn every_driver_shows_frames_on_time_and_at_its_full_rate_whatever_the_phase() {
    for (model, ..) in DRIVERS {
        for phase in [0, 1, 5, 9].map(Duration::from_millis) {
            let mut rig = Rig::start(Device::like(model), Options::default());
            rig.events();
            let timings = play(&mut rig, phase, 25);
            let about = format!("{} at {phase:?}: {timings:?}", model.driver);
            assert!(timings.iter().all(|frame| frame.on_screen >= frame.wanted), "early: {about}");
            let takes = if let Refresh::Absent(takes) = model.refresh { takes } else { Duration::ZERO };
            let period = INTERVAL * (1 + (takes.as_nanos() / INTERVAL.as_nanos()) as u32);
            for pair in timings[5..].windows(2) {
                assert_eq!((pair[1].reported, pair[1].on_screen), (pair[1].wanted, pair[1].wanted + takes), "{about}");
                assert_eq!(pair[1].on_screen.since(pair[0].on_screen), period, "{about}");
            }
        }
    }
}

#[test]
fn blanking_is_allowed_for_from_the_start_and_misses_die_out_on_a_display_that_needs_more() {
    for (needed, most_misses) in [(BLANKING.as_micros() as u64, 0), (900, 1), (2000, 2), (4000, 5)] {
        let model = Model { refresh: Refresh::Asked(Duration::from_micros(needed)), ..OBLIGING };
        let mut rig = Rig::start(Device::like(model), Options::default());
        rig.events();
        // The first is submitted before anything is known.
        let missed: Vec<_> = play(&mut rig, Duration::ZERO, 60)[1..].iter().map(|f| f.on_screen > f.wanted).collect();
        assert!(!missed[most_misses..].contains(&true), "{needed} µs: {missed:?}");
    }
}

#[test]
fn flips_that_were_said_to_wait_for_refreshes_and_do_not_get_a_timer() {
    let quirks = Quirks { flips_wait_for_refresh: Some(true), ..Quirks::default() };
    let mut rig = Rig::start(Device::like(SIMPLEDRM), Options { quirks, ..Options::default() });
    assert_eq!(rig.drive().pacing, "flips");
    for _ in 0..21 {
        rig.run(INTERVAL / 2);
        rig.submit(vec![full_screen(MemoryKind::Memfd)]);
        rig.run(2 * INTERVAL);
    }
    assert_eq!(rig.drive().pacing, "timer");
}

#[test]
fn a_layer_that_the_table_keeps_off_a_plane_is_told_why_and_the_configuration_overrides_that() {
    let none = Quirks::default();
    let placement = |model, quirks, make: &dyn Fn(&Rig) -> Vec<Layer>| {
        let mut device = Device::like(model);
        device.topology.planes.last_mut().unwrap().formats.push((PixelFormat::NV12, Modifier::LINEAR));
        let mut rig = Rig::start(device, Options { quirks, ..Options::default() });
        rig.events();
        rig.submit(make(&rig));
        rig.run(5 * INTERVAL);
        let (Placement::Composited(word) | Placement::Scanout(word)) = rig.shown().placements.pop().unwrap().1;
        word
    };
    let whole =
        |origin, stride| move |rig: &Rig| vec![patterned(rig, 1, Some(origin), Rect::from_size(SCREEN), stride)];
    assert_eq!(placement(I915, none, &whole(Udmabuf, 256)), "cpu-cached-memory");
    assert_eq!(placement(I915, Quirks { cached_scanout: Some(true), ..none }, &whole(Udmabuf, 256)), "primary");
    assert_eq!(placement(LCDIF, none, &whole(Display, 320)), "layout-fixed");
    assert_eq!(placement(LCDIF, Quirks { fixed_primary_layout: Some(false), ..none }, &whole(Display, 320)), "primary");
    assert_eq!(placement(I915, Quirks { in_fences: Some(false), ..none }, &whole(Gpu, 256)), "no-in-fences");
    assert_eq!(placement(LEGACY, none, &whole(Gpu, 256)), "legacy-calls");

    let video = |space| {
        let format = ImageFormat::new(8, 8).pixel_format(PixelFormat::NV12).color_space(space);
        let square = layer(2, MemoryKind::DmaBuf, Rect::from_size(Size::new(8, 8)));
        move |_: &Rig| vec![Layer { image: image(&format, MemoryKind::DmaBuf), ..square.clone() }]
    };
    let rec709 = Quirks { plane_color_space: Some(Some(ColorSpace::Rec709)), ..none };
    assert_eq!(placement(NVIDIA_560, none, &video(ColorSpace::Rec709)), "color-space-unsupported");
    assert_eq!(placement(NVIDIA_560, rec709, &video(ColorSpace::Rec709)), "overlay");
    assert_eq!(placement(AMDGPU, none, &video(ColorSpace::Rec709)), "color-space-unsupported");
    assert_eq!(placement(AMDGPU, none, &video(ColorSpace::Rec601)), "overlay");
}
