//! Pixels like a photograph's: broad shapes, fine detail and grain. No two neighbours need be equal, and a translucent
//! picture is nowhere clear or solid, so no renderer can take a short cut.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use imagepipe_graphics::{Frame, Image, Layer, LayerId, Memory, Rect, Size};
use imagepipe_os::mapping::Mapping;
use imagepipe_sdk::{AlphaFormat, ColorSpace, ImageFormat, PixelFormat};

pub const SCREEN: Size = Size::new(1920, 1080);

/// A tightly packed image.
pub struct Picture {
    pub format: ImageFormat,
    pub bytes: Vec<u8>,
}

/// One channel, from 0 to 1.
fn channel(size: Size, seed: u32) -> Vec<f32> {
    let phase = seed as f32;
    let wave = |at: u32, rate: f32| (at as f32 * rate * (1.0 + phase % 5.0 / 7.0) + phase).sin();
    let profile = |length, rate: f32| (0..length).map(|at| (wave(at, rate), wave(at, rate * 19.0))).collect::<Vec<_>>();
    let (columns, rows) = (profile(size.width, 0.007), profile(size.height, 0.011));
    let mut state = seed.wrapping_mul(0x9e37_79b9);
    let pairs = rows.iter().flat_map(|row| columns.iter().map(move |column| (row, column)));
    let level = |(row, column): (&(f32, f32), &(f32, f32))| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        0.46 + 0.3 * row.0 * column.0 + 0.1 * row.1 * column.1 + 0.08 * (state >> 8) as f32 / (1 << 24) as f32
    };
    pairs.map(level).collect()
}

impl Picture {
    pub fn opaque(size: Size, seed: u32) -> Self {
        Self::rgb(size, seed, PixelFormat::XRGB8888, &vec![1.0; Rect::from_size(size).area() as usize])
    }

    pub fn translucent(size: Size, seed: u32) -> Self {
        let Self { format, bytes } = Self::rgb(size, seed, PixelFormat::ARGB8888, &channel(size, seed * 4 + 3));
        Self { format: format.alpha_format(AlphaFormat::Premultiplied), bytes }
    }

    fn rgb(size: Size, seed: u32, format: PixelFormat, alpha: &[f32]) -> Self {
        let [blue, green, red] = [0, 1, 2].map(|index| channel(size, seed * 4 + index));
        let pixel = |at: usize| [blue[at], green[at], red[at], 1.0].map(|level| (level * alpha[at] * 255.0) as u8);
        let bytes = (0..alpha.len()).flat_map(pixel).collect();
        Self { format: ImageFormat::new(size.width, size.height).pixel_format(format), bytes }
    }

    /// Limited-range BT.709.
    pub fn nv12(size: Size, seed: u32) -> Self {
        let [u, v] = [1, 2].map(|index| channel(Size::new(size.width / 2, size.height / 2), seed * 4 + index));
        let luma = channel(size, seed * 4).into_iter().map(|level| (16.0 + level * 219.0) as u8);
        let chroma = u.into_iter().zip(v).flat_map(<[f32; 2]>::from).map(|level| (72.0 + level * 112.0) as u8);
        let format = ImageFormat::new(size.width, size.height).pixel_format(PixelFormat::NV12);
        Self { format, bytes: luma.chain(chroma).collect() }
    }

    /// The same codes with two more bits, as limited-range BT.2020.
    pub fn p010(size: Size, seed: u32) -> Self {
        let Self { format, bytes } = Self::nv12(size, seed);
        let format = format.pixel_format(PixelFormat::P010).color_space(ColorSpace::Rec2020);
        Self { format, bytes: bytes.iter().zip(0u32..).flat_map(|(&high, at)| [((at % 3) << 6) as u8, high]).collect() }
    }

    /// One opaque and three translucent ones, each the size of the screen.
    pub fn four_layers() -> Vec<Self> {
        std::iter::once(Self::opaque(SCREEN, 0)).chain((1..4).map(|seed| Self::translucent(SCREEN, seed))).collect()
    }

    /// In a memfd, stretched over the screen.
    fn layer(&self, id: u64) -> Result<Layer> {
        let memory = Memory::allocate("picture", self.bytes.len() as u64)?;
        Mapping::read_write(&memory, memory.size())?.bytes_mut().context("not writable")?.copy_from_slice(&self.bytes);
        Ok(Layer::new(LayerId(id), Image::new(&self.format, None, vec![Arc::new(memory)])?, Rect::from_size(SCREEN)))
    }
}

pub fn frame_of(pictures: &[Picture]) -> Result<Frame> {
    Ok(Frame::new(
        SCREEN,
        pictures.iter().zip(0..).map(|(picture, id)| picture.layer(id)).collect::<Result<_>>()?,
        true,
    ))
}

/// Makes sure that two `XR24` pictures are alike, so that both sides of a comparison did the same work.
pub fn check_alike(ours: &[u8], theirs: &[u8], tolerance: u8) -> Result<()> {
    ensure!(ours.len() == theirs.len() && ours.iter().step_by(4).any(|&blue| blue != ours[0]), "nothing was drawn");
    let colours = ours.iter().zip(theirs).enumerate().filter(|(index, _)| index % 4 != 3);
    let worst = colours.map(|(_, (ours, theirs))| ours.abs_diff(*theirs)).max().unwrap_or(0);
    ensure!(worst <= tolerance, "the two pictures differ by up to {worst}, and {tolerance} is allowed");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_translucent_picture_is_premultiplied_and_offers_no_short_cut() {
        let Picture { bytes, .. } = Picture::translucent(Size::new(900, 600), 1);
        let pixels = bytes.as_chunks::<4>().0;
        assert!(pixels.iter().all(|pixel| (1..255).contains(&pixel[3]) && pixel.iter().max() == Some(&pixel[3])));
        assert!(pixels.windows(2).filter(|pair| pair[0] == pair[1]).count() < pixels.len() / 100);
    }

    #[test]
    fn different_or_blank_pictures_are_not_alike() {
        let [first, second] = [1, 2].map(|seed| Picture::opaque(Size::new(64, 64), seed).bytes);
        assert!(check_alike(&first, &first, 0).is_ok());
        assert!(check_alike(&first, &second, 8).is_err() && check_alike(&[0; 64], &[0; 64], 8).is_err());
    }
}
