use std::path::Path;
use std::str::FromStr;

use imagepipe_sdk::{Filter, LayerChanges, Rotation};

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
    /// Higher is on top
    #[arg(long, short, allow_negative_numbers = true)]
    z: Option<i32>,
    /// From 0 to 1
    #[arg(long)]
    opacity: Option<f64>,
    /// 0, 90, 180 or 270 degrees clockwise
    #[arg(long, value_name = "DEGREES")]
    rotation: Option<Rotation>,
    /// linear or nearest
    #[arg(long)]
    filter: Option<Filter>,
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

impl Placement {
    pub fn changes(&self, file: &Path) -> LayerChanges {
        let file_name = || file.file_name().unwrap_or_default().to_string_lossy().chars().take(64).collect();
        let mut changes = LayerChanges::default().name(self.name.clone().unwrap_or_else(file_name));
        changes.output.clone_from(&self.output);
        (changes.position, changes.size, changes.z) = (self.position, self.size, self.z);
        (changes.opacity, changes.rotation, changes.filter) = (self.opacity, self.rotation, self.filter);
        changes
    }
}
