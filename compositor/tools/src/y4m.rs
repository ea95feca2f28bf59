//! Reads YUV4MPEG2: a line of parameters, and then for each frame a `FRAME` line and the planes Y, U and V.
//!
//! The reader holds no frame. Its caller says where each row goes, so memory does not depend on what the header claims.

use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::{Context, bail};
use imagepipe_sdk::ColorSpace;
use imagepipe_sdk::SharedBytesMut;
use rustix::event::{PollFd, PollFlags, poll};

const MAGIC: &[u8] = b"YUV4MPEG2";
const LONGEST_LINE: u64 = 4096;
const LONGEST_SIDE: u32 = 65_535;
/// What ffmpeg takes an unknown rate to be.
const DEFAULT_RATE: (u32, u32) = (25, 1);

/// It may well be a video, but not one that this reader takes.
#[derive(Debug)]
pub struct Foreign(String);

impl std::fmt::Display for Foreign {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}; name the video's file, or pipe it through `ffmpeg -i - -pix_fmt yuv420p -f yuv4mpegpipe -`",
            self.0
        )
    }
}

impl std::error::Error for Foreign {}

/// The layouts that a pixel format can hold with every sample unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chroma {
    C420,
    /// In the low 10 bits of little-endian words.
    C420p10,
    C422,
    C444,
    Mono,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub width: u32,
    pub height: u32,
    /// So many frames in so many seconds. Neither is 0.
    pub rate: (u32, u32),
    pub pixel_aspect_ratio: (u32, u32),
    pub chroma: Chroma,
    /// `None` if it does not say.
    pub full_range: Option<bool>,
}

/// The format cannot name a matrix, so players go by the size: BT.709 for high definition, and BT.601 below it.
pub fn usual_color_space(width: u32, height: u32, full_range: bool) -> ColorSpace {
    match (width >= 1280 || height > 576, full_range) {
        (true, false) => ColorSpace::Rec709,
        (true, true) => ColorSpace::Rec709Full,
        (false, false) => ColorSpace::Rec601,
        (false, true) => ColorSpace::Rec601Full,
    }
}

impl Header {
    /// The bytes in a row and the number of rows, for each plane.
    pub fn planes(&self) -> Vec<(usize, usize)> {
        let (width, height) = (self.width as usize, self.height as usize);
        let (half_width, half_height) = (width.div_ceil(2), height.div_ceil(2));
        match self.chroma {
            Chroma::C420 => vec![(width, height), (half_width, half_height), (half_width, half_height)],
            Chroma::C420p10 => vec![(2 * width, height), (2 * half_width, half_height), (2 * half_width, half_height)],
            Chroma::C422 => vec![(width, height), (half_width, height), (half_width, height)],
            Chroma::C444 => vec![(width, height); 3],
            Chroma::Mono => vec![(width, height)],
        }
    }

    fn parse(parameters: &str) -> anyhow::Result<Self> {
        let words = || parameters.split_ascii_whitespace().rev();
        let value = |tag: &str| words().find_map(|word| word.strip_prefix(tag));
        let side = |tag: &str, name: &str| {
            let text = value(tag).with_context(|| format!("the header has no {name} ({tag})"))?;
            let side = text.parse().ok().filter(|side| (1..=LONGEST_SIDE).contains(side));
            side.with_context(|| format!("the {name} is {text:?}, not a number from 1 to {LONGEST_SIDE}"))
        };
        // A zero means that it is unknown.
        let ratio = |tag: &str, name: &str, default| {
            let Some(text) = value(tag) else { return Ok(default) };
            match text.split_once(':').map(|(top, bottom)| (top.parse(), bottom.parse())) {
                Some((Ok(top), Ok(bottom))) => Ok(if top == 0 || bottom == 0 { default } else { (top, bottom) }),
                _ => bail!("the {name} is {text:?}, not a ratio such as {}:{}", default.0, default.1),
            }
        };
        let layout = value("C").or(value("XYSCSS=")).unwrap_or("420");
        Ok(Self {
            width: side("W", "width")?,
            height: side("H", "height")?,
            rate: ratio("F", "frame rate", DEFAULT_RATE)?,
            pixel_aspect_ratio: ratio("A", "pixel aspect ratio", (1, 1))?,
            chroma: match layout.to_ascii_lowercase().as_str() {
                "420" | "420jpeg" | "420mpeg2" | "420paldv" => Chroma::C420,
                "420p10" => Chroma::C420p10,
                "422" => Chroma::C422,
                "444" => Chroma::C444,
                "mono" => Chroma::Mono,
                _ => bail!(Foreign(format!(
                    "the chroma layout C{} cannot be shown, only C420, C420p10, C422, C444 and Cmono",
                    layout.escape_debug()
                ))),
            },
            full_range: match value("XCOLORRANGE=") {
                Some("FULL") => Some(true),
                Some("LIMITED") => Some(false),
                _ => None,
            },
        })
    }
}

pub struct Reader<R> {
    input: BufReader<R>,
    header: Header,
    /// How many frames have been begun.
    frames: u64,
}

impl<R: Read> Reader<R> {
    /// Reads the header.
    pub fn new(input: R) -> anyhow::Result<Self> {
        let mut input = BufReader::with_capacity(1 << 16, input);
        let line = read_line(&mut input)?;
        let header = match line.strip_prefix(MAGIC) {
            None if line.is_empty() => bail!("it is empty"),
            None => bail!(Foreign("it is not Y4M, which starts with YUV4MPEG2".into())),
            Some(parameters) if line.ends_with(b"\n") => Header::parse(&String::from_utf8_lossy(parameters))?,
            Some(_) if line.len() as u64 == LONGEST_LINE => bail!("the header is longer than {LONGEST_LINE} bytes"),
            Some(_) => bail!("it is cut off in the header"),
        };
        Ok(Self { input, header, frames: 0 })
    }

    pub fn header(&self) -> Header {
        self.header
    }

    /// Begins a frame, whose samples must be read next. `false` is the end of the video.
    pub fn next_frame(&mut self) -> anyhow::Result<bool> {
        let line = read_line(&mut self.input)?;
        if line.is_empty() {
            return Ok(false);
        }
        self.frames += 1;
        let is_whole = line.ends_with(b"\n");
        if line.starts_with(b"FRAME") && is_whole {
            Ok(true)
        } else if !is_whole && line.len() < LONGEST_LINE as usize && b"FRAME".iter().zip(&line).all(|(a, b)| a == b) {
            Err(self.cut_off())
        } else {
            bail!("frame {} does not start with FRAME: the data is damaged, or not as the header says", self.frames)
        }
    }

    /// Fills `samples` with the frame's next bytes.
    pub fn read_samples(&mut self, samples: &mut [u8]) -> anyhow::Result<()> {
        match self.input.read_exact(samples) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(self.cut_off()),
            result => Ok(result?),
        }
    }

    /// As [`read_samples`](Self::read_samples), straight from the input's buffer into an image.
    pub fn read_shared(&mut self, mut samples: &SharedBytesMut) -> anyhow::Result<()> {
        while !samples.is_empty() {
            let bytes = match self.input.fill_buf() {
                Ok([]) => return Err(self.cut_off()),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                result => result?,
            };
            let count = bytes.len().min(samples.len());
            samples[..count].copy_from_slice(&bytes[..count]);
            self.input.consume(count);
            samples = &samples[count..];
        }
        Ok(())
    }

    fn cut_off(&self) -> anyhow::Error {
        anyhow::anyhow!("it is cut off in frame {}", self.frames)
    }
}

impl<R: AsFd> Reader<R> {
    /// Whether more of the video, or its end, is there or comes within `patience`.
    pub fn has_more(&self, patience: Duration) -> bool {
        let mut input = [PollFd::new(self.input.get_ref(), PollFlags::IN)];
        !self.input.buffer().is_empty()
            || poll(&mut input, patience.try_into().ok().as_ref()).is_ok_and(|ready| ready > 0)
    }
}

fn read_line(input: &mut impl BufRead) -> std::io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    Ok(line)
}
