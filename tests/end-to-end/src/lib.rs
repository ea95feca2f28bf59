//! The animation that `frames-producer` draws, and that the tests expect.

pub const WIDTH: u32 = 64;
pub const HEIGHT: u32 = 48;

/// Red, green and blue in a frame, counted from 1. No two of the first 65,536 frames are alike.
pub fn paint(frame: u32, x: u32, y: u32) -> [u8; 3] {
    match y {
        0 => [frame as u8, (frame >> 8) as u8, 0],
        _ if (x + frame) % WIDTH < 8 => [255; 3],
        _ => [(x / 8 * 24) as u8, (y / 8 * 32) as u8, 90],
    }
}
