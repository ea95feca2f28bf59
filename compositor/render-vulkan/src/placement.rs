//! Works out which shader draws a tile of a layer, where, and with what constants.
//!
//! A destination may be billions of pixels long, so it is cut to the frame here, in exact integers, and the shaders
//! count from a pixel that is on screen. Nothing here depends on damage or occlusion.

use bytemuck::{Pod, Zeroable};
use imagepipe_graphics::{Image, Layer, Rect};
use imagepipe_protocol::{Filter, ImageLayout};

use crate::reading::Reading;
use crate::yuv::Yuv;

/// Keeps the shaders' exact arithmetic within an `i32`.
const LARGEST_DENOMINATOR: i128 = 1 << 30;

/// The fragment shaders of `shaders/`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shader {
    Black,
    /// One texel as it is.
    RgbPlain,
    /// That, times the opacity.
    RgbUnscaled,
    /// The sampler filters. That is right only for premultiplied texels, and only if all of them may be seen.
    RgbSampled,
    RgbNearest,
    RgbLinear,
    YuvNearest,
    YuvLinear,
    /// These three read any image.
    GeneralNearest,
    GeneralLinear,
    Reduce,
}

/// The push constants of `shaders/layer.wgsl`. Pairs are along the image's x and y.
///
/// A fragment's *count* is how many pixels it is from the drawn pixel that is nearest the image's top left corner.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Constants {
    /// The count at the viewport's top left corner. For an unscaled layer it includes `start`, and so is the texel.
    corner: [f32; 2],
    /// What the viewport's width adds to that, and its height.
    across: [f32; 2],
    down: [f32; 2],
    opacity: f32,
    reading: Reading,
    /// A fragment's centre falls at `start + count × slope` in the texture.
    start: [f32; 2],
    slope: [f32; 2],
    /// The texels that may be read.
    first: [i32; 2],
    last: [i32; 2],
    /// The nearest texel is `start + (remainder + count × step) / denominator`, each rounded down.
    remainder: [i32; 2],
    /// For [`Shader::Reduce`], `step` is 1 along the axis that is reduced.
    step: [i32; 2],
    denominator: [i32; 2],
    yuv: Yuv,
}

/// A part of an image, in its stored pixels.
#[derive(Clone, Copy, Debug)]
pub struct TileArea {
    /// The tile draws the pixels whose centres fall in here.
    pub owned: Rect,
    /// What its textures hold: at least that, and the neighbours that filtering needs.
    pub held: Rect,
}

pub struct Placement {
    /// In the frame.
    pub area: Rect,
    pub shader: Shader,
    pub constants: Constants,
}

impl Placement {
    /// Puts the top left corner of a premultiplied texture on `area`, unscaled.
    pub fn one_to_one(area: Rect, opacity: f32) -> Self {
        let shader = if opacity < 1.0 { Shader::RgbUnscaled } else { Shader::RgbPlain };
        Self { area, shader, constants: Constants { opacity, ..Constants::upright(area) } }
    }

    /// Draws `window` of what `source` of a texture becomes when its side along `axis` is reduced to `length`. The
    /// texture holds an image's `layout`, or else premultiplied pixels.
    pub fn reducing(layout: Option<&ImageLayout>, source: Rect, axis: usize, length: u32, window: Rect) -> Self {
        let area = Rect::from_size(window.size());
        let (mut slope, mut step) = ([1.0; 2], [0; 2]);
        (slope[axis], step[axis]) = (f64::from([source.width(), source.height()][axis]) / f64::from(length), 1);
        let start = [0, 1].map(|at| spans(source)[at].0 as f64 + (spans(window)[at].0 as f64 + 0.5) * slope[at]);
        let (start, slope) = (start.map(|start| start as f32), slope.map(|slope| slope as f32));
        let Constants { across, down, .. } = Constants::upright(area);
        let constants = Constants { across, down, start, slope, step, ..Constants::reading(layout, source) };
        Self { area, shader: Shader::Reduce, constants }
    }
}

impl Constants {
    fn upright(area: Rect) -> Self {
        Self { across: [area.width() as f32, 0.0], down: [0.0, area.height() as f32], ..Self::zeroed() }
    }

    fn reading(layout: Option<&ImageLayout>, readable: Rect) -> Self {
        Self {
            first: [readable.left as i32, readable.top as i32],
            last: [readable.right as i32 - 1, readable.bottom as i32 - 1],
            reading: layout.map_or(Reading::PREMULTIPLIED, Reading::new),
            yuv: layout.and_then(Yuv::new).unwrap_or_else(Yuv::zeroed),
            ..Self::zeroed()
        }
    }
}

/// A stored column or row, and how much of a sample it makes up.
#[derive(Clone, Copy)]
pub struct Tap {
    pub texel: usize,
    pub weight: f32,
}

pub fn display_rect(image: &Image) -> Rect {
    image.layout().display_rect.into()
}

/// One of the image's axes. The destination's pixels are counted along it, whichever way it runs on screen.
#[derive(Clone, Copy)]
struct Axis {
    texels: i128,
    pixels: i128,
}

impl Axis {
    /// Along the image's x, and along its y.
    fn both(layer: &Layer) -> [Self; 2] {
        let (image, unturned) = (layer.source.size(), layer.orientation.size(layer.destination.size()));
        [(image.width, unturned.width), (image.height, unturned.height)]
            .map(|(texels, pixels)| Self { texels: texels.into(), pixels: pixels.into() })
    }

    /// The first pixel whose centre is in `texel` or beyond.
    fn first_pixel(self, texel: i64) -> i64 {
        (2 * self.pixels * i128::from(texel) + self.texels - 1).div_euclid(2 * self.texels) as i64
    }

    /// The texel that the pixel's centre is in, and how far in, out of `2 × pixels`.
    fn centre(self, pixel: i64) -> (i64, i128) {
        let numerator = (2 * i128::from(pixel) + 1) * self.texels;
        ((numerator / (2 * self.pixels)) as i64, numerator % (2 * self.pixels))
    }
}

/// `None` if none of the tile is in `window`, the part of the frame that the target holds. The tile holds an image's
/// `layout`, or else premultiplied pixels.
pub fn place(
    layer: &Layer,
    layout: Option<&ImageLayout>,
    tile: TileArea,
    window: Rect,
    hardware: bool,
) -> Option<Placement> {
    let (crop, turn, destination) = (layer.source, layer.orientation, layer.destination);
    let (unturned, axes) = (turn.size(destination.size()), Axis::both(layer));
    let owned = tile.owned.intersection(crop)?.moved(-crop.left, -crop.top);
    let (left, right) = (axes[0].first_pixel(owned.left), axes[0].first_pixel(owned.right));
    let (top, bottom) = (axes[1].first_pixel(owned.top), axes[1].first_pixel(owned.bottom));
    let whole = turn.rect(Rect { left, top, right, bottom }, unturned).moved(destination.left, destination.top);
    let area = whole.intersection(window)?;

    // A sampler knows nothing of the crop. In software it is also slower and coarser than four loads.
    let may_sample = hardware && crop.contains(tile.held);
    let shader = shader_for(layer, layout, may_sample);
    let readable = crop.intersection(tile.held)?.moved(-tile.held.left, -tile.held.top);
    let mut constants = Constants { opacity: layer.opacity, ..Constants::reading(layout, readable) };
    for (index, axis) in axes.into_iter().enumerate() {
        let (flipped, on_screen) = ([turn.flip_x, turn.flip_y][index], index ^ usize::from(turn.transpose));
        let near_end = |rect| if flipped { spans(rect)[on_screen].1 } else { spans(rect)[on_screen].0 };
        let (texel, remainder) = axis.centre((near_end(area) - near_end(destination)).abs());
        let texel = (texel + spans(crop)[index].0 - spans(tile.held)[index].0) as f64;
        constants.start[index] = texel as f32;
        match shader {
            Shader::RgbPlain | Shader::RgbUnscaled => constants.corner[index] = texel as f32,
            Shader::RgbNearest | Shader::YuvNearest | Shader::GeneralNearest => {
                // Past the largest denominator at most one texel's edge is on screen, and only the way to it matters.
                let denominator = (2 * axis.pixels).min(LARGEST_DENOMINATOR);
                constants.remainder[index] = (denominator - (2 * axis.pixels - remainder)).max(0) as i32;
                constants.step[index] = (2 * axis.texels) as i32;
                constants.denominator[index] = denominator as i32;
            }
            _ => {
                // A sampler's coordinates run from 0 to 1.
                let held = [tile.held.width(), tile.held.height()][index];
                let (unit, pixels) = (if shader == Shader::RgbSampled { held.into() } else { 1.0 }, axis.pixels as f64);
                constants.start[index] = ((texel + remainder as f64 / (2.0 * pixels)) / unit) as f32;
                constants.slope[index] = (axis.texels as f64 / pixels / unit) as f32;
            }
        }
        let length = [area.width(), area.height()][on_screen] as f32;
        let side = if on_screen == 0 { &mut constants.across } else { &mut constants.down };
        side[index] = if flipped { -length } else { length };
        constants.corner[index] += if flipped { length } else { 0.0 };
    }
    Some(Placement { area, shader, constants })
}

/// What each column of `area` samples, and each row. `area` is inside the layer's destination.
pub fn taps(layer: &Layer, area: Rect) -> [Vec<[Tap; 2]>; 2] {
    let (turn, crop) = (layer.orientation, spans(layer.source));
    [0, 1].map(|on_screen| {
        let index = on_screen ^ usize::from(turn.transpose);
        let (axis, (first, last)) = (Axis::both(layer)[index], crop[index]);
        let (start, end) = spans(layer.destination)[on_screen];
        let pixels = spans(area)[on_screen].0..=spans(area)[on_screen].1;
        let counted = pixels.map(|at| if [turn.flip_x, turn.flip_y][index] { end - at } else { at - start });
        let pairs = counted.map(|pixel| {
            let (texel, remainder) = axis.centre(pixel);
            let off_centre = (remainder - axis.pixels) as f32 / (2 * axis.pixels) as f32;
            let share = if layer.filter != Filter::Nearest { off_centre.abs() } else { 0.0 };
            [(texel, 1.0 - share), (texel + off_centre.signum() as i64, share)]
                .map(|(texel, weight)| Tap { texel: (first + texel).clamp(first, last) as usize, weight })
        });
        pairs.collect()
    })
}

/// The first and last column, and the first and last row.
fn spans(rect: Rect) -> [(i64, i64); 2] {
    [(rect.left, rect.right - 1), (rect.top, rect.bottom - 1)]
}

/// The plainest that is right.
fn shader_for(layer: &Layer, layout: Option<&ImageLayout>, may_sample: bool) -> Shader {
    let reading = layout.map_or(Reading::PREMULTIPLIED, Reading::new);
    let filtered = layer.is_scaled() && layer.filter != Filter::Nearest;
    let as_stored = reading == Reading::PREMULTIPLIED;
    match (layout.is_some_and(|layout| layout.pixel_format.is_yuv()), filtered) {
        (_, true) if reading.needs_general_shader() => Shader::GeneralLinear,
        (_, false) if reading.needs_general_shader() => Shader::GeneralNearest,
        (true, true) => Shader::YuvLinear,
        (true, false) => Shader::YuvNearest,
        (false, true) if as_stored && may_sample => Shader::RgbSampled,
        (false, true) => Shader::RgbLinear,
        (false, false) if as_stored && !layer.is_scaled() && layer.opacity >= 1.0 => Shader::RgbPlain,
        (false, false) if as_stored && !layer.is_scaled() => Shader::RgbUnscaled,
        (false, false) => Shader::RgbNearest,
    }
}
