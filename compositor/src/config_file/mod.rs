//! Finds and reads the configuration file.

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use anyhow::Context;
use imagepipe_engine::Config;

/// Reads `path`, or else the first file in the XDG places; with none there, the defaults.
pub fn load(path: Option<&Path>) -> anyhow::Result<Config> {
    let Some(path) = path.map(Path::to_owned).or_else(find) else { return Ok(Config::default()) };
    let bytes = std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    tracing::debug!("configuration from {}", path.display());
    let mut config = parse(&bytes).with_context(|| path.display().to_string())?;
    for splash in config.outputs.iter_mut().filter_map(|output| output.splash.as_mut()) {
        *splash = path.parent().unwrap_or(&path).join(&*splash);
    }
    Ok(config)
}

fn parse(bytes: &[u8]) -> anyhow::Result<Config> {
    Config::parse(&imagepipe_tools::text::decode(bytes)?).map_err(anyhow::Error::msg)
}

pub fn find() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let home =
        variable("XDG_CONFIG_HOME").map(PathBuf::from).or_else(|| Some(Path::new(&variable("HOME")?).join(".config")));
    let system = variable("XDG_CONFIG_DIRS").unwrap_or_else(|| "/etc/xdg".into());
    let folders = home.into_iter().chain(std::env::split_paths(&system));
    folders.map(|folder| folder.join("imagepipe/config.toml")).find(|path| path.exists())
}
