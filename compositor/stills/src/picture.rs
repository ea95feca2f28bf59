//! Reads a file, going by its contents and not its name.

use std::io::{Cursor, Read};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use image::codecs::gif::GifDecoder;
use image::codecs::webp::WebPDecoder;
use image::metadata::{LoopCount, Orientation};
use image::{AnimationDecoder, DynamicImage, Frames, ImageDecoder, ImageError, ImageFormat, ImageReader, Limits};

use crate::bitmap::Bitmap;
use crate::color::Colors;
use crate::guard::{Budget, without_panic};
use crate::jpeg;
use crate::resample::shrunk;

/// Browsers take a delay this short to mean that the author gave none, and pictures are made to suit them.
const NO_DELAY: Duration = Duration::from_millis(10);
const USUAL_DELAY: Duration = Duration::from_millis(100);
const GIF_TRAILER: u8 = b';';

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// In bytes, for the file and for decoding it.
    pub memory_limit: u64,
    /// Takes the values as sRGB, whatever the file says.
    pub unconverted: bool,
    /// A picture with a longer side, or with more pixels, is shrunk.
    pub longest_side: u32,
    pub most_pixels: u64,
}

pub struct Picture {
    /// All there is, or an animation's first frame.
    pub first: Bitmap,
    pub animation: Option<Animation>,
}

/// It is decoded anew each time round, so its length costs no memory.
pub struct Animation {
    /// How many times it plays; `None` is for ever.
    pub plays: Option<u32>,
    file: Vec<u8>,
    format: ImageFormat,
    finish: Finish,
}

/// What is done to decoded pixels.
struct Finish {
    orientation: Orientation,
    colors: Colors,
    options: Options,
}

impl Picture {
    pub fn read(mut input: impl Read, options: Options) -> anyhow::Result<Self> {
        let mut file = Vec::new();
        input.by_ref().take(16).read_to_end(&mut file)?;
        let format = match image::guess_format(&file) {
            Ok(format @ (ImageFormat::Png | ImageFormat::Jpeg | ImageFormat::Gif | ImageFormat::WebP)) => format,
            _ if file.is_empty() => bail!("it is empty"),
            _ => bail!("it is not a PNG, JPEG, WebP or GIF"),
        };
        let limit = options.memory_limit;
        input.take(limit).read_to_end(&mut file)?;
        let budget = Budget { limit, file_bytes: file.len() as u64 };
        ensure!(budget.file_bytes < limit, "it is too large: the file passes --memory-limit, {} MiB", limit >> 20);
        without_panic(|| match format {
            ImageFormat::Jpeg => read_jpeg(&file, budget, options),
            _ => read_other(file, format, budget, options),
        })
    }
}

fn read_jpeg(file: &[u8], budget: Budget, options: Options) -> anyhow::Result<Picture> {
    let header = jpeg::Header::read(file)?;
    budget.admit(header.size, header.sampling.len().min(4) as u8)?;
    let orientation = header.exif.and_then(Orientation::from_exif_chunk).unwrap_or(Orientation::NoTransforms);
    let finish = Finish::new(orientation, || Colors::of_icc(header.profile().as_deref()), options);
    let inks = finish.colors.inks().filter(|_| header.sampling.len() == 4);
    Ok(Picture { first: finish.apply(jpeg::decode(file, &header, inks.as_ref())?)?, animation: None })
}

fn read_other(mut file: Vec<u8>, format: ImageFormat, budget: Budget, options: Options) -> anyhow::Result<Picture> {
    if format == ImageFormat::Gif {
        // Many whole files lack it.
        file.push(GIF_TRAILER);
    }
    let mut reader = ImageReader::with_format(Cursor::new(&file), format);
    reader.limits(limits(options));
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    budget.admit(decoder.dimensions(), decoder.color_type().bytes_per_pixel())?;
    let (orientation, profile) = (decoder.orientation().map_err(damaged)?, decoder.icc_profile().ok().flatten());
    let colors = || match format {
        ImageFormat::Png => png::Decoder::new(Cursor::new(&file))
            .read_info()
            .map_or_else(|_| Colors::default(), |png| Colors::of_png(png.info())),
        _ => Colors::of_icc(profile.as_deref()),
    };
    let finish = Finish::new(orientation, colors, options);
    let first = finish.apply(DynamicImage::from_decoder(decoder).map_err(damaged)?)?;
    let animated = animate(&file, format, options)?.and_then(|(plays, mut frames)| frames.nth(1).map(|_| plays));
    Ok(Picture { first, animation: animated.map(|plays| Animation { plays, file, format, finish }) })
}

/// How many times it plays, and its frames, if the format has any.
fn animate(file: &[u8], format: ImageFormat, options: Options) -> anyhow::Result<Option<(Option<u32>, Frames<'_>)>> {
    let finite = |count| if let LoopCount::Finite(count) = count { Some(count.get()) } else { None };
    Ok(match format {
        ImageFormat::Gif => {
            let mut gif = GifDecoder::new(Cursor::new(file)).map_err(damaged)?;
            gif.set_limits(limits(options)).map_err(damaged)?;
            // A GIF counts its repeats. The decoder says "for ever" also of one that has no count, and so plays once.
            let has_count = file.windows(11).any(|name| name == b"NETSCAPE2.0");
            let plays = if has_count { finite(gif.loop_count()).map(|repeats| repeats + 1) } else { Some(1) };
            Some((plays, gif.into_frames()))
        }
        ImageFormat::WebP => {
            let webp = WebPDecoder::new(Cursor::new(file)).map_err(damaged)?;
            webp.has_animation().then(|| (finite(webp.loop_count()), webp.into_frames()))
        }
        _ => None,
    })
}

impl Animation {
    /// One time round: each frame, and how long it stays.
    pub fn frames(&self) -> anyhow::Result<impl Iterator<Item = anyhow::Result<(Bitmap, Duration)>>> {
        let (_, mut frames) = animate(&self.file, self.format, self.finish.options)?.context("it has no frames")?;
        let mut next = move || {
            let Some(frame) = frames.next().transpose().map_err(damaged)? else { return Ok(None) };
            let delay = Some(frame.delay().into()).filter(|&delay| delay > NO_DELAY).unwrap_or(USUAL_DELAY);
            Ok(Some((self.finish.apply(frame.into_buffer().into())?, delay)))
        };
        Ok(std::iter::from_fn(move || without_panic(&mut next).transpose()))
    }
}

impl Finish {
    fn new(orientation: Orientation, colors: impl FnOnce() -> Colors, options: Options) -> Self {
        let colors = if options.unconverted { None } else { without_panic(|| Ok(colors())).ok() };
        Self { orientation, colors: colors.unwrap_or_default(), options }
    }

    fn apply(&self, mut picture: DynamicImage) -> anyhow::Result<Bitmap> {
        picture.apply_orientation(self.orientation);
        let bitmap = Bitmap::new(self.colors.to_srgb(picture)?, self.colors.hdr);
        Ok(shrunk(bitmap, self.options.longest_side, self.options.most_pixels))
    }
}

fn limits(options: Options) -> Limits {
    let mut limits = Limits::no_limits();
    limits.max_alloc = Some(options.memory_limit);
    limits
}

/// Only its text, since that already has its cause's.
fn damaged(error: ImageError) -> anyhow::Error {
    match error {
        ImageError::Limits(_) => anyhow!("it is too large to decode within --memory-limit"),
        error => anyhow!("it is damaged or cut off ({error})"),
    }
}
