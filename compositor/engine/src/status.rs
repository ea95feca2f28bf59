//! The answer to `Status`, whose keys `docs/running.md` describes. The long lists are noted down as plain values, which
//! is quick, and become JSON off the loop.

use imagepipe_protocol::ImageLayout;
use serde::Serialize;
use serde_json::{Value, json};

#[derive(Debug)]
pub struct Status {
    pub(crate) summary: Value,
    pub(crate) pipes: Vec<PipeStatus>,
    pub(crate) shared_images: Vec<SharedImageStatus>,
}

impl Status {
    pub fn to_json(&self) -> Value {
        let mut status = self.summary.clone();
        status["pipes"] = json!(self.pipes);
        status["shared_images"]["images"] = json!(self.shared_images);
        status
    }
}

#[derive(Debug, Serialize)]
pub struct PipeStatus {
    pub id: u64,
    pub name: String,
    pub pid: u32,
    pub output: String,
    pub z: i32,
    pub collections: usize,
    pub images: usize,
    pub queued: usize,
    pub fences: u64,
    pub presents: u64,
    pub latched: u64,
    pub skipped: u64,
    pub placement: &'static str,
    pub plane: Option<&'static str>,
    pub image: Option<ImageStatus>,
}

#[derive(Debug, Serialize)]
pub struct ImageStatus {
    #[serde(flatten)]
    pub shape: Shape,
    #[serde(serialize_with = "as_text")]
    pub modifier: imagepipe_protocol::Modifier,
    pub memory: &'static str,
    pub copied: bool,
    pub way: Option<&'static str>,
}

#[derive(Debug, Serialize)]
pub struct SharedImageStatus {
    #[serde(flatten)]
    pub shape: Option<Shape>,
    pub memory: &'static str,
    pub size_bytes: u64,
    pub payer: Option<u64>,
    pub holders: usize,
    pub readers: usize,
    pub writing: bool,
    pub initialized: bool,
    pub fences: usize,
    pub state: &'static str,
}

#[derive(Debug, Serialize)]
pub struct Shape {
    pub width: u32,
    pub height: u32,
    #[serde(serialize_with = "as_text")]
    pub format: imagepipe_protocol::PixelFormat,
}

impl From<&ImageLayout> for Shape {
    fn from(layout: &ImageLayout) -> Self {
        Self { width: layout.width, height: layout.height, format: layout.pixel_format }
    }
}

fn as_text<S: serde::Serializer>(value: &impl std::fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}
