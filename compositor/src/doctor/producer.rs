//! A pipe with two images, in the top left corner of an output.

use anyhow::{Context, ensure};
use imagepipe_sdk::testing::TestCompositor;
use imagepipe_sdk::{
    Buffer, Capture, CollectionId, Connection, Constraints, Error, Feedback, Fence, Filter, ImageConstraints,
    ImageFormat, ImageId, ImageSettings, LayerChanges, MemoryKind, Modifier, Pending, PixelFormat, PresentOptions,
    PresentationInfo, Time, Usage,
};
use serde_json::Value;

use super::pattern::{Pattern, Size};

const COLLECTION: CollectionId = CollectionId(1);

/// Why a check cannot be made on this machine, which is no fault.
#[derive(Debug)]
pub struct Unavailable(pub String);

impl std::fmt::Display for Unavailable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unavailable {}

#[derive(Clone, Copy)]
pub struct Memory<'a> {
    pub kind: MemoryKind,
    pub usage: &'a [Usage],
    pub modifiers: &'a [Modifier],
}

impl Memory<'_> {
    const LINEAR: &'static [Modifier] = &[Modifier::LINEAR];
    pub const MEMFD: Self = Self { kind: MemoryKind::Memfd, ..Self::FOR_CPU };
    pub const FOR_CPU: Self =
        Self { kind: MemoryKind::DmaBuf, usage: &[Usage::CpuRead, Usage::CpuWrite], modifiers: Self::LINEAR };
    pub const FOR_SCANOUT: Self = Self { usage: &[Usage::CpuWrite, Usage::Scanout], ..Self::FOR_CPU };
}

/// Where a picture goes.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub compositor: &'a TestCompositor,
    pub output: &'a str,
    pub size: Size,
}

pub struct Producer<'a> {
    pub pipe: Connection,
    pub buffers: Vec<Buffer>,
    pub settings: ImageSettings,
    place: Place<'a>,
    size: Size,
    presents: u64,
}

impl<'a> Producer<'a> {
    /// If `size` is not that of the place, the nearest filter keeps the pixels exact and the layer off the planes.
    pub fn new(place: Place<'a>, memory: Memory<'_>, format: PixelFormat, size: Size) -> anyhow::Result<Self> {
        let pipe = place.compositor.connect()?;
        let layer = LayerChanges::default().name("doctor").output(place.output).position((0, 0)).size(place.size);
        pipe.configure(&layer.filter(Filter::Nearest))?;
        let token = pipe.allocate_shared_collection()?;
        pipe.add_buffer_collection(COLLECTION, &pipe.duplicate_token(&token)?)?;
        let wanted = ImageConstraints::new(format).min_size(size.0, size.1).modifiers(memory.modifiers);
        let needs = Constraints::default().usage(memory.usage).memory([memory.kind]).image_formats([wanted]);
        pipe.set_constraints(&token, &needs.min_buffer_count(2u32))?;
        let collection = match pipe.wait_for_buffers_allocated(&token)?.wait() {
            Err(Error::Refused(refusal)) if memory.kind != MemoryKind::Memfd => {
                Err(Unavailable(format!("no DMA-BUF was given ({})", refusal.message)))?
            }
            result => result?,
        };
        let settings = collection.settings.image.context("the collection has no format")?;
        for index in 0..2 {
            pipe.add_image(ImageId(index + 1), COLLECTION, index, &ImageFormat::new(size.0, size.1))?;
        }
        Ok(Self { pipe, buffers: collection.buffers, settings, place, size, presents: 0 })
    }

    fn pattern(&self, turn: u32) -> Pattern {
        let encoding = self.settings.pixel_format.encoding().expect("the format is from the table");
        Pattern { encoding, size: self.size, turn }
    }

    /// Each turn has the image that the last one did not.
    pub fn draw(&mut self, turn: u32) -> anyhow::Result<()> {
        let pattern = self.pattern(turn);
        let view = self.buffers[turn as usize % 2].view_mut()?;
        pattern.draw(&self.settings.planes, &view);
        Ok(())
    }

    pub fn present(
        &mut self,
        turn: u32,
        acquire: &[&Fence],
        release: &[&Fence],
    ) -> anyhow::Result<Pending<PresentationInfo>> {
        self.presents += 1;
        let options = PresentOptions::default().feedback(self.presents);
        Ok(self.pipe.present(ImageId(turn % 2 + 1), Time::ASAP, acquire, release, &options)?)
    }

    /// What became of the presents that have not been asked about, up to the latest.
    pub fn outcomes(&self) -> anyhow::Result<Vec<Feedback>> {
        let mut outcomes = Vec::<Feedback>::new();
        while !outcomes.iter().any(|outcome| outcome.id == self.presents) {
            outcomes.push(self.pipe.wait_for_feedback()?);
        }
        Ok(outcomes)
    }

    /// Waits until the latest present is on the display, and reads the output back.
    pub fn capture(&self) -> anyhow::Result<Capture> {
        if !self.outcomes()?.iter().all(|outcome| outcome.shown.is_some()) {
            anyhow::bail!("a frame was not shown ({})", text(&self.status()?["placement"]));
        }
        Ok(self.pipe.capture(self.place.output)?)
    }

    /// The latest present must show this turn.
    pub fn check(&self, turn: u32) -> anyhow::Result<()> {
        self.pattern(turn).check(&self.capture()?, self.place.size)
    }

    /// Draws, presents and checks.
    pub fn show(&mut self, turn: u32, release: &[&Fence]) -> anyhow::Result<()> {
        self.draw(turn)?;
        self.present(turn, &[], release)?;
        self.check(turn)
    }

    /// Shows both images, then writes over the first and shows it again, which a stale cache would spoil.
    pub fn cycle(&mut self, releases: [&Fence; 2]) -> anyhow::Result<()> {
        for turn in 0..3 {
            if turn == 2 {
                self.pipe.wait_for_fence(releases[0]).context("a release fence was not signalled")?;
                ensure!(!releases[1].is_signalled()?, "an image was released while it was on screen");
            }
            let release = releases.get(turn as usize).copied();
            self.show(turn, release.as_slice()).with_context(|| format!("frame {}", turn + 1))?;
        }
        Ok(())
    }

    /// That of the newest pipe, which is this one.
    pub fn status(&self) -> anyhow::Result<Value> {
        let status = self.pipe.status()?;
        status["pipes"].as_array().and_then(|pipes| pipes.last().cloned()).context("the status lists no pipe")
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or("unknown")
}
