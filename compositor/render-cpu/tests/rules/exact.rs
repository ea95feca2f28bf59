//! What [`imagepipe_graphics::Frame`] asks for, in floating point, with nothing rounded. The end-to-end tests' model
//! does the same for layers that are converted or reduced.

use imagepipe_graphics::{Layer, Pixels};
use imagepipe_protocol::{AlphaFormat, Filter, ImageLayout};

use crate::stored::{Position, Stored, locate, stored};

/// Blue, green and red, from 0 to 255, of one pixel of `layer` over `below`.
pub fn blend(layer: &Layer, x: i64, y: i64, below: [u8; 4]) -> [f64; 3] {
    let above = locate(layer, layer.source.size(), x, y)
        .map_or([0.0; 4], |point| sample(layer, &layer.image.read().unwrap(), point));
    let above = above.map(|value| value * f64::from(layer.opacity));
    std::array::from_fn(|channel| (above[channel] * 255.0 + f64::from(below[channel]) * (1.0 - above[3])).min(255.0))
}

fn decode(layout: &ImageLayout, stored: Stored) -> [f64; 4] {
    let with_alpha = |[blue, green, red]: [f64; 3], alpha: f64| match layout.alpha_format {
        AlphaFormat::Premultiplied => [blue, green, red, alpha],
        AlphaFormat::NonPremultiplied => [blue * alpha, green * alpha, red * alpha, alpha],
        _ => [blue, green, red, 1.0],
    };
    match stored {
        Stored::Rgb(channels, alpha) => {
            with_alpha(channels.map(|(value, most)| value as f64 / most as f64), alpha as f64 / 255.0)
        }
        Stored::Floats(values) => {
            let [colours @ .., alpha] = values.map(|value| f64::from(value).clamp(0.0, 1.0));
            with_alpha(colours, alpha)
        }
        Stored::Yuv(samples, bits) => {
            let ([y, u, v], step) = (samples.map(|sample| sample as f64), f64::from(1 << (bits - 8)));
            let most = f64::from((1 << bits) - 1);
            let (y, chroma_span) = match layout.color_space.is_full_range() {
                true => (y / most, most),
                false => ((y - 16.0 * step) / (219.0 * step), 224.0 * step),
            };
            let [u, v] = [u, v].map(|chroma| (chroma - 128.0 * step) / chroma_span);
            let (kr, kb) = layout.color_space.luma_weights().unwrap();
            let (red, blue) = (y + 2.0 * (1.0 - kr) * v, y + 2.0 * (1.0 - kb) * u);
            [blue, (y - kr * red - kb * blue) / (1.0 - kr - kb), red, 1.0].map(|value| value.clamp(0.0, 1.0))
        }
    }
}

fn sample(layer: &Layer, pixels: &Pixels<'_>, point: [Position; 2]) -> [f64; 4] {
    let [columns, rows] = point.map(|at| {
        if layer.filter == Filter::Nearest {
            return [(at.nearest(), 1.0), (0, 0.0)];
        }
        let centre = at.numerator as f64 / at.denominator as f64 - 0.5;
        let (first, share) = (centre.floor() as i64, centre - centre.floor());
        [(first, 1.0 - share), (first + 1, share)].map(|(index, weight)| (index.clamp(0, at.length - 1), weight))
    });
    let (layout, mut sum) = (layer.image.layout(), [0.0; 4]);
    for (y, y_weight) in rows {
        for (x, x_weight) in columns {
            let pixel = decode(layout, stored(layout, pixels, x, y));
            sum = std::array::from_fn(|channel| sum[channel] + pixel[channel] * x_weight * y_weight);
        }
    }
    sum
}
