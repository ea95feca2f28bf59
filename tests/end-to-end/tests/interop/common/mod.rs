//! Tests that run both on the host and in the virtual machine. The module `platform` says which `MEMORY` they use, and gives
//! a `gate()`: a fence of the kind that a GPU would give there, and a way to signal it. Its `shared_memory()`
//! is how much the kernel has given out, where nothing else runs.

pub mod demos;
pub mod discardable;
pub mod validation;
pub mod vulkan;
pub mod wgpu;

use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use imagepipe_demo_interop::Rgba;
use imagepipe_sdk::{
    AccessMode, Buffer, Connection, Fence, ImageFormat, ImageId, MemoryKind, PixelFormat, Region, SharedImage,
    SharedImageDescription, Time, Usage,
};
use imagepipe_tests_support::{Compositor, Launcher, PATIENCE, Renderer, launcher};

/// A size whose rows are as long as the compositor's stride, and one whose rows are not.
pub const SIZES: [(u32, u32); 2] = [(64, 16), (45, 19)];
pub const PATCH: (Region, Rgba) = (Region::new(5, 3, 7, 9), [1.0, 0.0, 1.0, 1.0]);
pub type Bgra = [u8; 4];

/// Whether lavapipe can lay an image of one of [`SIZES`] over the memory.
pub fn fits_in_place(width: u32) -> bool {
    crate::platform::MEMORY == MemoryKind::DmaBuf || width == 64
}

pub fn pattern(x: u32, y: u32) -> Bgra {
    [x as u8 + 1, y as u8 + 2, (x * y) as u8, 200]
}

/// [`PATCH`] over `under`.
pub fn patched(under: impl Fn(u32, u32) -> Bgra) -> impl Fn(u32, u32) -> Bgra {
    move |x, y| if (5..12).contains(&x) && (3..12).contains(&y) { [255, 0, 255, 255] } else { under(x, y) }
}

pub fn create_as(connection: &Connection, format: PixelFormat, (width, height): (u32, u32)) -> SharedImage {
    let format = ImageFormat::new(width, height).pixel_format(format);
    let description = SharedImageDescription::new(format, [Usage::Gpu, Usage::CpuRead, Usage::CpuWrite]);
    connection.create_shared_image(&description.memory([crate::platform::MEMORY])).unwrap()
}

pub fn create(connection: &Connection, size: (u32, u32)) -> SharedImage {
    create_as(connection, PixelFormat::ARGB8888, size)
}

pub fn paint(image: &SharedImage, pixel: impl Fn(u32, u32) -> Bgra) {
    let mut scope = image.begin_access(AccessMode::Write).unwrap();
    scope.pixels_mut().unwrap().fill(pixel);
    scope.end(&[]).unwrap();
}

/// Gives every byte of every plane a value that its neighbours lack.
pub fn paint_planes(image: &SharedImage) {
    let mut scope = image.begin_access(AccessMode::Write).unwrap();
    let mut next = (1..=251).cycle();
    for index in 0..image.layout().unwrap().planes.len() {
        scope.pixels_mut().unwrap().rows(index).for_each(|row| row.fill_with(|_| [next.next().unwrap()]));
    }
    scope.end(&[]).unwrap();
}

/// Each plane's bytes, without padding.
pub fn planes(image: &SharedImage) -> Vec<Vec<u8>> {
    let scope = image.begin_access(AccessMode::Read).unwrap();
    let pixels = scope.pixels().unwrap();
    (0..image.layout().unwrap().planes.len())
        .map(|index| pixels.rows(index).flat_map(|row| row.to_vec()).collect())
        .collect()
}

pub fn with_vulkan() -> Launcher {
    let deaf_to_pressure = "discardable.pressure_file = \"/nonexistent\"";
    launcher().output("64x16@60").renderer(Renderer::Vulkan).config(deaf_to_pressure)
}

/// Presents an image that is in the pipe, and steps until it is on screen.
pub fn present(compositor: &Compositor, pipe: &Connection, id: ImageId) {
    drop(pipe.present_image(id, Time::ASAP, &[], &[]).unwrap());
    pipe.round_trip().unwrap();
    compositor.step(1);
}

#[track_caller]
pub fn assert_image(image: &SharedImage, expected: impl Fn(u32, u32) -> Bgra) {
    let width = image.layout().unwrap().width;
    for (index, actual) in (0..).zip(planes(image)[0].chunks(4)) {
        let (x, y) = (index % width, index / width);
        assert_eq!(actual, expected(x, y), "at ({x}, {y}) of an image {width} wide");
    }
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: imagepipe_sdk::Result<T>, naming: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(naming), "{message:?} does not say {naming:?}");
}

/// Checks that `read` keeps contents, and clears what an abandoned write has left.
pub fn reads_cleared(image: &SharedImage, mut read: impl FnMut() -> Fence) {
    paint(image, pattern);
    assert!(read().wait(PATIENCE).unwrap());
    assert_image(image, pattern);
    drop(image.begin_access(AccessMode::Write).unwrap());
    assert!(read().wait(PATIENCE).unwrap());
    assert_image(image, |_, _| [0; 4]);
}

/// A write whose scope has ended, but whose [`pattern`] only arrives later, just before its fence signals.
pub struct LateWrite {
    go: Sender<()>,
    thread: JoinHandle<bool>,
    gpu_waits: bool,
}

impl LateWrite {
    /// If the reader's GPU is to wait, the write is held until [`reader_has_begun`](Self::reader_has_begun).
    pub fn start(image: &SharedImage, gpu_waits: bool) -> Self {
        let (fence, open) = crate::platform::gate();
        image.begin_access(AccessMode::Write).unwrap().end(&[&fence]).unwrap();
        let mut memory = Buffer::from_fd(image.descriptors()[0].try_clone().unwrap()).unwrap();
        let layout = image.layout().unwrap().clone();
        let (go, told) = channel();
        let thread = std::thread::spawn(move || {
            let reader_began = gpu_waits && told.recv_timeout(PATIENCE / 2).is_ok();
            // Time for a reader that does not wait to get the wrong pixels.
            std::thread::sleep(Duration::from_millis(500));
            let bytes = memory.view_mut().unwrap();
            for y in 0..layout.height {
                let row = &bytes[(y * layout.planes[0].stride) as usize..][..layout.width as usize * 4];
                row.fill_with(|x| pattern(x as u32, y));
            }
            drop(bytes);
            open();
            reader_began
        });
        Self { go, thread, gpu_waits }
    }

    pub fn reader_has_begun(&self) {
        let _ = self.go.send(());
    }

    pub fn finish(self) {
        assert_eq!(self.thread.join().unwrap(), self.gpu_waits, "beginning the read blocked the CPU");
    }
}
