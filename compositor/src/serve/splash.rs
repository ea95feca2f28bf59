//! Reads the configuration's splash pictures.

use std::path::Path;
use std::sync::Arc;

use imagepipe_engine::{Config, Splashes};
use imagepipe_graphics::{Image, Size};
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
    let (picture, config) = imagepipe_tools::show::load(std::fs::File::open(path)?)?;
    let canvas = Image::canvas(Size::new(picture.width, picture.height))?;
    let stride = canvas.layout().planes[0].stride as usize;
    for (to, from) in canvas.write()?.bytes().chunks_mut(stride).zip(picture.rows()) {
        to[..from.len()].copy_from_slice(from);
    }
    let mut format = canvas.layout().to_format().pixel_format(config.pixel_format).alpha_format(config.alpha_format);
    (format.primaries, format.transfer) = (config.primaries, config.transfer);
    Ok(Image::new(&format, None, canvas.memory().to_vec())?)
}
