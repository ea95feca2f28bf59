//! Locking a shared image takes no call, and is compared with the quickest one: a `Ping` sent right after another.

use std::hint::black_box;

use anyhow::Context;
use imagepipe_sdk::{ImageFormat, PixelFormat, SharedImageDescription, Usage};
use imagepipe_tests_support::{Clock, Compositor};

use crate::line::{Figure, Group, Line, Measured, Ratio, Target, Unit};
use crate::producer::launcher;
use crate::timing::{elapsed, race};

/// One is too quick for the clock.
const LOCKS: u32 = 1000;

pub fn and_unlock() -> Measured {
    // A busy machine must not evict the image.
    let compositor = Compositor::with(launcher(Clock::Real).config("[discardable]\npressure_file = \"/nonexistent\""));
    let (connection, format) = (compositor.connect(), ImageFormat::new(64, 64).pixel_format(PixelFormat::XRGB8888));
    let image =
        connection.create_shared_image(&SharedImageDescription::new(format, [Usage::CpuWrite]).initialized(true))?;
    drop(image.lock()?);

    let lock = |_| black_box(image.try_lock()).map(drop).context("the image was evicted");
    let mut locks = || elapsed(|| (0..LOCKS).try_for_each(lock));
    let [locks, call] = race(501, [&mut locks, &mut || elapsed(|| Ok(connection.round_trip()?))])?;
    let lock = Figure(locks.as_secs_f64() / f64::from(LOCKS), Unit::Seconds);
    let line = Line::new(Group::Compositor, "Locking and unlocking a shared image", lock);
    Ok(vec![line.beside("a `Ping`", call, Ratio::Speed).must(Target::AtLeast(100.0))])
}
