//! Reads the configuration's splash pictures.

use std::path::Path;
use std::sync::Arc;

use imagepipe_engine::{Config, Splashes};
use imagepipe_graphics::{Image, Size};
use imagepipe_protocol::{AlphaFormat, PixelFormat};
use tracing::warn;

/// A picture that cannot be read is passed over, since a screen without one is better than no screen.
pub fn load(config: &Config) -> Splashes {
    let pictures = config.outputs.iter().filter_map(|output| {
        let (name, path) = (output.name(), output.splash.as_ref()?);
        let warn = |error: &_| warn!("{name} has no splash: cannot read {}: {error:#}", path.display());
        Some((name.to_owned(), read(path).inspect_err(warn).ok()?))
    });
    pictures.collect()
}

fn read(path: &Path) -> anyhow::Result<Arc<Image>> {
    let picture = imagepipe_tools::show::load(std::fs::File::open(path)?)?.into_rgba8();
    let canvas = Image::canvas(Size::new(picture.width(), picture.height()))?;
    let stride = canvas.layout().planes[0].stride as usize;
    for (to, from) in canvas.write()?.bytes().chunks_mut(stride).zip(picture.chunks(picture.width() as usize * 4)) {
        to[..from.len()].copy_from_slice(from);
    }
    let format = canvas.layout().to_format().pixel_format(PixelFormat::ABGR8888);
    Ok(Image::new(&format.alpha_format(AlphaFormat::NonPremultiplied), None, canvas.memory().to_vec())?)
}
