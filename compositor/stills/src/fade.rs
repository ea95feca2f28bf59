//! Cross-fades, mixed into one image.
//!
//! Two layers cannot do it. Where the pictures overlap, the lower must stay solid or the mix dims; where only the lower
//! lies, as beside a narrower picture or behind a clear one, it must fade. Premultiplied pixels mix rightly everywhere.

use crate::bitmap::{Alpha, Bitmap};
use crate::resample::{Axis, resample};

/// Those of an 8K screen. A larger fade could not be mixed in time.
const MOST_PIXELS: u64 = 7680 * 4320;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Fill,
    Contain,
    Cover,
    /// At its own size, at the screen's top left.
    Corner,
}

/// Where the compositor puts each picture, before it turns the layer.
#[derive(Clone, Copy, Debug)]
pub struct Zone {
    pub size: (u32, u32),
    pub fit: Fit,
    /// Across and down: whether the turn makes that axis run leftwards or upwards on the screen.
    pub is_reversed: [bool; 2],
    pub is_nearest: bool,
}

/// Two pictures as they lie in a zone.
pub struct Fade {
    from: Vec<u8>,
    to: Vec<u8>,
    mixed: Bitmap,
}

impl Fade {
    /// `None` if they cannot be mixed.
    pub fn new(from: &Bitmap, to: &Bitmap, zone: Zone) -> Option<Self> {
        let (width, height) = zone.size;
        if from.hdr != to.hdr || u64::from(width) * u64::from(height) > MOST_PIXELS {
            return None;
        }
        let [from_bytes, to_bytes] = [from, to].map(|picture| zone.draw(picture));
        let is_opaque = |bytes: &[u8]| bytes.as_chunks::<4>().0.iter().all(|pixel| pixel[3] == u8::MAX);
        let alpha = if is_opaque(&from_bytes) && is_opaque(&to_bytes) { Alpha::Opaque } else { Alpha::Premultiplied };
        let mixed = Bitmap { width, height, bytes: vec![0; to_bytes.len()], alpha, hdr: to.hdr };
        Some(Self { from: from_bytes, to: to_bytes, mixed })
    }

    /// `progress` goes from 0 to 1.
    pub fn at(&mut self, progress: f64) -> &Bitmap {
        let weight = (progress.clamp(0.0, 1.0) * 256.0).round() as u16;
        for ((mixed, &from), &to) in self.mixed.bytes.iter_mut().zip(&self.from).zip(&self.to) {
            *mixed = ((u16::from(from) * (256 - weight) + u16::from(to) * weight + 128) >> 8) as u8;
        }
        &self.mixed
    }
}

impl Zone {
    /// The zone's premultiplied pixels, which are clear where the picture is not.
    fn draw(self, picture: &Bitmap) -> Vec<u8> {
        let (width, height) = self.scaled_size(picture);
        let (left, across) = self.place(width, self.size.0, self.is_reversed[0]);
        let (top, down) = self.place(height, self.size.1, self.is_reversed[1]);
        let (row_bytes, drawn) = (4 * self.size.0 as usize, 4 * left..4 * (left + across.window.len()));
        let mut bytes = vec![0; row_bytes * self.size.1 as usize];
        let rows = bytes.chunks_mut(row_bytes).skip(top).map(|row| &mut row[drawn.clone()]);
        resample(picture, [across, down], self.is_nearest, rows);
        bytes
    }

    fn scaled_size(self, picture: &Bitmap) -> (u32, u32) {
        let [across, down, width, height] = [picture.width, picture.height, self.size.0, self.size.1].map(u64::from);
        let scale = |length: u64, top: u64, bottom: u64| ((length * top + bottom / 2) / bottom).max(1) as u32;
        let is_wider = across * height >= down * width;
        match self.fit {
            Fit::Fill => self.size,
            Fit::Corner => (picture.width, picture.height),
            fit if is_wider == (fit == Fit::Contain) => (self.size.0, scale(width, down, across)),
            _ => (scale(height, across, down), self.size.1),
        }
    }

    /// Where a picture of this length starts in the room, and the part of it that lies inside.
    fn place(self, length: u32, room: u32, is_reversed: bool) -> (usize, Axis) {
        let spare = i64::from(room) - i64::from(length);
        let on_screen = if self.fit == Fit::Corner { 0 } else { spare.div_euclid(2) };
        let margin = if is_reversed { spare - on_screen } else { on_screen };
        let hidden = (-margin).max(0) as u32;
        (margin.max(0) as usize, Axis { length, window: hidden..hidden + length.min(room) })
    }
}
