//! The conversion from YUV, laid out as the end of the shaders' push constants.

use bytemuck::{Pod, Zeroable};
use imagepipe_protocol::ImageLayout;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Yuv {
    /// 1 if a texel holds the luma of two pixels.
    packed: u32,
    /// 1 if two columns share their chroma, and 2 more if two rows do.
    subsampling: u32,
    /// The code of a texel that reads as 1.
    largest_code: f32,
    luma_zero: f32,
    chroma_zero: f32,
    luma_gain: f32,
    v_to_red: f32,
    u_to_green: f32,
    v_to_green: f32,
    u_to_blue: f32,
}

impl Yuv {
    /// `None` for RGB.
    pub fn new(layout: &ImageLayout) -> Option<Self> {
        let (red, blue) = layout.color_space.luma_weights()?;
        let encoding = layout.encoding();
        let [luma, chroma, _] = encoding.colours().map(|field| encoding.planes()[field.plane]);
        let deep = encoding.colours()[0].bits > 8;
        // `unit` is how many codes one 8-bit code is worth.
        let (unit, largest_code) = if deep { (4.0, 65535.0 / 64.0) } else { (1.0, 255.0) };
        let (luma_zero, luma_span, chroma_span): (f64, f64, f64) = match layout.color_space.is_full_range() {
            true => (0.0, 256.0 * unit - 1.0, 256.0 * unit - 1.0),
            false => (16.0 * unit, 219.0 * unit, 224.0 * unit),
        };
        let (v_to_red, u_to_blue) = (2.0 * (1.0 - red) / chroma_span, 2.0 * (1.0 - blue) / chroma_span);
        let green = 1.0 - red - blue;
        Some(Self {
            packed: luma.block_width - 1,
            subsampling: (chroma.block_width - 1) | ((chroma.block_height - 1) << 1),
            largest_code,
            luma_zero: luma_zero as f32,
            chroma_zero: (128.0 * unit) as f32,
            luma_gain: luma_span.recip() as f32,
            v_to_red: v_to_red as f32,
            u_to_green: (-u_to_blue * blue / green) as f32,
            v_to_green: (-v_to_red * red / green) as f32,
            u_to_blue: u_to_blue as f32,
        })
    }

    /// What the shaders make of luma, U and V.
    pub fn to_rgba(self, codes: [u16; 3]) -> [f32; 4] {
        let [luma, u, v] = codes.map(f32::from);
        let (luma, u, v) = ((luma - self.luma_zero) * self.luma_gain, u - self.chroma_zero, v - self.chroma_zero);
        let [red, green, blue] = [v * self.v_to_red, u * self.u_to_green + v * self.v_to_green, u * self.u_to_blue];
        [luma + red, luma + green, luma + blue, 1.0].map(|value| value.clamp(0.0, 1.0))
    }
}
