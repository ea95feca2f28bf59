//! The flags that say where a command's layer goes.

use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use imagepipe_sdk::{Filter, LayerChanges, Rotation, Scaling};

/// Where a picture goes. By default it is fitted to the first output.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Placement")]
pub struct Placement {
    /// The output to show it on [default: the first]
    #[arg(long, value_name = "NAME")]
    output: Option<String>,
    /// The top left corner. Without --size, the picture keeps its own size
    #[arg(long, value_name = "X,Y", value_parser = position, allow_hyphen_values = true)]
    position: Option<(i32, i32)>,
    /// The size on screen. Without --position, it is centred
    #[arg(long, value_name = "WxH", value_parser = size)]
    size: Option<(u32, u32)>,
    /// contain, cover or fill: how it meets --size, or else the output [default: fill with --size, else contain]
    #[arg(long, value_name = "HOW")]
    fit: Option<Scaling>,
    /// Higher is on top
    #[arg(long, short, allow_negative_numbers = true)]
    z: Option<i32>,
    /// From 0 to 1
    #[arg(long)]
    opacity: Option<f64>,
    /// 0, 90, 180 or 270 degrees clockwise
    #[arg(long, value_name = "DEGREES")]
    rotation: Option<Rotation>,
    /// smooth, linear or nearest
    #[arg(long, default_value_t = Filter::Smooth)]
    filter: Filter,
    /// Leave the last picture up for this long, 60 at most, after the command ends or is killed
    #[arg(long, value_name = "SECONDS", value_parser = linger)]
    linger: Option<Duration>,
    /// What `status` calls the pipe [default: the file's name]
    #[arg(long)]
    name: Option<String>,
}

fn pair<T: FromStr>(text: &str, separators: &[char]) -> Option<(T, T)> {
    let (first, second) = text.split_once(separators)?;
    first.trim().parse().ok().zip(second.trim().parse().ok())
}

pub fn position(text: &str) -> Result<(i32, i32), &'static str> {
    pair(text, &[',']).ok_or("a position is like 100,-20")
}

fn size(text: &str) -> Result<(u32, u32), &'static str> {
    pair(text, &['x', 'X', '×']).ok_or("a size is like 640x360")
}

fn linger(text: &str) -> Result<Duration, &'static str> {
    let duration = crate::arguments::seconds_or_none(text).ok();
    duration
        .filter(|&duration| duration <= Duration::from_secs(60))
        .ok_or("it must be a number of seconds from 0 to 60")
}

impl Placement {
    /// The layer that shows this file or program.
    pub fn changes(&self, file: &Path) -> LayerChanges {
        let file_name = || file.file_name().unwrap_or_default().to_string_lossy().chars().take(64).collect();
        let mut changes = LayerChanges::default().name(self.name.clone().unwrap_or_else(file_name)).filter(self.filter);
        changes.output.clone_from(&self.output);
        (changes.position, changes.size, changes.scaling, changes.z) = (self.position, self.size, self.fit, self.z);
        (changes.opacity, changes.rotation, changes.linger) = (self.opacity, self.rotation, self.linger);
        changes
    }
}
