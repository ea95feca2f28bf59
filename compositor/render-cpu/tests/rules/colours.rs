//! The rules for half floats and for converting colours, one pixel at a time, in single precision.

use imagepipe_protocol::{AlphaFormat, ImageLayout, Primaries, Transfer};

use crate::stored::Stored;

/// Premultiplied blue, green, red and alpha.
pub fn decode(layout: &ImageLayout, stored: Stored) -> [i64; 4] {
    let ([blue, green, red], alpha) = match stored {
        Stored::Rgb(channels, alpha) => {
            (channels.map(|(value, most)| value as f32 / most as f32), alpha as f32 / 255.0)
        }
        Stored::Floats([colours @ .., alpha]) => (colours, alpha.clamp(0.0, 1.0)),
        Stored::Yuv(samples, bits) => (from_yuv(layout, samples.map(|sample| sample as f32), bits), 1.0),
    };
    let alpha = if layout.alpha_format == AlphaFormat::Opaque { 1.0 } else { alpha };
    let (rgb, is_premultiplied) = match (layout.is_converted(), layout.alpha_format == AlphaFormat::Premultiplied) {
        (false, is_premultiplied) => ([red, green, blue], is_premultiplied),
        (true, true) if alpha > 0.0 => (to_srgb(layout, [red, green, blue].map(|value| value / alpha)), false),
        (true, _) => (to_srgb(layout, [red, green, blue]), false),
    };
    let (alpha, [red, green, blue]) = (steps(alpha, 255.0), rgb.map(|value| steps(value, 255.0)));
    let times = if is_premultiplied { 255 } else { alpha };
    let [red, green, blue] = [red, green, blue].map(|value| (2 * value * times + 255) / 510);
    [blue, green, red, alpha]
}

fn steps(value: f32, count: f32) -> i64 {
    (value.clamp(0.0, 1.0) * count + 0.5) as i64
}

/// The function's value at the nearest of 16,320 steps.
fn curve(function: impl Fn(f64) -> f64, value: f32) -> f32 {
    function(steps(value, 16320.0) as f64 / 16320.0) as f32
}

fn from_yuv(layout: &ImageLayout, [y, u, v]: [f32; 3], bits: u32) -> [f32; 3] {
    let ((kr, kb), unit) = (layout.color_space.luma_weights().unwrap(), if bits == 8 { 1.0 } else { 4.0 });
    let (black, luma_span, chroma_span): (f64, f64, f64) = match layout.color_space.is_full_range() {
        true => (0.0, 256.0 * unit - 1.0, 256.0 * unit - 1.0),
        false => (16.0 * unit, 219.0 * unit, 224.0 * unit),
    };
    let luma = (y - black as f32) * (1.0 / luma_span) as f32;
    let term = |sample: f32, weight: f64| (sample - 128.0 * unit as f32) * (weight / chroma_span) as f32;
    let (blue, red, kg) = (2.0 * (1.0 - kb), 2.0 * (1.0 - kr), 1.0 - kr - kb);
    let green = luma - term(u, blue * kb / kg) - term(v, red * kr / kg);
    [luma + term(u, blue), green, luma + term(v, red)].map(|value| value.clamp(0.0, 1.0))
}

fn to_srgb(layout: &ImageLayout, signal: [f32; 3]) -> [f32; 3] {
    let dot = |a: [f32; 3], b: [f32; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    let through = |function: fn(f64) -> f64| signal.map(|value| curve(function, value));
    let light = match layout.transfer {
        Transfer::Linear => signal,
        Transfer::Pq => through(|v| from_pq(v) / 203.0),
        Transfer::Hlg => {
            let scene = through(|v| {
                if v <= 0.5 { v * v / 3.0 } else { (((v - 0.55991073) / 0.17883277).exp() + 0.28466892) / 12.0 }
            });
            let gain = curve(|root| 1000.0 / 203.0 * root.powf(0.4), dot(scene, [0.2627, 0.678, 0.0593]).sqrt());
            scene.map(|value| value * gain)
        }
        _ => through(|v| if v <= 0.04045 { v / 12.92 } else { ((v + 0.055) / 1.055).powf(2.4) }),
    };
    let brightest = light.into_iter().fold(f32::MIN, f32::max);
    let is_hdr = matches!(layout.transfer, Transfer::Pq | Transfer::Hlg);
    let gain = if is_hdr { curve(tone_gain, brightest * 0.203) } else { 1.0 };
    let light = light.map(|value| value * (gain / (brightest * gain).max(1.0)));
    let matrix = match layout.primaries {
        Primaries::DisplayP3 => {
            [[1.22494, -0.22494, 0.0], [-0.042057, 1.042057, 0.0], [-0.019638, -0.078636, 1.098274]]
        }
        Primaries::Bt2020 => {
            [[1.660491, -0.587641, -0.07285], [-0.12455, 1.1329, -0.00835], [-0.018151, -0.100579, 1.11873]]
        }
        _ => [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
    };
    matrix.map(|row| {
        curve(|v| if v <= 0.0031308 { 12.92 * v } else { 1.055 * v.powf(1.0 / 2.4) - 0.055 }, dot(light, row))
    })
}

fn tone_gain(share: f64) -> f64 {
    let (signal, top) = (to_pq(1000.0 * share) / to_pq(1000.0), to_pq(203.0) / to_pq(1000.0));
    let knee = 1.5 * top - 0.5;
    let mapped = top - (top - knee) * ((1.0 - signal) / (1.0 - knee)).powi(3);
    if signal <= knee { 1.0 } else { from_pq(mapped * to_pq(1000.0)) / (1000.0 * share) }
}

fn from_pq(signal: f64) -> f64 {
    let root = signal.powf(1.0 / 78.84375);
    10_000.0 * ((root - 0.8359375).max(0.0) / (18.8515625 - 18.6875 * root)).powf(1.0 / 0.1593017578125)
}

fn to_pq(luminance: f64) -> f64 {
    let root = (luminance / 10_000.0).powf(0.1593017578125);
    ((0.8359375 + 18.8515625 * root) / (1.0 + 18.6875 * root)).powf(78.84375)
}
