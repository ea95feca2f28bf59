//! The Vulkan renderer on a driver that fails, or that is unlike the software one. See `tests/vulkan-layer`.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;

use imagepipe_sdk::{AlphaFormat, Fence, PixelFormat, PresentOptions, Region, Rotation, Time};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Launcher, Renderer, eventually, launcher};
use imagepipe_tests_vulkan_layer::{DRIVERS, Fault, Rules, StandIn};
use tempfile::TempDir;

use crate::check;

fn launcher_under(driver: &StandIn) -> Launcher {
    let vulkan = launcher().renderer(Renderer::Vulkan);
    driver.environment().into_iter().fold(vulkan, |launcher, (name, value)| launcher.env(name, value))
}

pub fn start(driver: &StandIn) -> Compositor {
    Compositor::with(launcher_under(driver).output("75x53"))
}

/// One that is read in place, and one that is copied.
fn two_layers() -> [Layer; 2] {
    let copied = Picture::noise(PixelFormat::NV12, 31, 29, Packing::Odd);
    [Layer::new(Picture::rgb(60, 44), 1, 2), Layer::new(copied, 40, 20)]
}

/// Makes a frame with little damage while `fault` holds, and checks all of the picture and that the pipes carry on.
fn survive(driver: &StandIn, compositor: &Compositor, fault: Fault) {
    let mut layers = two_layers();
    let shown = layers.each_ref().map(|layer| layer.show(compositor));
    let (pipe, released) = (&shown[1].pipe, Fence::new().unwrap());
    pipe.present_image(shown[1].image.id, Time::ASAP, &[], &[&released]).unwrap();
    compositor.step(1);

    driver.begin(fault);
    for width in [20, 21] {
        layers[1] = Layer::new(Picture::rgb(width, 10), 40, 20);
        pipe.configure(&layers[1].changes()).unwrap();
        let reply = pipe.show(pipe.image(&layers[1].picture.image_format(), &layers[1].picture.bytes).id);
        compositor.step(1);
        reply.wait().unwrap();
        assert_shows(&compositor.capture(), &layers, 0);
    }
    assert!(released.is_signalled().unwrap());
    assert!(compositor.log().contains("device was lost"));
}

#[test]
fn a_lost_device_is_made_anew_and_producers_notice_nothing() {
    let driver = StandIn::new(&[]);
    let compositor = start(&driver);
    survive(&driver, &compositor, Fault::LostOnce);
    assert_eq!(compositor.status()["renderer"]["name"], "vulkan");
}

#[test]
fn a_device_that_keeps_getting_lost_gives_way_to_the_cpu_until_it_works_again() {
    let driver = StandIn::new(&[]);
    let compositor = start(&driver);
    survive(&driver, &compositor, Fault::AlwaysLost);
    assert_eq!(compositor.status()["renderer"]["name"], "cpu");

    driver.end(Fault::AlwaysLost);
    eventually("Vulkan draws again", || compositor.status()["renderer"]["name"] == "vulkan");
    check(&compositor, &two_layers(), 1);
    assert_eq!(compositor.status()["renderer"]["name"], "vulkan");
}

#[test]
fn a_validation_error_fails_the_test() {
    let driver = StandIn::new(&[]);
    let compositor = start(&driver);
    let layers = two_layers();
    let shown = layers.each_ref().map(|layer| layer.show(&compositor));
    compositor.step(1);
    driver.begin(Fault::NoBarriers);
    shown[1].pipe.show(shown[1].image.id);
    compositor.step(1);
    let failure = catch_unwind(AssertUnwindSafe(|| drop(compositor))).unwrap_err().downcast::<String>().unwrap();
    assert!(failure.contains("logged \"Vulkan validation\"") && failure.contains("SYNC-HAZARD"), "{failure}");
}

#[test]
fn validation_cannot_be_asked_for_and_silently_missing() {
    let no_layers = TempDir::new().unwrap();
    let started = launcher().renderer(Renderer::Vulkan).env("VK_LAYER_PATH", no_layers.path()).start();
    let error = started.expect_err("it started").to_string();
    assert!(error.contains("vulkan-validationlayers"), "{error}");
}

#[test]
fn frames_allocate_and_compile_nothing() {
    let driver = StandIn::new(&[]);
    let compositor = start(&driver);
    let pipe = compositor.pipe();
    let pictures = PixelFormat::ALL
        .iter()
        .flat_map(|&format| [Packing::Aligned, Packing::Odd].map(|packing| Picture::noise(format, 700, 500, packing)));
    let images: Vec<_> = pictures.map(|picture| pipe.image(&picture.image_format(), &picture.bytes)).collect();
    // The first frame imports the output's own memory.
    pipe.show(images[0].id);
    compositor.step(1);
    let before = driver.costly_calls();
    assert!(before.contains("allocate") && before.contains("compile"));
    for (image, index) in images.iter().zip(0..) {
        let side = [700, 33][index / 2 % 2];
        let layer =
            Layer { opacity: [1.0, 0.5, 1.0][index % 3], ..Layer::new(Picture::rgb(1, 1), 0, 0).sized(side, 500) };
        pipe.configure(&layer.changes()).unwrap();
        pipe.show(image.id);
        compositor.step(1);
    }
    assert_eq!(driver.costly_calls(), before);
}

#[test]
fn without_host_memory_images_and_frames_are_copied() {
    let driver = StandIn::new(&[Fault::NoHostMemory]);
    // It is wider than the texture that frames are copied from.
    let compositor =
        Compositor::with(launcher_under(&driver).output("4200x12").env("RUST_LOG", "imagepipe_render_vulkan=debug"));
    let mut layers = [Layer::new(Picture::rgb(4190, 11), 3, 0), Layer::new(Picture::rgb(30, 4), 0, 0).sized(70, 9)];
    let shown = layers.each_ref().map(|layer| layer.show(&compositor));
    for x in [10, 4060, 4150] {
        layers[1].position = (x, 2);
        shown[1].pipe.configure(&layers[1].changes()).unwrap();
        compositor.step(1);
        assert_shows(&compositor.capture(), &layers, 1);
    }
    let log = compositor.log();
    assert!(log.contains("image is copied at each present") && log.contains("frames are copied"), "{log}");
}

#[test]
fn an_image_without_device_memory_is_left_out_until_there_is_some() {
    let driver = StandIn::new(&[]);
    let compositor = start(&driver);
    let layers = two_layers();
    let _below = layers[0].show(&compositor);
    compositor.step(1);

    driver.begin(Fault::OutOfMemory);
    let glass = Layer { opacity: 0.5, ..layers[1].clone() };
    let above = glass.show(&compositor);
    let is_shown = || {
        above.pipe.present(above.image.id, Time::ASAP, &[], &[], &PresentOptions::default().feedback(1)).unwrap();
        compositor.step(1);
        above.pipe.wait_for_feedback().unwrap().shown.is_some()
    };
    assert!(!is_shown());
    assert_eq!(compositor.status()["pipes"][1]["placement"], "left-out");
    assert_shows(&compositor.capture(), &layers[..1], 0);
    assert!(compositor.log().contains("is left out"));

    driver.end(Fault::OutOfMemory);
    assert!(is_shown());
    assert_shows(&compositor.capture(), &[layers[0].clone(), glass], 2);
}

/// A GPU filters with its sampler, and pins memory through a writable mapping.
#[test]
fn the_paths_that_only_a_gpu_takes_draw_the_same() {
    let driver = StandIn::new(&[Fault::Hardware]);
    let compositor = start(&driver);
    assert_eq!(compositor.status()["renderer"]["hardware"], true);
    for &format in PixelFormat::ALL {
        for packing in [Packing::Aligned, Packing::Odd] {
            let whole = Picture::noise(format, 64, 20, packing);
            let whole = if format.has_alpha() { whole.with_alpha(AlphaFormat::Premultiplied) } else { whole };
            let cropped = Picture { crop: Region::new(1, 2, 9, 7), ..whole.clone() };
            let turned = Layer { rotation: Rotation::Clockwise90, ..Layer::new(whole, -3, -4).sized(41, 55) };
            check(&compositor, &[turned, Layer::new(cropped, 40, 3).sized(30, 45)], 2);
        }
    }
}

#[test]
fn a_gpu_that_imports_no_memfd_draws_the_same() {
    for name in ["radv", "v3dv"] {
        let driver = StandIn::imposing(Rules::of(name));
        let compositor = start(&driver);
        let layers = two_layers();
        let _shown = layers.each_ref().map(|layer| layer.show(&compositor));
        compositor.step(1);
        assert_shows(&compositor.capture(), &layers, 1);
        let status = compositor.status();
        assert_eq!([&status["pipes"][0]["image"]["way"], &status["outputs"][0]["way"]], ["cpu-copy"; 2]);
    }
}

#[test]
#[ignore = "slow: ci/vulkan-drivers runs it"]
fn driver_rules_change_no_picture() {
    for rules in DRIVERS.iter().filter(|rules| rules.id != ash::vk::DriverId::MESA_LLVMPIPE) {
        let (driver, mut tests) = (StandIn::imposing(rules), Command::new(std::env::current_exe().unwrap()));
        println!("Under the rules of {}:", rules.name);
        tests.args(["::vulkan", "--quiet"]).envs(driver.environment());
        assert!(tests.status().unwrap().success() && driver.costly_calls().contains("compile"), "{}", rules.name);
    }
}
