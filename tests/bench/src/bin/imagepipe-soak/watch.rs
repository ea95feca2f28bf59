use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::bail;
use imagepipe_sdk::{Connection, RecordOptions};
use imagepipe_tests_support::{BLACK, Rgb};

pub const PICTURE: Rgb = [0, 200, 40];
pub const POISON: Rgb = [255, 0, 255];

#[derive(Default)]
pub struct Seen {
    pub frames: u64,
    pub with_pictures: u64,
    pub dropped: u64,
}

/// Looks at every pixel of every frame or, unless `lossless`, of those that it can keep up with.
pub fn for_poison(address: &str, lossless: bool, stop: &AtomicBool) -> anyhow::Result<Seen> {
    let (recorder, mut seen) = (Connection::connect_to_address(address)?, Seen::default());
    recorder.start_recording(&RecordOptions::default().lossless(lossless))?;
    let mut next = recorder.next_frame()?;
    while !stop.load(Relaxed) {
        let Some(frame) = next.wait_timeout(Duration::from_millis(100))? else { continue };
        next = recorder.next_frame()?;
        let mut has_picture = false;
        for &[blue, green, red, _] in frame.picture.bgra_rows().flat_map(|row| row.as_chunks().0) {
            match [red, green, blue] {
                PICTURE => has_picture = true,
                BLACK => {}
                other => bail!("poison reached the screen at {}: {other:?}", frame.time),
            }
        }
        seen.frames += 1;
        seen.with_pictures += u64::from(has_picture);
        seen.dropped += frame.dropped;
    }
    Ok(seen)
}
