use imagepipe_sdk::{Capture, PixelFormat};

/// Red, green, blue.
pub type Rgb = [u8; 3];

pub const BLACK: Rgb = [0, 0, 0];
pub const WHITE: Rgb = [255, 255, 255];
pub const RED: Rgb = [255, 0, 0];
pub const GREEN: Rgb = [0, 255, 0];
pub const BLUE: Rgb = [0, 0, 255];

/// One block of each plane of an image in one colour: red, green and blue, or Y, U and V, on a scale of 8 bits.
pub fn solid_blocks(format: PixelFormat, colour: [u8; 3]) -> Vec<Vec<u8>> {
    let encoding = format.encoding().expect("a known format");
    (0..encoding.planes().len()).map(|plane| encoding.solid_block(plane, colour)).collect()
}

fn is_near(actual: Rgb, expected: Rgb, tolerance: u8) -> bool {
    actual.iter().zip(expected).all(|(actual, expected)| actual.abs_diff(expected) <= tolerance)
}

#[track_caller]
pub fn assert_pixel(capture: &Capture, x: u32, y: u32, expected: Rgb) {
    assert_pixel_near(capture, x, y, expected, 0);
}

#[track_caller]
pub fn assert_pixel_near(capture: &Capture, x: u32, y: u32, expected: Rgb, tolerance: u8) {
    let actual = capture.pixel(x, y);
    assert!(is_near(actual, expected, tolerance), "({x}, {y}) is {actual:?}, not within {tolerance} of {expected:?}");
}

/// Every pixel has exactly this colour.
#[track_caller]
pub fn assert_all(capture: &Capture, expected: Rgb) {
    assert_picture(capture, 0, |_, _| expected);
}

/// Every pixel is within `tolerance` of what `expected` gives for its column and row.
#[track_caller]
pub fn assert_picture(capture: &Capture, tolerance: u8, expected: impl Fn(u32, u32) -> Rgb) {
    let all = (0..capture.height()).flat_map(|y| (0..capture.width()).map(move |x| (x, y)));
    let mut wrong = all.filter(|&(x, y)| !is_near(capture.pixel(x, y), expected(x, y), tolerance));
    if let Some((x, y)) = wrong.next() {
        let (actual, expected, more) = (capture.pixel(x, y), expected(x, y), wrong.count());
        panic!("({x}, {y}) is {actual:?}, not within {tolerance} of {expected:?}; {more} more pixels are wrong");
    }
}
