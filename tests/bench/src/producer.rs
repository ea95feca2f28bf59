//! Starts the real compositor, and puts pictures on it.

use anyhow::{Context, Result};
use imagepipe_sdk::{Frame, LayerChanges};
use imagepipe_tests_support::{Clock, Compositor, Launcher, Pipe, binary};

use crate::pictures::Picture;

/// Headless, 1920x1080 at 60 Hz, with the CPU renderer, and without the validation that tests switch on.
pub fn launcher(clock: Clock) -> Launcher {
    Launcher::new().binary(binary("imagepipe")).clock(clock)
}

/// The picture stays for as long as the pipe does.
pub fn show(compositor: &Compositor, picture: &Picture, place: &LayerChanges) -> Result<Pipe> {
    let pipe = compositor.pipe();
    pipe.configure(place)?;
    pipe.show(pipe.image(&picture.format, &picture.bytes).id);
    pipe.round_trip()?;
    Ok(pipe)
}

pub fn show_all(compositor: &Compositor, pictures: &[Picture]) -> Result<Vec<Pipe>> {
    pictures.iter().map(|picture| show(compositor, picture, &LayerChanges::default())).collect()
}

/// Writes every pixel of a frame, as a decoder would.
pub fn paint(frame: &mut Frame<'_>, picture: &Picture) {
    copy_planes(frame, picture.format.pixel_format.map_or(0, |format| format.planes().len()), &picture.bytes);
}

/// From the start of tightly packed bytes.
pub fn copy_planes(frame: &mut Frame<'_>, planes: usize, mut bytes: &[u8]) {
    for plane in 0..planes {
        for row in frame.rows(plane) {
            let (first, rest) = bytes.split_at(row.len());
            row.copy_from_slice(first);
            bytes = rest;
        }
    }
}

/// A figure of the first output's status.
pub fn output_figure(compositor: &Compositor, key: &str) -> Result<u64> {
    compositor.status()["outputs"][0][key].as_u64().with_context(|| format!("the status lacks {key}"))
}
