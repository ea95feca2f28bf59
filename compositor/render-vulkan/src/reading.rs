//! What the shaders must do to an image's texels to get premultiplied sRGB, beside decoding YUV.

use bytemuck::{Pod, Zeroable};
use imagepipe_protocol::encoding::Encoding;
use imagepipe_protocol::{AlphaFormat, ImageLayout, Primaries, Transfer};

// As in `shaders/layer.wgsl`.
const STRAIGHT_ALPHA: u32 = 1;
const THREE_TEXELS: u32 = 2;
const BLUE_FIRST: u32 = 4;
/// No shader asks, but only the general ones make them finite.
const FLOATS: u32 = 8;
const TRANSFER_SHIFT: u32 = 4;
const PRIMARIES_SHIFT: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Reading(u32);

impl Reading {
    pub const PREMULTIPLIED: Self = Self(0);

    pub fn new(layout: &ImageLayout) -> Self {
        let texels = match layout.encoding() {
            Encoding::Rgb888 { red_first: true } => THREE_TEXELS,
            Encoding::Rgb888 { red_first: false } => THREE_TEXELS | BLUE_FIRST,
            Encoding::RgbaHalf => FLOATS,
            _ => 0,
        };
        let alpha = if layout.alpha_format == AlphaFormat::NonPremultiplied { STRAIGHT_ALPHA } else { 0 };
        // As in `shaders/colour.wgsl`.
        let transfer = match layout.transfer {
            Transfer::Linear => 1,
            Transfer::Pq => 2,
            Transfer::Hlg => 3,
            _ => 0,
        };
        let primaries = match layout.primaries {
            Primaries::DisplayP3 => 1,
            Primaries::Bt2020 => 2,
            _ => 0,
        };
        Self(texels | alpha | (transfer << TRANSFER_SHIFT) | (primaries << PRIMARIES_SHIFT))
    }

    pub fn needs_general_shader(self) -> bool {
        self.0 & !STRAIGHT_ALPHA != 0
    }
}
