//! A video that is ready to be read: Y4M as it is, or whatever ffmpeg makes into that.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use super::ffmpeg::{Colors, Ffmpeg};
use crate::console::open_input;
use crate::stage::LONGEST_SIDE;
use crate::y4m::{Foreign, Header, Reader};

pub struct Video {
    /// What a message calls it.
    pub name: String,
    pub reader: Reader<File>,
    pub colors: Colors,
    ffmpeg: Option<Ffmpeg>,
}

impl Video {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let (name, input) = open_input(path)?;
        Self::start(path, name.clone(), input).with_context(|| format!("cannot play {name}"))
    }

    fn start(path: &Path, name: String, input: File) -> anyhow::Result<Self> {
        let can_be_read_again = path != "-" && input.metadata()?.is_file();
        let video = match Reader::new(input) {
            Err(error) if error.is::<Foreign>() && can_be_read_again => {
                let (mut ffmpeg, output, colors) = Ffmpeg::start(path)?;
                let reader = Reader::new(output).or_else(|_| ffmpeg.finish().and(Err(anyhow!("it has no frames"))))?;
                Self { name, reader, colors, ffmpeg: Some(ffmpeg) }
            }
            reader => Self { name, reader: reader?, colors: Colors::default(), ffmpeg: None },
        };
        let Header { width, height, .. } = video.reader.header();
        ensure!(width.max(height) <= LONGEST_SIDE, "it is {width}x{height}, and no side may pass {LONGEST_SIDE}");
        Ok(video)
    }

    /// At the end of the frames: whether they were all that the file should have had.
    pub fn finish(&mut self) -> anyhow::Result<()> {
        self.ffmpeg.as_mut().map_or(Ok(()), Ffmpeg::finish)
    }
}
