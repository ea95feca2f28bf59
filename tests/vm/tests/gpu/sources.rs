use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};

use drm::buffer::Buffer as _;
use drm::control::Device as _;
use imagepipe_sdk::{
    AlphaFormat, Buffer, CollectionId, Filter, ImageFormat, ImageId, Modifier, PixelFormat, Plane, Primaries, Region,
    Transfer,
};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Pipe, Renderer};

use crate::{dma_buf, guest_launcher, start};

const IMAGE: ImageId = ImageId(1);

/// `buffers` are the descriptors of one buffer.
fn add_image(pipe: &Pipe, format: &ImageFormat, buffers: &[Buffer]) -> imagepipe_sdk::Result<()> {
    let token = pipe.import_planar_collection(&[Vec::from_iter(buffers.iter().map(Buffer::as_fd))])?;
    pipe.add_buffer_collection(CollectionId(1), &token)?;
    pipe.add_image(IMAGE, CollectionId(1), 0, format)
}

/// Checks the picture, and returns whether it was copied.
fn show(compositor: &Compositor, picture: &Picture, format: &ImageFormat, buffers: &[Buffer]) -> bool {
    let copies = || compositor.log().matches("is copied at each present").count();
    let (before, pipe) = (copies(), compositor.pipe());
    add_image(&pipe, format, buffers).unwrap();
    pipe.show(IMAGE);
    let layer = Layer::new(picture.clone(), 1, 2);
    pipe.configure(&layer.changes()).unwrap();
    compositor.step(1);
    let converted = picture.format.is_yuv() || picture.format.encoding().unwrap().colours()[0].bits != 8;
    assert_shows(&compositor.capture(), &[layer], converted.into());
    copies() > before
}

fn show_whole(compositor: &Compositor, picture: &Picture) -> bool {
    show(compositor, picture, &picture.image_format(), &[dma_buf(compositor, &picture.bytes)])
}

/// One compositor does for all, since starting Vulkan and compiling its shaders is slow under emulation.
#[test]
fn dma_bufs_show() {
    let compositor = &start("64x48");
    every_format_is_read_in_place(compositor);
    every_format_shows_however_it_is_packed(compositor);
    a_tightly_sized_buffer_of_every_format_is_copied(compositor);
    each_plane_may_have_a_descriptor_of_its_own(compositor);
    a_read_only_one_shows(compositor);
    colours_are_converted_and_images_reduced(compositor);
    let cpu = Compositor::with(guest_launcher().renderer(Renderer::Cpu).output("64x48"));
    every_format_shows_however_it_is_packed(&cpu);
    colours_are_converted_and_images_reduced(&cpu);
    imports_leave_no_descriptor_or_mapping_behind(compositor);
}

fn every_format_is_read_in_place(compositor: &Compositor) {
    for &format in PixelFormat::ALL {
        let mut picture = Picture::noise(format, 37, 21, Packing::Aligned);
        if format.has_alpha() {
            picture = picture.with_alpha(AlphaFormat::Premultiplied);
        }
        assert!(!show_whole(compositor, &picture), "{picture:?} was copied");

        picture.bytes.splice(..0, [0; 320]);
        picture.planes.iter_mut().for_each(|plane| plane.offset += 320);
        picture.crop = Region::new(3, 1, 30, 19);
        assert!(!show_whole(compositor, &picture), "{picture:?} was copied");
    }
}

fn colours_are_converted_and_images_reduced(compositor: &Compositor) {
    for (format, transfer) in [(PixelFormat::P010, Transfer::Pq), (PixelFormat::ABGR16161616F, Transfer::Linear)] {
        let picture =
            Picture { primaries: Primaries::Bt2020, transfer, ..Picture::noise(format, 37, 21, Packing::Aligned) };
        let (pipe, whole) = (compositor.pipe(), Layer::new(picture.clone(), 1, 2));
        pipe.show(pipe.import(&picture.image_format(), dma_buf(compositor, &picture.bytes)).id);
        for layer in [whole.clone(), Layer { filter: Filter::Smooth, ..whole.sized(11, 7) }] {
            pipe.configure(&layer.changes()).unwrap();
            compositor.step(1);
            assert_shows(&compositor.capture(), &[layer], 2);
        }
    }
}

fn every_format_shows_however_it_is_packed(compositor: &Compositor) {
    for &format in PixelFormat::ALL {
        for packing in [Packing::Tight, Packing::Odd] {
            show_whole(compositor, &Picture::noise(format, 37, 21, packing));
        }
    }
}

/// The driver wants memory for whole blocks of rows, which here would run past the buffer's last page.
fn a_tightly_sized_buffer_of_every_format_is_copied(compositor: &Compositor) {
    for &format in PixelFormat::ALL {
        let picture =
            Picture { crop: Region::new(4040, 0, 56, 18), ..Picture::noise(format, 4096, 18, Packing::Tight) };
        assert!(show_whole(compositor, &picture), "{picture:?} was not copied");
    }
}

fn each_plane_may_have_a_descriptor_of_its_own(compositor: &Compositor) {
    for &format in PixelFormat::ALL.iter().filter(|format| format.planes().len() > 1) {
        for (packing, mixed) in [(Packing::Aligned, false), (Packing::Aligned, true), (Packing::Odd, false)] {
            let picture = Picture::noise(format, 37, 21, packing);
            // Each starts a little before its plane, by an amount that is the plane's own.
            let lead = |plane: &Plane| plane.offset % 64 + plane.offset.min(plane.offset / 4096 * 64);
            let mut buffers: Vec<_> = picture
                .planes
                .iter()
                .map(|plane| dma_buf(compositor, &picture.bytes[(plane.offset - lead(plane)) as usize..]))
                .collect();
            if mixed {
                buffers[0] = Buffer::memfd(picture.bytes.len() as u64).unwrap();
                buffers[0].view_mut().unwrap().copy_from_slice(&picture.bytes);
            }
            let planes: Vec<_> = picture.planes.iter().map(|plane| Plane { offset: lead(plane), ..*plane }).collect();
            let copied = show(compositor, &picture, &picture.image_format().planes(planes), &buffers);
            assert!(!copied || packing == Packing::Odd, "{picture:?} was copied");
        }
    }
}

struct Card(File);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl drm::control::Device for Card {}

fn a_read_only_one_shows(compositor: &Compositor) {
    let picture = Picture::rgb(64, 40);
    let card = Card(File::options().read(true).write(true).open("/dev/dri/card1").unwrap());
    let mut dumb = card.create_dumb_buffer((64, 40), drm::buffer::DrmFourcc::Xrgb8888, 32).unwrap();
    card.map_dumb_buffer(&mut dumb).unwrap()[..picture.bytes.len()].copy_from_slice(&picture.bytes);
    let mut buffer = Buffer::from_fd(card.buffer_to_prime_fd(dumb.handle(), drm::CLOEXEC).unwrap()).unwrap();
    assert!(buffer.view_mut().is_err());
    show(compositor, &picture, &picture.image_format(), &[buffer]);
}

#[test]
fn a_layout_that_cannot_be_imported_is_refused_with_the_reason() {
    const INTEL_X_TILED: Modifier = Modifier(0x0100_0000_0000_0001);
    let compositor = start("64x48");
    let bystander = Layer::new(Picture::rgb(64, 48), 0, 0);
    let _shown = bystander.show(&compositor);
    let reasons = [
        (Modifier::INVALID, "its modifier is implicit"),
        (INTEL_X_TILED, "cannot import XR24 with modifier 0x0100000000000001; use linear"),
    ];
    for (modifier, reason) in reasons {
        let (picture, pipe) = (Picture::rgb(128, 32), compositor.pipe());
        let buffer = dma_buf(&compositor, &picture.bytes);
        let error = add_image(&pipe, &picture.image_format().modifier(modifier), &[buffer]).unwrap_err().to_string();
        assert!(error.contains("InvalidImage") && error.contains(reason), "{error}");
    }
    compositor.step(1);
    assert_shows(&compositor.capture(), &[bystander], 0);
}

fn imports_leave_no_descriptor_or_mapping_behind(compositor: &Compositor) {
    let round = || {
        show_whole(compositor, &Picture::noise(PixelFormat::I420, 37, 21, Packing::Aligned));
        compositor.step(1);
    };
    let held = || (compositor.descriptor_count(), compositor.mapping_count());
    round();
    let before = held();
    (0..5).for_each(|_| round());
    imagepipe_tests_support::eventually("all is let go", || held().0 <= before.0 && held().1 <= before.1);
}
