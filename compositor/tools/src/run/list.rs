//! `frames.json`, a stored format: every later version must read what this one writes.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, bail};
use imagepipe_pictures::Picture;
use imagepipe_sdk::{Capture, Time};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use twox_hash::XxHash3_128;

pub const FILE: &str = "frames.json";
const VERSION: u32 = 1;

/// Keys that a later version adds are passed over.
#[derive(Debug, Deserialize, Serialize)]
pub struct Entry {
    pub file: String,
    pub time: u64,
    width: u32,
    height: u32,
    /// SHA-256 of the pixels as red, green, blue, so that it does not depend on the encoder.
    hash: String,
    /// See [`pairing`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pairing: Option<String>,
}

impl Entry {
    /// For a frame that no list will be written of.
    pub fn new(file: String, time: Time, frame: &Capture) -> Self {
        let (time, width, height) = (time.as_nanos(), frame.width(), frame.height());
        Self { file, time, width, height, hash: String::new(), pairing: None }
    }

    /// `png` holds `picture`, which is the `frame`.
    pub fn add_hashes(&mut self, picture: &Picture, frame: &Capture, png: &Path) {
        self.hash = Sha256::digest(picture.pixels().as_flattened()).iter().map(|byte| format!("{byte:02x}")).collect();
        self.pairing = pairing(png, frame).ok();
    }

    /// All that does not depend on how the PNG is compressed.
    pub fn essence(&self) -> (&str, u64, u32, u32, &str) {
        (&self.file, self.time, self.width, self.height, &self.hash)
    }
}

/// One checksum of a PNG file and of a frame. It is stored when the file holds that frame, and finding it again then
/// shows that it still does, in a tenth of the time that decoding would take.
pub fn pairing(png: &Path, frame: &Capture) -> io::Result<String> {
    let (mut sum, mut file) = (XxHash3_128::new(), BufReader::with_capacity(1 << 16, File::open(png)?));
    sum.write([frame.width(), frame.height()].map(u32::to_le_bytes).as_flattened());
    frame.bgra_rows().for_each(|row| sum.write(row));
    while let bytes @ [_, ..] = file.fill_buf()? {
        let length = bytes.len();
        sum.write(bytes);
        file.consume(length);
    }
    Ok(format!("{:032x}", sum.finish_128()))
}

/// With a line for each frame, which reads well in a diff.
pub fn write(folder: &Path, frames: &[Entry]) -> anyhow::Result<()> {
    let lines = frames.iter().map(|entry| Ok(format!("\n    {}", serde_json::to_string(entry)?)));
    let lines = lines.collect::<anyhow::Result<Vec<_>>>()?.join(",");
    let (path, text) = (folder.join(FILE), format!("{{\n  \"version\": {VERSION},\n  \"frames\": [{lines}\n  ]\n}}\n"));
    std::fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
}

pub fn read(folder: &Path) -> anyhow::Result<Vec<Entry>> {
    let path = folder.join(FILE);
    let bytes = std::fs::read(&path).map_err(anyhow::Error::from);
    bytes.and_then(|bytes| parse(&bytes)).with_context(|| format!("cannot read {}", path.display()))
}

/// Another program's `frames.json`, or a later version's, must not be lost. A damaged one can go.
pub fn check_replaceable(folder: &Path) -> anyhow::Result<()> {
    let path = folder.join(FILE);
    let text = std::fs::read(&path).ok().and_then(|bytes| crate::text::decode(&bytes).ok());
    match text.and_then(|text| serde_json::from_str::<serde_json::Value>(&text).ok()) {
        Some(json) if json["version"] != VERSION || !json["frames"].is_array() => {
            bail!("{} is not a version {VERSION} list of frames; move it, or use another folder", path.display())
        }
        _ => Ok(()),
    }
}

fn parse(bytes: &[u8]) -> anyhow::Result<Vec<Entry>> {
    #[derive(Deserialize)]
    struct Head {
        version: u32,
    }
    #[derive(Deserialize)]
    struct Body {
        frames: Vec<Entry>,
    }
    let text = crate::text::decode(bytes)?;
    let Head { version } = serde_json::from_str(&text)?;
    if version != VERSION {
        bail!("this imagepipe reads version {VERSION}, not {version}");
    }
    Ok(serde_json::from_str::<Body>(&text)?.frames)
}
