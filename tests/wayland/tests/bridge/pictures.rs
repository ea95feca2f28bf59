use imagepipe_sdk::Capture;
use imagepipe_tests_support::{BLACK, Rgb, assert_picture};

/// The left, top, width and height of a block of colour.
pub type Block = ([u32; 4], Rgb);

pub const SCREEN: [u32; 4] = [0, 0, 64, 48];
pub const FULL: (i32, i32) = (64, 48);

/// Later blocks are on top, and the rest is black.
pub fn blocks(blocks: &[Block]) -> impl Fn(u32, u32) -> Rgb {
    |x, y| {
        let has =
            |([left, top, width, height], _): &&Block| x.wrapping_sub(*left) < *width && y.wrapping_sub(*top) < *height;
        blocks.iter().rfind(has).map_or(BLACK, |&(_, colour)| colour)
    }
}

#[track_caller]
pub fn assert_blocks(capture: &Capture, expected: &[Block]) {
    assert_picture(capture, 0, blocks(expected));
}

/// No two pixels are alike.
pub fn coordinates(x: u32, y: u32) -> Rgb {
    [x as u8, y as u8, 200]
}
