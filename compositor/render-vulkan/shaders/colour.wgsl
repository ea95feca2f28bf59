// From other primaries and transfer functions to sRGB, by the rules of docs/rendering.md.

const LINEAR = 1u;
const PQ = 2u;
const HLG = 3u;
const DISPLAY_P3 = 1u;
const BT2020 = 2u;

// In cd/m².
const WHITE = 203.0;
const PEAK = 1000.0;

// The constants of PQ, as BT.2100 names them.
const M1 = 2610.0 / 16384.0;
const M2 = 2523.0 / 32.0;
const C1 = 3424.0 / 4096.0;
const C2 = 2413.0 / 128.0;
const C3 = 2392.0 / 128.0;

// `pow` is undefined at 0.
fn power(base: vec3<f32>, exponent: f32) -> vec3<f32> {
    return pow(max(base, vec3(1e-20)), vec3(exponent));
}

fn from_pq(signal: vec3<f32>) -> vec3<f32> {
    let root = power(signal, 1.0 / M2);
    return 10000.0 * power((root - C1) / (C2 - C3 * root), 1.0 / M1);
}

fn to_pq(luminance: vec3<f32>) -> vec3<f32> {
    let root = power(luminance / 10000.0, M1);
    return power((C1 + C2 * root) / (1.0 + C3 * root), M2);
}

fn from_hlg(signal: vec3<f32>) -> vec3<f32> {
    let high = (exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12.0;
    let scene = select(high, signal * signal / 3.0, signal <= vec3(0.5));
    return PEAK * scene * power(vec3(dot(scene, vec3(0.2627, 0.678, 0.0593))), 0.2);
}

fn brightest(light: vec3<f32>) -> f32 {
    return max(light.r, max(light.g, light.b));
}

// From cd/m² to reference whites, through BT.2390's EETF of the brightest channel.
fn tone_mapped(light: vec3<f32>) -> vec3<f32> {
    let luminance = clamp(brightest(light), 1.0, PEAK);
    let signals = to_pq(vec3(luminance, WHITE, PEAK));
    let top = signals.y / signals.z;
    let knee = 1.5 * top - 0.5;
    let rest = (1.0 - signals.x / signals.z) / (1.0 - knee);
    let mapped = from_pq(vec3((top - (top - knee) * rest * rest * rest) * signals.z)).x;
    return light * select(mapped / luminance, 1.0, rest >= 1.0) / WHITE;
}

fn to_srgb(stored: vec3<f32>, transfer: u32, primaries: u32) -> vec3<f32> {
    let signal = saturate(stored);
    var light = stored;
    if transfer == PQ {
        light = from_pq(signal);
    } else if transfer == HLG {
        light = from_hlg(signal);
    } else if transfer != LINEAR {
        light = select(power((signal + 0.055) / 1.055, 2.4), signal / 12.92, signal <= vec3(0.04045));
    }
    if transfer >= PQ {
        light = tone_mapped(light);
    }
    light /= max(brightest(light), 1.0);
    // With the vector on the left, each three are a row.
    if primaries == DISPLAY_P3 {
        light = light * mat3x3(1.22494, -0.22494, 0.0, -0.042057, 1.042057, 0.0, -0.019638, -0.078636, 1.098274);
    } else if primaries == BT2020 {
        light = light * mat3x3(1.660491, -0.587641, -0.07285, -0.12455, 1.1329, -0.00835, -0.018151, -0.100579, 1.11873);
    }
    light = saturate(light);
    return select(1.055 * power(light, 1.0 / 2.4) - 0.055, light * 12.92, light <= vec3(0.0031308));
}
