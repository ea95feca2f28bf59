//! The rules of `docs/rendering.md` in plain integers, one pixel at a time. Golden images depend on every one of them.

use imagepipe_graphics::{Layer, Size};
use imagepipe_protocol::{AlphaFormat, Filter, ImageLayout};

use crate::colours;
use crate::stored::{Position, Stored, locate, stored};

pub fn draw(size: Size, layers: &[Layer]) -> Vec<[u8; 4]> {
    let mut picture = vec![[0, 0, 0, 255]; (size.width * size.height) as usize];
    for layer in layers {
        let pixels = decoded(layer);
        let sampled = Size::new(pixels[0].len() as u32, pixels.len() as u32);
        for (index, below) in (0..).zip(&mut picture) {
            if let Some(point) = locate(layer, sampled, index % i64::from(size.width), index / i64::from(size.width)) {
                let above = sample(layer, &pixels, point);
                for channel in 0..3 {
                    let blended = blend(above[channel], above[3], below[channel].into(), layer.opacity);
                    below[channel] = blended.min(255) as u8;
                }
            }
        }
    }
    picture
}

/// Halves go up.
fn divide(numerator: i64, denominator: i64) -> i64 {
    (2 * numerator + denominator).div_euclid(2 * denominator)
}

fn decode(layout: &ImageLayout, stored: Stored) -> [i64; 4] {
    match stored {
        Stored::Floats(_) => colours::decode(layout, stored),
        _ if layout.is_converted() => colours::decode(layout, stored),
        Stored::Rgb(channels, alpha) => {
            let [blue, green, red] = channels.map(|(value, most)| divide(value * 255, most));
            match layout.alpha_format {
                AlphaFormat::Premultiplied => [blue, green, red, alpha],
                AlphaFormat::NonPremultiplied => [blue, green, red, 255].map(|value| divide(value * alpha, 255)),
                _ => [blue, green, red, 255],
            }
        }
        Stored::Yuv(samples, bits) => {
            let [y, u, v] = samples.map(|sample| sample << (16 - bits));
            let (kr, kb) = layout.color_space.luma_weights().unwrap();
            let whole = if bits == 8 { 255.0 } else { 255.75 };
            let (black, luma_span, chroma_span) =
                if layout.color_space.is_full_range() { (0.0, whole, whole) } else { (16.0, 219.0, 224.0) };
            let fixed = |value: f64, bits: i32| (value * 2f64.powi(bits)).round() as i64;
            let luma = ((y * fixed(255.0 / luma_span, 14)) >> 16) - fixed(black * 255.0 / luma_span, 6);
            let term =
                |sample: i64, weight: f64| divide((sample - 0x8000) * fixed(weight * 255.0 / chroma_span, 13), 1 << 15);
            let (blue, red, kg) = (2.0 * (1.0 - kb), 2.0 * (1.0 - kr), 1.0 - kr - kb);
            let chroma = [term(u, blue), -term(u, blue * kb / kg) - term(v, red * kr / kg), term(v, red)];
            let [blue, green, red] = chroma.map(|chroma| divide(luma + chroma, 64).clamp(0, 255));
            [blue, green, red, 255]
        }
    }
}

/// The image's rows, reduced if the filter asks for that.
fn decoded(layer: &Layer) -> Vec<Vec<[i64; 4]>> {
    let (layout, pixels, size) = (layer.image.layout(), layer.image.read().unwrap(), layer.source.size());
    let shown = if layer.filter == Filter::Smooth { layer.orientation.size(layer.destination.size()) } else { size };
    let column =
        |x: u32| (0..size.height).map(|y| decode(layout, stored(layout, &pixels, x.into(), y.into()))).collect();
    let columns: Vec<_> = (0..size.width).map(|x| reduce(column(x), shown.height)).collect();
    (0..columns[0].len()).map(|y| reduce(columns.iter().map(|column| column[y]).collect(), shown.width)).collect()
}

fn reduce(line: Vec<[i64; 4]>, shown: u32) -> Vec<[i64; 4]> {
    let (length, shown) = (line.len() as i64, i64::from(shown));
    if length <= 2 * shown {
        return line;
    }
    let reduced = |i: i64| {
        let area = |edge: i64| {
            let t =
                i128::from(((2 * edge * shown - (2 * i + 1) * length) << 15).div_euclid(length).clamp(-65536, 65536));
            (((t << 49) - (t.pow(3) << 17) + t.pow(3) * t.abs()) >> 24) as i64
        };
        let sum = |edge| divide((area(edge) - area(0)) << 14, area(length) - area(0));
        let near = ((i - 1) * length / shown).max(0)..((i + 2) * length / shown + 1).min(length);
        let terms: Vec<_> = near.map(|j| (line[j as usize], sum(j + 1) - sum(j))).collect();
        std::array::from_fn(|channel| {
            divide(terms.iter().map(|(pixel, weight)| pixel[channel] * weight).sum(), 1 << 14)
        })
    };
    (0..shown).map(reduced).collect()
}

fn sample(layer: &Layer, pixels: &[Vec<[i64; 4]>], [across, down]: [Position; 2]) -> [i64; 4] {
    let pixel = |x: i64, y: i64| pixels[y as usize][x as usize];
    if layer.filter == Filter::Nearest {
        return pixel(across.nearest(), down.nearest());
    }
    let taps = |at: Position| {
        let fixed = (((at.numerator << 15) / at.denominator) as i64 - (1 << 14)).clamp(0, (at.length - 1) << 15);
        (fixed >> 15, ((fixed >> 15) + 1).min(at.length - 1), fixed & 0x7fff)
    };
    let ((left, right, x_weight), (top, bottom, y_weight)) = (taps(across), taps(down));
    let between = |from: i64, to: i64, weight| from + divide((to - from) * weight, 1 << 15);
    let corners = [top, bottom].map(|y| [pixel(left, y), pixel(right, y)]);
    std::array::from_fn(|channel| {
        let [upper, lower] = corners.map(|[left, right]| between(left[channel] << 7, right[channel] << 7, x_weight));
        divide(between(upper, lower, y_weight), 128)
    })
}

fn blend(above: i64, alpha: i64, below: i64, opacity: f32) -> i64 {
    if opacity >= 1.0 {
        return above + divide(below * (255 - alpha), 255);
    }
    let opacity = ((f64::from(opacity) * 65536.0).round() as i64).min(65535);
    let kept = 65535 - ((257 * alpha * opacity) >> 16);
    divide(((above * opacity) >> 8) + ((below * kept) >> 8), 256)
}
