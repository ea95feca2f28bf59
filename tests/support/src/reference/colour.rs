//! Conversion to sRGB, from the chromaticities and the equations of ITU-R BT.2100 and BT.2390.

use imagepipe_sdk::{Primaries, Transfer};

type Vector = [f64; 3];

pub fn to_srgb(stored: Vector, primaries: Primaries, transfer: Transfer) -> Vector {
    let signal = stored.map(|value| value.clamp(0.0, 1.0));
    let light = match transfer {
        Transfer::Linear => stored,
        Transfer::Pq => tone_mapped(signal.map(pq_eotf)),
        Transfer::Hlg => tone_mapped(hlg_eotf(signal)),
        _ => signal.map(|value| if value <= 0.04045 { value / 12.92 } else { ((value + 0.055) / 1.055).powf(2.4) }),
    };
    let (brightest, corners) = (light.into_iter().fold(1.0, f64::max), corners(primaries));
    let xyz = std::array::from_fn(|axis| (0..3).map(|at| corners[at][axis] * light[at] / brightest).sum());
    let linear = amounts(self::corners(Primaries::Bt709), xyz).map(|value| value.clamp(0.0, 1.0));
    linear.map(|value| if value <= 0.0031308 { 12.92 * value } else { 1.055 * value.powf(1.0 / 2.4) - 0.055 })
}

/// The XYZ of full red, green and blue, which add up to D65.
fn corners(primaries: Primaries) -> [Vector; 3] {
    let chromaticities = match primaries {
        Primaries::DisplayP3 => [(0.68, 0.32), (0.265, 0.69), (0.15, 0.06)],
        Primaries::Bt2020 => [(0.708, 0.292), (0.17, 0.797), (0.131, 0.046)],
        _ => [(0.64, 0.33), (0.3, 0.6), (0.15, 0.06)],
    };
    let xyz = |(x, y): (f64, f64)| [x / y, 1.0, (1.0 - x - y) / y];
    let shares = amounts(chromaticities.map(xyz), xyz((0.3127, 0.329)));
    std::array::from_fn(|at| xyz(chromaticities[at]).map(|value| value * shares[at]))
}

/// How much of each of three vectors makes up `sum`, by Cramer's rule.
fn amounts([a, b, c]: [Vector; 3], sum: Vector) -> Vector {
    let volume = |a: Vector, b: Vector, c: Vector| -> f64 {
        (0..3).map(|at| a[at] * (b[(at + 1) % 3] * c[(at + 2) % 3] - b[(at + 2) % 3] * c[(at + 1) % 3])).sum()
    };
    [volume(sum, b, c), volume(a, sum, c), volume(a, b, sum)].map(|part| part / volume(a, b, c))
}

const PQ: [f64; 5] =
    [2610.0 / 16384.0, 2523.0 / 4096.0 * 128.0, 3424.0 / 4096.0, 2413.0 / 4096.0 * 32.0, 2392.0 / 4096.0 * 32.0];

fn pq_eotf(signal: f64) -> f64 {
    let [m1, m2, c1, c2, c3] = PQ;
    10_000.0 * ((signal.powf(1.0 / m2) - c1).max(0.0) / (c2 - c3 * signal.powf(1.0 / m2))).powf(1.0 / m1)
}

fn pq_signal(luminance: f64) -> f64 {
    let ([m1, m2, c1, c2, c3], y) = (PQ, luminance / 10_000.0);
    ((c1 + c2 * y.powf(m1)) / (1.0 + c3 * y.powf(m1))).powf(m2)
}

/// On a display of 1,000 cd/m².
fn hlg_eotf(signal: Vector) -> Vector {
    let a: f64 = 0.17883277;
    let (b, c) = (1.0 - 4.0 * a, 0.5 - a * (4.0 * a).ln());
    let scene =
        signal.map(|value| if value <= 0.5 { value * value / 3.0 } else { (((value - c) / a).exp() + b) / 12.0 });
    let luminance = 0.2627 * scene[0] + 0.678 * scene[1] + 0.0593 * scene[2];
    scene.map(|value| 1000.0 * luminance.powf(1.2 - 1.0) * value)
}

/// From a peak of 1,000 cd/m² to one of 203, which comes out as 1.
fn tone_mapped(light: Vector) -> Vector {
    let brightest = light.into_iter().fold(1e-9, f64::max);
    let (e1, max_lum) = ((pq_signal(brightest) / pq_signal(1000.0)).min(1.0), pq_signal(203.0) / pq_signal(1000.0));
    let ks = 1.5 * max_lum - 0.5;
    let t = (e1 - ks) / (1.0 - ks);
    let spline = (2.0 * t.powi(3) - 3.0 * t * t + 1.0) * ks
        + (t.powi(3) - 2.0 * t * t + t) * (1.0 - ks)
        + (-2.0 * t.powi(3) + 3.0 * t * t) * max_lum;
    let gain = if e1 < ks { 1.0 } else { pq_eotf(spline * pq_signal(1000.0)) / brightest };
    light.map(|value| value * gain / 203.0)
}
