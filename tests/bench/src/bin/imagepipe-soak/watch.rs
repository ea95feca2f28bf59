use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{bail, ensure};
use imagepipe_sdk::{Connection, RecordOptions, RecordedFrame};
use imagepipe_tests_support::{BLACK, Rgb};

use crate::square::{PICTURES, Role, SIDE, Square};

#[derive(Default)]
pub struct Seen {
    pub frames: u64,
    pub with_pictures: u64,
    pub dropped: u64,
    /// How many times both halves of a pair changed together.
    pub groups: u64,
}

/// Looks at every pixel of every frame or, unless `lossless`, of those that it can keep up with.
pub fn frames(address: &str, squares: u32, lossless: bool, stop: &AtomicBool) -> anyhow::Result<Seen> {
    let (recorder, mut seen) = (Connection::connect_to_address(address)?, Seen::default());
    recorder.start_recording(&RecordOptions::default().lossless(lossless))?;
    let (mut next, mut colours) = (recorder.next_frame()?, vec![BLACK; squares as usize]);
    while !stop.load(Relaxed) {
        let Some(frame) = next.wait_timeout(Duration::from_millis(100))? else { continue };
        next = recorder.next_frame()?;
        for &[blue, green, red, _] in frame.picture.bgra_rows().flat_map(|row| row.as_chunks().0) {
            match [red, green, blue] {
                colour if colour == BLACK || PICTURES.contains(&colour) => {}
                other => bail!("poison reached the screen at {}: {other:?}", frame.time),
            }
        }
        for (square, colour) in (0..).map(Square).zip(&mut colours) {
            *colour = check_square(&frame, square, *colour, &mut seen)?;
        }
        seen.frames += 1;
        seen.with_pictures += u64::from(colours.iter().any(|&colour| colour != BLACK));
        seen.dropped += frame.dropped;
    }
    Ok(seen)
}

/// Returns its colour, which was `before` in the last frame.
fn check_square(frame: &RecordedFrame, square: Square, before: Rgb, seen: &mut Seen) -> anyhow::Result<Rgb> {
    let ((x, y), time) = (square.corner(), frame.time);
    let (top, bottom) = (frame.picture.pixel(x, y), frame.picture.pixel(x, y + SIDE - 1));
    match square.role() {
        // The pipes of a killed producer close one after the other.
        Role::Pair if top != BLACK && bottom != BLACK => {
            ensure!(top == bottom, "half of a group was shown at {time}, in square {}", square.0);
            seen.groups += u64::from(top != before);
        }
        Role::Lingerer => {
            ensure!(top != BLACK || before == BLACK, "a picture did not linger at {time}, in square {}", square.0);
        }
        _ => {}
    }
    Ok(top)
}
