//! The Vulkan renderer on a driver that fails, or that is unlike the software one. See `tests/vulkan-layer`.

use std::fs;
use std::os::unix::fs::symlink;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use imagepipe_sdk::{AlphaFormat, Fence, PixelFormat, Region, Rotation, Time};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Launcher, Renderer, launcher};
use imagepipe_tests_vulkan_layer::{COSTLY_CALLS, FOLDER_VARIABLE, Fault, REAL_LIBRARY};
use tempfile::TempDir;

use crate::check;

struct Driver(TempDir);

impl Driver {
    fn new(faults: &[Fault]) -> Self {
        let driver = Self(TempDir::new().unwrap());
        let stand_in = std::env::current_exe().unwrap().with_file_name("libimagepipe_tests_vulkan_layer.so");
        assert!(stand_in.exists(), "{} is not built", stand_in.display());
        symlink(stand_in, driver.0.path().join("libvulkan.so.1")).unwrap();
        symlink(real_library(), driver.0.path().join(REAL_LIBRARY)).unwrap();
        faults.iter().for_each(|&fault| driver.begin(fault));
        driver
    }

    fn launcher(&self) -> Launcher {
        launcher().renderer(Renderer::Vulkan).env("LD_LIBRARY_PATH", self.0.path()).env(FOLDER_VARIABLE, self.0.path())
    }

    fn start(&self) -> Compositor {
        Compositor::with(self.launcher().output("75x53"))
    }

    fn begin(&self, fault: Fault) {
        fs::write(fault.file(self.0.path()), "").unwrap();
    }

    fn end(&self, fault: Fault) {
        fs::remove_file(fault.file(self.0.path())).unwrap();
    }

    fn costly_calls(&self) -> String {
        fs::read_to_string(self.0.path().join(COSTLY_CALLS)).unwrap()
    }
}

fn real_library() -> PathBuf {
    // SAFETY: it is the system's Vulkan library.
    let _loaded = unsafe { ash::Entry::load() }.unwrap();
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    maps.split_whitespace().find(|word| word.contains("/libvulkan.so")).unwrap().into()
}

/// One that is read in place, and one that is copied.
fn two_layers() -> [Layer; 2] {
    let copied = Picture::noise(PixelFormat::NV12, 31, 29, Packing::Odd);
    [Layer::new(Picture::rgb(60, 44), 1, 2), Layer::new(copied, 40, 20)]
}

/// Makes a frame with little damage while `fault` holds, and checks all of the picture and that the pipes carry on.
fn survive(driver: &Driver, compositor: &Compositor, fault: Fault) {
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
    let driver = Driver::new(&[]);
    let compositor = driver.start();
    survive(&driver, &compositor, Fault::LostOnce);
    assert_eq!(compositor.status()["renderer"]["name"], "vulkan");
}

#[test]
fn a_device_that_keeps_getting_lost_gives_way_to_the_cpu() {
    let driver = Driver::new(&[]);
    let compositor = driver.start();
    survive(&driver, &compositor, Fault::AlwaysLost);
    assert_eq!(compositor.status()["renderer"]["name"], "cpu");
}

#[test]
fn a_validation_error_fails_the_test() {
    let driver = Driver::new(&[]);
    let compositor = driver.start();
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
    let driver = Driver::new(&[]);
    let compositor = driver.start();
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
    let driver = Driver::new(&[Fault::NoHostMemory]);
    // It is wider than the texture that frames are copied from.
    let compositor =
        Compositor::with(driver.launcher().output("4200x12").env("RUST_LOG", "imagepipe_render_vulkan=debug"));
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
    let driver = Driver::new(&[]);
    let compositor = driver.start();
    let layers = two_layers();
    let _below = layers[0].show(&compositor);
    compositor.step(1);

    driver.begin(Fault::OutOfMemory);
    let glass = Layer { opacity: 0.5, ..layers[1].clone() };
    let above = glass.show(&compositor);
    compositor.step(1);
    assert_shows(&compositor.capture(), &layers[..1], 0);
    assert!(compositor.log().contains("is left out"));

    driver.end(Fault::OutOfMemory);
    above.pipe.show(above.image.id);
    compositor.step(1);
    assert_shows(&compositor.capture(), &[layers[0].clone(), glass], 2);
}

/// A GPU filters with its sampler, and pins memory through a writable mapping.
#[test]
fn the_paths_that_only_a_gpu_takes_draw_the_same() {
    let driver = Driver::new(&[Fault::Hardware]);
    let compositor = driver.start();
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
