use std::path::{Path, PathBuf};

use imagepipe_engine::{Config, MakeDmaBufs};
use imagepipe_graphics::{Backend, Diagnosis, EventSender, Finding, Mode, RenderThread};

const MISSING: &str = "this imagepipe was built without the Cargo feature kms";
const FIX: &str = "install it with its default features";

/// There never is one.
pub enum Display {}

impl Display {
    pub fn render_node(&self) -> Option<PathBuf> {
        match *self {}
    }

    pub fn start(self, _: RenderThread, _: EventSender) -> Box<dyn Backend> {
        match self {}
    }
}

pub fn open_display(_: &Config, _: &[Mode]) -> Result<Display, String> {
    Err(format!("{MISSING}; {FIX}"))
}

pub fn default_render_node() -> Option<PathBuf> {
    None
}

pub fn dma_bufs(_: Option<&Path>, _: Option<&Display>, _: &RenderThread, _: &Config) -> Option<MakeDmaBufs> {
    None
}

pub fn diagnose(config: &Config) -> Diagnosis {
    let findings = vec![Finding::missing("display", MISSING, FIX)];
    Diagnosis { findings, display: None, render_node: config.devices.render.clone(), allocators: Vec::new() }
}
