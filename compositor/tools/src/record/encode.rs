//! A capture as a Y4M frame: 4:2:0, with each chroma sample the mean of the pixels that it covers.

use std::time::Duration;

use imagepipe_sdk::{Capture, ColorSpace};

const FRAME_LINE: &[u8] = b"FRAME\n";
const FRACTION_BITS: u32 = 16;

pub fn header(picture: &Capture, interval: Duration, space: ColorSpace) -> String {
    let (width, height, (frames, seconds)) = (picture.width(), picture.height(), rate(interval));
    let range = if space.is_full_range() { "FULL" } else { "LIMITED" };
    format!("YUV4MPEG2 W{width} H{height} F{frames}:{seconds} Ip A1:1 C420jpeg XYSCSS=420JPEG XCOLORRANGE={range}\n")
}

/// The rate as people write it: 60:1 or 60000:1001 rather than a quotient of nanoseconds.
fn rate(interval: Duration) -> (u64, u64) {
    let hertz = 1.0 / interval.as_secs_f64();
    let is_near = |&(frames, seconds): &(u64, u64)| (frames as f64 / seconds as f64 - hertz).abs() < 0.0005;
    let usual = [(hertz.round() as u64, 1), ((hertz * 1.001).round() as u64 * 1000, 1001)];
    usual.into_iter().find(is_near).unwrap_or(((hertz * 1000.0).round() as u64, 1000))
}

/// Weights for blue, green and red, and an offset that also rounds.
#[derive(Clone, Copy)]
struct Channel([i32; 3], i32);

impl Channel {
    fn new(weights: [f64; 3], span: f64, offset: f64) -> Self {
        let fixed = |value: f64| (value * f64::from(1 << FRACTION_BITS)).round() as i32;
        Self(weights.map(|weight| fixed(weight * span / 255.0)), fixed(offset + 0.5))
    }

    fn of(self, [blue, green, red]: [i32; 3]) -> u8 {
        ((self.0[0] * blue + self.0[1] * green + self.0[2] * red + self.1) >> FRACTION_BITS).clamp(0, 255) as u8
    }
}

/// Replaces the contents of `frame`.
pub fn encode(picture: &Capture, space: ColorSpace, frame: &mut Vec<u8>) {
    let (red, blue) = space.luma_weights().expect("only YUV colour spaces are accepted");
    let green = 1.0 - red - blue;
    let (black, luma_span, chroma_span) =
        if space.is_full_range() { (0.0, 255.0, 255.0) } else { (16.0, 219.0, 224.0) };
    let luma = Channel::new([blue, green, red], luma_span, black);
    // These take the sum of four pixels.
    let u = Channel::new([1.0 - blue, -green, -red], chroma_span / (8.0 * (1.0 - blue)), 128.0);
    let v = Channel::new([-blue, -green, 1.0 - red], chroma_span / (8.0 * (1.0 - red)), 128.0);

    let rows: Vec<&[[u8; 4]]> = picture.bgra_rows().map(|row| row.as_chunks().0).collect();
    frame.clear();
    frame.extend(FRAME_LINE);
    for row in &rows {
        frame.extend(row.iter().map(|&[blue, green, red, _]| luma.of([blue.into(), green.into(), red.into()])));
    }
    let (start, half_width) = (frame.len(), rows[0].len().div_ceil(2));
    let plane_bytes = half_width * rows.len().div_ceil(2);
    frame.resize(start + 2 * plane_bytes, 0);
    let (u_plane, v_plane) = frame[start..].split_at_mut(plane_bytes);
    let chroma_rows = u_plane.chunks_mut(half_width).zip(v_plane.chunks_mut(half_width));
    for ((u_row, v_row), pair) in chroma_rows.zip(rows.chunks(2)) {
        // An odd last row or column counts twice.
        let blocks = pair[0].chunks(2).zip(pair[pair.len() - 1].chunks(2));
        for ((u_sample, v_sample), (above, below)) in u_row.iter_mut().zip(v_row).zip(blocks) {
            let block = [above[0], above[above.len() - 1], below[0], below[below.len() - 1]];
            let sum = |channel: usize| block.iter().map(|pixel| i32::from(pixel[channel])).sum();
            let sums = [sum(0), sum(1), sum(2)];
            (*u_sample, *v_sample) = (u.of(sums), v.of(sums));
        }
    }
}
