//! Scales a bitmap a row at a time. `image`'s own scaler needs 16 bytes for each pixel, and ignores alpha.

use std::ops::Range;

use crate::bitmap::{Alpha, Bitmap};

/// How one axis is scaled: the whole source to `length` pixels, of which those in `window` are wanted.
pub struct Axis {
    pub length: u32,
    pub window: Range<u32>,
}

impl Axis {
    pub fn whole(length: u32) -> Self {
        Self { length, window: 0..length }
    }

    /// For each wanted pixel, the first of the source's that counts, and the weights from there on. Like the
    /// compositor's `smooth`, it is linear down to half size, and weighs every pixel below that.
    fn taps(&self, source: u32, is_nearest: bool) -> impl Iterator<Item = (usize, Vec<f32>)> {
        let step = f64::from(source) / f64::from(self.length);
        let reach = if step > 2.0 { step } else { 1.0 };
        self.window.clone().map(move |index| {
            let centre = (f64::from(index) + 0.5) * step;
            if is_nearest {
                return (centre as usize, vec![1.0]);
            }
            let near = (centre - reach + 0.5) as usize..((centre + reach + 0.5) as usize).min(source as usize);
            let weights = near.clone().map(|pixel| (1.0 - (pixel as f64 + 0.5 - centre).abs() / reach).max(0.0));
            let sum: f64 = weights.clone().sum();
            (near.start, weights.map(|weight| (weight / sum) as f32).collect())
        })
    }
}

/// Fills `rows`, which are as long as the window across, with premultiplied pixels.
pub fn resample<'a>(
    source: &Bitmap,
    [across, down]: [Axis; 2],
    is_nearest: bool,
    rows: impl Iterator<Item = &'a mut [u8]>,
) {
    let columns: Vec<_> = across.taps(source.width, is_nearest).collect();
    let mut sums = vec![[0.0; 4]; source.width as usize];
    for (row, (top, weights)) in rows.zip(down.taps(source.height, is_nearest)) {
        sums.fill([0.0; 4]);
        for (source_row, weight) in source.rows().skip(top).zip(weights) {
            for (sum, pixel) in sums.iter_mut().zip(source_row.as_chunks::<4>().0) {
                let cover = if source.alpha == Alpha::Straight { f32::from(pixel[3]) / 255.0 } else { 1.0 };
                let [blue, green, red, alpha] = pixel.map(f32::from);
                add(sum, [blue * cover, green * cover, red * cover, alpha], weight);
            }
        }
        for (pixel, (left, weights)) in row.as_chunks_mut::<4>().0.iter_mut().zip(&columns) {
            let mut sum = [0.5; 4];
            sums[*left..].iter().zip(weights).for_each(|(&column, &weight)| add(&mut sum, column, weight));
            *pixel = sum.map(|value| value as u8);
        }
    }
}

fn add(sum: &mut [f32; 4], pixel: [f32; 4], weight: f32) {
    *sum = std::array::from_fn(|channel| sum[channel] + pixel[channel] * weight);
}

/// The picture, no larger than these limits allow.
pub fn shrunk(picture: Bitmap, longest_side: u32, most_pixels: u64) -> Bitmap {
    let (width, height) = (f64::from(picture.width), f64::from(picture.height));
    let factor = (f64::from(longest_side) / width.max(height)).min((most_pixels as f64 / (width * height)).sqrt());
    if factor >= 1.0 {
        return picture;
    }
    let [width, height] = [width, height].map(|side| ((side * factor).round() as u32).max(1));
    let mut bytes = vec![0; 4 * width as usize * height as usize];
    resample(&picture, [width, height].map(Axis::whole), false, bytes.chunks_mut(4 * width as usize));
    let alpha = if picture.alpha == Alpha::Opaque { Alpha::Opaque } else { Alpha::Premultiplied };
    Bitmap { width, height, bytes, alpha, hdr: picture.hdr }
}
