//! JPEG, with two decoders.
//!
//! zune-jpeg is fast, and people's goldens have its very pixels, but it makes garbage of several rare layouts and of
//! damaged data without a word. So it is trusted alone only with the layouts that cameras and editors write. For any
//! other file jpeg-decoder says what the picture is, and zune-jpeg's pixels are kept if they are that picture.

mod header;

use std::io::Read;

use anyhow::{Context, anyhow, bail};
use image::{DynamicImage, GrayImage, RgbImage};
use jpeg_decoder::PixelFormat;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

pub use self::header::Header;
use crate::color::Inks;
use crate::guard::without_panic;

/// The most that two right decoders' rounding sets them apart.
const ROUNDING: u8 = 8;
/// The start of a Motion JPEG frame, for which a decoder supplies the standard Huffman tables.
const MOTION_JPEG: &[u8] = b"\xff\xd8\xff\xe0\x00\x07AVI1\0";

pub fn decode(jpeg: &[u8], header: &Header<'_>, inks: Option<&Inks>) -> anyhow::Result<DynamicImage> {
    if inks.is_none()
        && is_ordinary(header)
        && let Ok(picture) = decode_fast(jpeg, header, true)
    {
        return Ok(picture);
    }
    let careful = without_panic(|| decode_carefully(jpeg, header, inks));
    let agrees = |fast: &DynamicImage| careful.as_ref().is_ok_and(|careful| are_alike(fast, careful));
    match decode_fast(jpeg, header, false).ok().filter(agrees) {
        Some(fast) => Ok(fast),
        None if is_beyond_both(header) => {
            bail!("a sampling factor of 2 beside one of 4 cannot be read in several scans")
        }
        None => careful,
    }
}

fn is_ordinary(header: &Header<'_>) -> bool {
    let has_usual_sampling = match header.sampling.as_slice() {
        [[1 | 2, 1 | 2], others @ ..] => others.iter().all(|&factors| factors == [1, 1]),
        _ => false,
    };
    has_usual_sampling && header.has_huffman_tables && (header.is_progressive || header.is_interleaved)
}

/// jpeg-decoder miscounts the blocks of such a component when it has a scan to itself.
fn is_beyond_both(header: &Header<'_>) -> bool {
    let has = |axis: usize, factor| header.sampling.iter().any(|factors| factors[axis] == factor);
    (header.is_progressive || !header.is_interleaved) && (0..2).any(|axis| has(axis, 2) && has(axis, 4))
}

/// The last row and column do not count: there, decoders differ on whether to use the chroma of the padding.
fn are_alike(first: &DynamicImage, second: &DynamicImage) -> bool {
    if first.color() != second.color() {
        return false;
    }
    let pixel_bytes = usize::from(first.color().bytes_per_pixel());
    let row_bytes = first.width() as usize * pixel_bytes;
    let counted = |length: u32| (length as usize - 1).max(1);
    let rows = first.as_bytes().chunks(row_bytes).zip(second.as_bytes().chunks(row_bytes));
    rows.take(counted(first.height())).all(|(a, b)| {
        a.iter().zip(b).take(counted(first.width()) * pixel_bytes).all(|(a, b)| a.abs_diff(*b) <= ROUNDING)
    })
}

fn decode_fast(jpeg: &[u8], header: &Header<'_>, is_strict: bool) -> anyhow::Result<DynamicImage> {
    let is_grey = header.sampling.len() == 1;
    let options = DecoderOptions::default()
        .set_strict_mode(is_strict)
        .set_max_width(header.size.0 as usize)
        .set_max_height(header.size.1 as usize)
        .jpeg_set_out_colorspace(if is_grey { ColorSpace::Luma } else { ColorSpace::RGB });
    let mut decoder = zune_jpeg::JpegDecoder::new_with_options(ZCursor::new(jpeg), options);
    without_panic(|| picture_of(decoder.decode()?, header, is_grey))
}

fn decode_carefully(jpeg: &[u8], header: &Header<'_>, inks: Option<&Inks>) -> anyhow::Result<DynamicImage> {
    let start = if header.has_huffman_tables { &jpeg[..2] } else { MOTION_JPEG };
    let mut decoder = jpeg_decoder::Decoder::new(start.chain(&jpeg[2..]));
    let samples = decoder.decode().map_err(|error| anyhow!("it is damaged, or cannot be read ({error})"))?;
    match (decoder.info().map(|info| info.pixel_format), inks) {
        (Some(PixelFormat::CMYK32), Some(inks)) => picture_of(inks.to_srgb(&samples)?, header, false),
        (Some(PixelFormat::CMYK32), None) => picture_of(plain_inks(&samples), header, false),
        (format, _) => picture_of(samples, header, format == Some(PixelFormat::L8)),
    }
}

fn plain_inks(cmyk: &[u8]) -> Vec<u8> {
    let light = |ink: u8, black: u8| ((u16::from(!ink) * u16::from(!black) + 127) / 255) as u8;
    cmyk.as_chunks().0.iter().flat_map(|&[c, m, y, k]| [light(c, k), light(m, k), light(y, k)]).collect()
}

fn picture_of(samples: Vec<u8>, header: &Header<'_>, is_grey: bool) -> anyhow::Result<DynamicImage> {
    let (width, height) = header.size;
    let picture = match is_grey {
        true => GrayImage::from_raw(width, height, samples).map(Into::into),
        false => RgbImage::from_raw(width, height, samples).map(Into::into),
    };
    picture.context("it is damaged: it has fewer pixels than its header says")
}
