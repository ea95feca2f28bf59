//! The cursor that a client has asked for.

use imagepipe_sdk::{Buffer, Cursor, PixelFormat};
use smithay::input::pointer::{CursorImageStatus, CursorImageSurfaceData};
use smithay::wayland::compositor::with_states;

use crate::picture::{Image, Memory};
use crate::surface::Surfaces;

/// The compositor's arrow stands in for one that is too large, or not of wl_shm's ARGB.
pub fn of(status: &CursorImageStatus, surfaces: &Surfaces) -> Cursor {
    let surface = match status {
        CursorImageStatus::Hidden => return Cursor::Hidden,
        CursorImageStatus::Named(_) => return Cursor::Arrow,
        CursorImageStatus::Surface(surface) => surface,
    };
    let Some(content) = surfaces.content(surface) else { return Cursor::Hidden };
    let hotspot = with_states(surface, |states| {
        states.data_map.get::<CursorImageSurfaceData>().and_then(|data| Some(data.lock().ok()?.hotspot))
    });
    let hotspot = hotspot.unwrap_or_default();
    picture(&content.picture.image, (hotspot.x, hotspot.y)).unwrap_or_default()
}

fn picture(image: &Image, (x, y): (i32, i32)) -> Option<Cursor> {
    let (Memory::Ours(memfd), format) = (&image.memory, &image.format) else { return None };
    let (width, height) = format.coded_width.zip(format.coded_height)?;
    if width.max(height) > Cursor::LONGEST_SIDE || format.pixel_format != Some(PixelFormat::ARGB8888) {
        return None;
    }
    let bytes = Buffer::from_fd(memfd.try_clone().ok()?).ok()?.view().ok()?.to_vec();
    let pixels = bytes.chunks(format.bytes_per_row? as usize).flat_map(|row| &row[..width as usize * 4]).copied();
    let within = |spot: i32, side: u32| (spot.max(0) as u32).min(side - 1);
    Some(Cursor::Picture {
        size: (width, height),
        hotspot: (within(x, width), within(y, height)),
        pixels: pixels.collect(),
    })
}
