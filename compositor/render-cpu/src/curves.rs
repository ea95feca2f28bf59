//! The transfer functions and the tone curve, as tables that are made when an image first needs them.
//!
//! `libm` is the same Rust on every machine, where the system's `pow` is not. Light is counted in reference whites.

use std::sync::LazyLock;

use libm::{exp, pow};

/// The index that stands for 1. Every 8-bit value is a whole number of steps.
pub const STEPS: usize = 255 * 64;

/// A function from 0 to 1, padded to a power of two.
pub type Curve = [f32; STEPS.next_power_of_two()];
type Lazy = LazyLock<Box<Curve>>;

/// In cd/m²: BT.2408's reference white, and the peak that HDR is taken to be made for.
const WHITE: f64 = 203.0;
const PEAK: f64 = 1000.0;

/// The peak, in reference whites, is 1 over this.
pub const WHITE_OF_PEAK: f32 = (WHITE / PEAK) as f32;

pub static FROM_SRGB: Lazy =
    Lazy::new(|| table(|signal| if signal <= 0.04045 { signal / 12.92 } else { pow((signal + 0.055) / 1.055, 2.4) }));

pub static TO_SRGB: Lazy =
    Lazy::new(|| table(|light| if light <= 0.0031308 { light * 12.92 } else { 1.055 * pow(light, 1.0 / 2.4) - 0.055 }));

pub static FROM_PQ: Lazy = Lazy::new(|| table(|signal| from_pq(signal) / WHITE));

/// BT.2100's inverse OETF: the scene's light, from 0 to 1.
pub static FROM_HLG: Lazy = Lazy::new(|| {
    const A: f64 = 0.178_832_77;
    const C: f64 = 0.559_910_73;
    table(|signal| if signal <= 0.5 { signal * signal / 3.0 } else { (exp((signal - C) / A) + 1.0 - 4.0 * A) / 12.0 })
});

/// What BT.2100's OOTF multiplies the scene's light by, for the square root of its luminance. The gamma is 1.2.
pub static HLG_GAIN: Lazy = Lazy::new(|| table(|root| PEAK / WHITE * pow(root, 0.4)));

/// What BT.2390's EETF multiplies light by, for its share of the peak, so that the peak becomes reference white.
pub static TONE_GAIN: Lazy = Lazy::new(|| {
    let top = to_pq(WHITE) / to_pq(PEAK);
    let knee = 1.5 * top - 0.5;
    table(|share| {
        let signal = to_pq(share * PEAK) / to_pq(PEAK);
        if signal <= knee {
            return 1.0;
        }
        // With this knee, its Hermite spline comes to a single cube.
        let rest = (1.0 - signal) / (1.0 - knee);
        from_pq((top - (top - knee) * rest * rest * rest) * to_pq(PEAK)) / (share * PEAK)
    })
});

fn table(function: impl Fn(f64) -> f64) -> Box<Curve> {
    Box::new(std::array::from_fn(|index| function(index.min(STEPS) as f64 / STEPS as f64) as f32))
}

// The constants of PQ, as BT.2100 names them.
const M1: f64 = 2610.0 / 16384.0;
const M2: f64 = 2523.0 / 32.0;
const C1: f64 = 3424.0 / 4096.0;
const C2: f64 = 2413.0 / 128.0;
const C3: f64 = 2392.0 / 128.0;

/// To cd/m².
fn from_pq(signal: f64) -> f64 {
    let root = pow(signal, 1.0 / M2);
    10_000.0 * pow((root - C1).max(0.0) / (C2 - C3 * root), 1.0 / M1)
}

fn to_pq(luminance: f64) -> f64 {
    let root = pow(luminance / 10_000.0, M1);
    pow((C1 + C2 * root) / (1.0 + C3 * root), M2)
}
