//! The cursor plane.

use imagepipe_graphics::{Layer, LayerId, Orientation, Placement, Rect, Size};
use imagepipe_protocol::{AlphaFormat, ImageFormat, MemoryKind, PixelFormat, Rotation};

use super::fake::{CURSOR, Device};
use super::parts::{image, plane};
use super::rig::{Rig, full_screen};
use crate::card::PlaneKind;
use crate::options::Options;

const PLANE: u32 = 30;

fn with_a_cursor_plane() -> Rig {
    let mut device = Device::new();
    device.topology.planes.push(plane(PLANE, PlaneKind::Cursor, &[11]));
    let rig = Rig::start(device, Options::default());
    rig.events();
    rig
}

fn cursor(size: Size) -> Layer {
    let format = ImageFormat::new(size.width, size.height).pixel_format(PixelFormat::ARGB8888);
    let image = image(&format.alpha_format(AlphaFormat::Premultiplied), MemoryKind::Memfd);
    Layer::new(LayerId::CURSOR, image, Rect::from_size(size))
}

/// Where its top layer went, and whether anything was drawn.
fn show(rig: &mut Rig, layers: &[&Layer]) -> (Placement, bool) {
    rig.submit(layers.iter().copied().cloned().collect());
    rig.refresh();
    let shown = rig.shown();
    (shown.placements.last().unwrap().1, shown.rendered)
}

#[test]
fn a_cursor_moves_on_its_plane_with_nothing_drawn_and_is_taken_off_it() {
    let (mut rig, below, mut cursor) = (with_a_cursor_plane(), full_screen(MemoryKind::Memfd), cursor(Size::new(4, 6)));
    assert_eq!(show(&mut rig, &[&below, &cursor]), (Placement::Scanout("cursor"), true));
    let framebuffers = rig.device().framebuffers.len();
    cursor.destination = cursor.destination.moved(-2, 9);
    assert_eq!(show(&mut rig, &[&below, &cursor]), (Placement::Scanout("cursor"), false));
    assert_eq!(rig.device().shown[&PLANE].destination, Rect::new(-2, 9, CURSOR));
    assert_eq!(rig.device().framebuffers.len(), framebuffers);
    show(&mut rig, &[&below]);
    assert!(!rig.device().shown.contains_key(&PLANE));
}

#[test]
fn its_picture_is_turned_with_the_output() {
    let (mut rig, upright) = (with_a_cursor_plane(), cursor(Size::new(4, 6)));
    upright.image.write().unwrap().bytes()[..4].copy_from_slice(&[1, 2, 3, 4]);
    let (orientation, destination) = (Orientation::from(Rotation::Clockwise90), Rect::from_size(Size::new(6, 4)));
    show(&mut rig, &[&Layer { orientation, destination, ..upright }]);
    let device = rig.device();
    let buffer = &device.framebuffers[&device.shown[&PLANE].framebuffer.0].memory;
    assert_eq!(buffer.mapping().unwrap().bytes()[5 * 4..][..4], [1, 2, 3, 4]);
}

#[test]
fn one_that_is_too_large_or_refused_is_drawn() {
    for is_refused in [false, true] {
        let (mut rig, below) = (with_a_cursor_plane(), full_screen(MemoryKind::Memfd));
        show(&mut rig, &[&below, &cursor(CURSOR)]);
        rig.device().model.has_overlay = !is_refused;
        let other = cursor(Size::new(if is_refused { 4 } else { CURSOR.width + 1 }, 4));
        assert_eq!(show(&mut rig, &[&below, &other]), (Placement::Composited("not-dma-buf"), true));
        assert!(!rig.device().shown.contains_key(&PLANE));
    }
}
