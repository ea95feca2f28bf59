//! What only a caller of the renderer can see. The pictures themselves are checked in `tests/end-to-end`.

use std::sync::{Arc, Once};

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Lease, Memory, Orientation, Rect, Renderer, Size, Way};
use imagepipe_os::memfd;
use imagepipe_protocol::{AlphaFormat, Filter, ImageFormat, MemoryKind, Modifier, PixelFormat, Region};
use proptest::prelude::*;
use tracing_subscriber::filter::{LevelFilter, filter_fn};
use tracing_subscriber::prelude::*;

const SIZE: Size = Size::new(90, 70);

/// Images must outlive it. A validation error aborts the tests.
fn renderer() -> Box<dyn Renderer> {
    static SET_UP: Once = Once::new();
    SET_UP.call_once(|| {
        // SAFETY: only Vulkan reads the environment behind Rust's back, and no test has reached it yet.
        unsafe { std::env::set_var("IMAGEPIPE_VULKAN_VALIDATION", "1") };
        struct Abort;
        impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for Abort {
            fn on_event(&self, _: &tracing::Event<'_>, _: tracing_subscriber::layer::Context<'_, S>) {
                std::process::abort();
            }
        }
        let abort = Abort.with_filter(filter_fn(|event| *event.level() <= LevelFilter::ERROR));
        tracing_subscriber::registry()
            .with(tracing_subscriber::fmt::layer().with_writer(std::io::stderr))
            .with(abort)
            .init();
    });
    imagepipe_render_vulkan::create(&Default::default()).unwrap()
}

fn noise(length: usize) -> Vec<u8> {
    (0..length as u64).map(|at| ((at * at + 7).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8).collect()
}

/// Its memory is sealed against writing.
fn image(format: ImageFormat, bytes: &[u8]) -> Arc<Image> {
    let fd = memfd::create("image", bytes.len() as u64).unwrap();
    assert_eq!(rustix::io::write(&fd, bytes), Ok(bytes.len()));
    memfd::freeze(&fd).unwrap();
    Image::new(&format, None, vec![Arc::new(Memory::new(fd, MemoryKind::Memfd).unwrap())]).unwrap()
}

/// No driver can draw into it in place.
fn unaligned_target(size: Size) -> Arc<Image> {
    let stride = size.width * 4 + 3;
    let format = xrgb(size.width, size.height).bytes_per_row(stride).offset(1);
    Image::new(&format, None, vec![Arc::new(Memory::allocate("target", (stride * size.height).into()).unwrap())])
        .unwrap()
}

fn xrgb(width: u32, height: u32) -> ImageFormat {
    ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888)
}

fn frame(size: Size, images: &[&Arc<Image>]) -> Frame {
    let layer = |image: &&Arc<Image>| {
        Layer::new(LayerId(1), Arc::clone(image), Rect::from_size(Rect::from(image.layout().display_rect).size()))
    };
    Frame::new(size, images.iter().map(layer).collect(), true)
}

/// The whole target afterwards, without the unused byte of each pixel.
fn drawn(renderer: &mut dyn Renderer, frame: &Frame, target: &Image, repaint: &Damage) -> Vec<[u8; 3]> {
    assert!(renderer.draw(frame, target, repaint).unwrap().is_none());
    let (pixels, stride) = (target.read().unwrap(), target.layout().planes[0].stride as usize);
    let rows = pixels.plane(0).chunks(stride).take(frame.size.height as usize);
    rows.flat_map(|row| colours(&row[..frame.size.width as usize * 4])).collect()
}

fn colours(pixels: &[u8]) -> Vec<[u8; 3]> {
    pixels.as_chunks().0.iter().map(|&[blue, green, red, _]| [blue, green, red]).collect()
}

#[test]
fn every_format_is_read_in_place_if_aligned_and_looks_the_same_through_a_copy() {
    let (bytes, target) = (noise(64 << 10), Image::canvas(SIZE).unwrap());
    let pair = |&format| {
        let format = ImageFormat::new(60, 40).pixel_format(format).bytes_per_row(512);
        let format = format.display_rect(Region::new(3, 1, 50, 37));
        [image(format.clone(), &bytes), image(format.offset(1), &[&[0], &bytes[..]].concat())]
    };
    let pairs: Vec<_> = PixelFormat::ALL.iter().map(pair).collect();
    let mut renderer = renderer();
    for [aligned, unaligned] in &pairs {
        let [direct, copied] = [aligned, unaligned]
            .map(|image| drawn(&mut *renderer, &frame(SIZE, &[image]), &target, &Damage::everything(SIZE)));
        assert!(direct == copied && direct.iter().any(|&pixel| pixel != [0; 3]), "{:?}", aligned.layout());
        // A GPU cannot pin sealed memory.
        assert_eq!(aligned.way() == Some(Way::InPlace), !renderer.info().hardware, "{:?}", aligned.layout());
        assert!(matches!(unaligned.way(), Some(Way::GpuCopy | Way::CpuCopy)));
    }
}

#[test]
fn a_copy_is_made_once_for_each_present() {
    let (source, target, all) = (unaligned_target(SIZE), Image::canvas(SIZE).unwrap(), Damage::everything(SIZE));
    let (mut frame, mut renderer) = (frame(SIZE, &[&source]), renderer());
    source.write().unwrap().bytes().fill(10);
    assert_eq!(drawn(&mut *renderer, &frame, &target, &all)[0], [10; 3]);
    source.write().unwrap().bytes().fill(20);
    assert_eq!(drawn(&mut *renderer, &frame, &target, &all)[0], [10; 3]);
    frame.layers[0].lease = Lease::default();
    assert_eq!(drawn(&mut *renderer, &frame, &target, &all)[0], [20; 3]);
}

#[test]
fn copies_larger_than_a_tile_and_than_the_staging_buffer_are_exact() {
    let size = Size::new(4200, 1100);
    let bytes = noise(4200 * 1100 * 4 + 1);
    let (source, target) = (image(xrgb(size.width, size.height).offset(1), &bytes), unaligned_target(size));
    assert!(
        drawn(&mut *renderer(), &frame(size, &[&source]), &target, &Damage::everything(size)) == colours(&bytes[1..])
    );
}

#[test]
fn the_gpu_copies_what_it_can_import_only_as_a_buffer_a_tile_and_a_window_at_a_time() {
    // The stride is no multiple of 16, and the frame is wider than the texture that it is drawn in.
    let (size, bytes) = (Size::new(4201, 5), noise(4201 * 5 * 4));
    let [source, target] = [(); 2].map(|()| {
        let memory = Memory::allocate("rows", bytes.len() as u64).unwrap();
        Image::new(&xrgb(size.width, size.height), None, vec![Arc::new(memory)]).unwrap()
    });
    source.write().unwrap().bytes().copy_from_slice(&bytes);
    assert!(drawn(&mut *renderer(), &frame(size, &[&source]), &target, &Damage::everything(size)) == colours(&bytes));
    assert_eq!([source.way(), target.way()], [Some(Way::GpuCopy), Some(Way::GpuCopy)]);
}

#[test]
fn images_past_the_budget_for_copies_look_the_same() {
    // Sixty of these would take 1 GB. The frame is wider than the texture that they are resampled into instead.
    let (format, size) = (xrgb(2048, 2048).offset(1), Size::new(1100, 130));
    let first = image(format.clone(), &noise(2048 * 2048 * 4 + 1));
    let images: Vec<_> = (0..60).map(|_| Image::new(&format, None, first.memory().to_vec()).unwrap()).collect();
    let (target, mut renderer) = (Image::canvas(size).unwrap(), renderer());
    images.iter().for_each(|image| renderer.import(image).unwrap());
    let [copied, resampled] = [&images[0], &images[59]].map(|image| {
        target.write().unwrap().bytes().fill(0);
        drawn(&mut *renderer, &frame(size, &[image]), &target, &Damage::everything(size))
    });
    assert!(copied == resampled && copied[..2] == colours(&noise(9)[1..]));
}

#[test]
fn an_image_that_cannot_be_used_is_refused_and_leaves_black() {
    let implicit = image(xrgb(90, 70).modifier(Modifier::INVALID), &noise(90 * 70 * 4));
    let (target, mut renderer) = (Image::canvas(SIZE).unwrap(), renderer());
    let error = renderer.import(&implicit).unwrap_err().to_string();
    assert!(error.contains("modifier is implicit"), "{error}");
    target.write().unwrap().bytes().fill(9);
    let picture = drawn(&mut *renderer, &frame(SIZE, &[&implicit]), &target, &Damage::everything(SIZE));
    assert!(picture.iter().all(|&pixel| pixel == [0; 3]));
    assert_eq!(implicit.way(), Some(Way::LeftOut(error)));
}

fn rect(reach: i64) -> impl Strategy<Value = Rect> {
    (-reach..80, -reach..60, 1..120u32, 1..120u32)
        .prop_map(|(x, y, width, height)| Rect::new(x, y, Size::new(width, height)))
}

#[test]
fn a_repaint_draws_its_own_pixels_as_a_whole_frame_does_and_no_others() {
    let bytes = noise(300 << 10);
    let formats = [
        xrgb(32, 32),
        xrgb(31, 17).pixel_format(PixelFormat::ARGB8888).alpha_format(AlphaFormat::Premultiplied),
        xrgb(32, 20).pixel_format(PixelFormat::ABGR8888).alpha_format(AlphaFormat::NonPremultiplied),
        xrgb(40, 30).pixel_format(PixelFormat::NV12),
        // Resampled when it is small on screen.
        xrgb(300, 240).pixel_format(PixelFormat::ARGB8888).alpha_format(AlphaFormat::Premultiplied).offset(1),
    ];
    let images = formats.map(|format| image(format, &bytes));
    let (whole, targets) = (Image::canvas(SIZE).unwrap(), [Image::canvas(SIZE).unwrap(), unaligned_target(SIZE)]);
    let renderer = std::cell::RefCell::new(renderer());
    let layers = prop::collection::vec((0..5usize, rect(30), any::<[bool; 6]>()), 1..6);
    proptest!(ProptestConfig::with_cases(100), |(layers in layers, repaint in prop::collection::vec(rect(0), 0..5))| {
        let layers = layers.into_iter().map(|(image, at, [flip_x, flip_y, transpose, nearest, faint, scaled])| {
            let orientation = Orientation { flip_x, flip_y, transpose };
            let size = if scaled { at.size() } else { orientation.size(images[image].size()) };
            let layer = Layer::new(LayerId(1), images[image].clone(), Rect::new(at.left, at.top, size));
            let filter = if nearest { Filter::Nearest } else if flip_x == flip_y { Filter::Linear } else { Filter::Smooth };
            Layer { orientation, filter, opacity: if faint { 0.6 } else { 1.0 }, ..layer }
        });
        let (layers, renderer): (Vec<_>, _) = (layers.collect(), &mut **renderer.borrow_mut());
        let mut expected = drawn(renderer, &Frame::new(SIZE, layers.clone(), false), &whole, &Damage::everything(SIZE));
        let repaint: Damage = repaint.iter().filter_map(|rect| rect.intersection(Rect::from_size(SIZE))).collect();
        for (at, pixel) in (0..).zip(&mut expected) {
            if repaint.clip(&[Rect::new(at % 90, at / 90, Size::new(1, 1))]).next().is_none() {
                *pixel = [123; 3];
            }
        }
        for target in &targets {
            target.write().unwrap().bytes().fill(123);
            prop_assert!(drawn(renderer, &Frame::new(SIZE, layers.clone(), true), target, &repaint) == expected);
        }
    });
}
