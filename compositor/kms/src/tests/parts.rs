//! Plain images, planes, modes and connectors, for tests to vary.

use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{AllocationRequest, Image, ImageRequest, Memory, Size};
use imagepipe_os::memfd;
use imagepipe_protocol::{ImageFormat, MemoryKind, Modifier, PixelFormat, Rotation, Usage};

use crate::card::*;

pub const SCREEN: Size = Size::new(64, 48);
pub const INTERVAL: Duration = Duration::from_millis(10);

/// Its memory only claims to be a DMA-BUF, which is enough while nobody reads it.
pub fn image(format: &ImageFormat, kind: MemoryKind) -> Arc<Image> {
    let memory = Memory::new(memfd::create("test", 1 << 16).unwrap(), kind).unwrap();
    Image::new(format, None, vec![Arc::new(memory)]).unwrap()
}

pub fn plane(id: u32, kind: PlaneKind, crtcs: &[u32]) -> Plane {
    Plane {
        id: PlaneId(id),
        kind,
        possible_crtcs: crtcs.iter().copied().map(CrtcId).collect(),
        crtc: None,
        formats: vec![(PixelFormat::XRGB8888, Modifier::LINEAR), (PixelFormat::ARGB8888, Modifier::LINEAR)],
        has_opacity: false,
        blends_non_premultiplied: false,
        color_spaces: Vec::new(),
        zpos: if kind == PlaneKind::Primary { 0..=0 } else { 1..=1 },
        fixed_layout: None,
    }
}

pub fn mode(size: Size, interval: Duration) -> DisplayMode {
    DisplayMode { size, interval, rate_is_assumed: false, blanking: Duration::ZERO, interlaced: false, timings: None }
}

pub fn connector(id: u32, name: &str, crtcs: &[u32]) -> Connector {
    Connector {
        id: ConnectorId(id),
        name: name.into(),
        is_display: true,
        is_doubtful: false,
        lacks_edid: false,
        rotation: Rotation::None,
        modes: vec![mode(SCREEN, INTERVAL), mode(SCREEN, 2 * INTERVAL), mode(Size::new(32, 24), INTERVAL)],
        possible_crtcs: crtcs.iter().copied().map(CrtcId).collect(),
        crtc: None,
        adaptive_sync: false,
        link_failed: false,
    }
}

/// For one 64x64 image.
pub fn request(usage: &[Usage], allows_memfd: bool, modifiers: &[Modifier]) -> AllocationRequest {
    let image = ImageRequest {
        pixel_format: PixelFormat::XRGB8888,
        size: Size::new(64, 64),
        modifiers: modifiers.into(),
        linear_planes: Vec::new(),
        bytes_per_row: 256..=256,
        bytes_per_row_divisor: 1,
    };
    AllocationRequest {
        count: 1,
        usage: usage.into(),
        size_bytes: 1 << 14,
        min_size_bytes: 0,
        image: Some(image),
        allows_memfd,
    }
}
