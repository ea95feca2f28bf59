use std::io::{Cursor, Read};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader, Limits};
use imagepipe_sdk::{AlphaFormat, ErrorKind, PixelFormat};
use imagepipe_sdk::{Swapchain, SwapchainConfig};

use crate::arguments::Target;
use crate::console::open_input;
use crate::placement::Placement;

#[derive(Debug, clap::Args)]
pub struct ShowArgs {
    /// A PNG or JPEG, or - for standard input
    #[arg(value_name = "IMAGE")]
    file: PathBuf,
    /// Exit as soon as a refresh has taken the picture, which is what a frame test wants
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(args: &ShowArgs) -> anyhow::Result<()> {
    let (name, input) = open_input(&args.file)?;
    let picture = load(input).with_context(|| format!("cannot read {name}"))?;
    let alpha = if picture.color().has_alpha() { AlphaFormat::NonPremultiplied } else { AlphaFormat::Opaque };
    let picture = picture.into_rgba8();
    let config = SwapchainConfig::new(picture.width(), picture.height()).image_count(2);
    let mut swapchain =
        Swapchain::new(args.target.connect()?, config.pixel_format(PixelFormat::ARGB8888).alpha_format(alpha))?;
    swapchain.set_layer(&args.placement.changes(&args.file))?;
    let mut frame = swapchain.acquire()?;
    frame.fill(|x, y| {
        let [red, green, blue, alpha] = picture.get_pixel(x, y).0;
        [blue, green, red, alpha]
    });
    drop(picture);
    frame.present()?.wait()?;
    match swapchain.sleep(if args.once { Duration::ZERO } else { Duration::MAX }) {
        Err(error) if error.kind() != Some(ErrorKind::ShuttingDown) => Err(error.into()),
        _ => Ok(()),
    }
}

/// Goes by the contents, not the extension, and turns the picture as its EXIF data says.
pub fn load(mut input: impl Read) -> anyhow::Result<DynamicImage> {
    let mut bytes = Vec::new();
    input.by_ref().take(16).read_to_end(&mut bytes)?;
    let format = image::guess_format(&bytes).ok().filter(ImageFormat::reading_enabled);
    let format = format.context(if bytes.is_empty() { "it is empty" } else { "it is neither a PNG nor a JPEG" })?;
    input.read_to_end(&mut bytes)?;
    ensure!(format != ImageFormat::Jpeg || !is_cut_off(&bytes), "it is cut off");
    let mut decoder = ImageReader::with_format(Cursor::new(bytes), format).into_decoder()?;
    Limits::default().reserve(decoder.total_bytes()).context("it is too large")?;
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    Ok(picture)
}

/// The decoder would make up the rest of a JPEG. Segments are stepped over, since a thumbnail has an end of its own.
fn is_cut_off(jpeg: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];
    let mut rest = &jpeg[2..];
    while let &[0xff, marker, high, low, ..] = rest
        && ![START_OF_SCAN, 0xff].contains(&marker)
    {
        rest = rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default();
    }
    !rest.windows(2).any(|pair| pair == END_OF_IMAGE)
}
