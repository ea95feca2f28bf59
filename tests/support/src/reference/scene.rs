use std::fmt::Write as _;

use crate::{Compositor, Image, Pipe};
use imagepipe_sdk::{Capture, Filter, LayerChanges, Rotation, Transform};

use super::Picture;

/// A picture, placed.
#[derive(Clone, Debug)]
pub struct Layer {
    pub picture: Picture,
    pub position: (i32, i32),
    pub size: (u32, u32),
    pub rotation: Rotation,
    pub filter: Filter,
    pub opacity: f64,
}

/// A layer stays on screen until this is dropped.
pub struct Shown {
    pub pipe: Pipe,
    pub image: Image,
}

impl Layer {
    /// At its own size, upright and with full opacity.
    pub fn new(picture: Picture, x: i32, y: i32) -> Self {
        let size = (picture.crop.width, picture.crop.height);
        Self { picture, position: (x, y), size, rotation: Rotation::None, filter: Filter::Linear, opacity: 1.0 }
    }

    pub fn sized(self, width: u32, height: u32) -> Self {
        Self { size: (width, height), ..self }
    }

    pub fn changes(&self) -> LayerChanges {
        let placed = LayerChanges::default().position(self.position).size(self.size);
        placed.rotation(self.rotation).filter(self.filter).opacity(self.opacity)
    }

    /// Presents it on a new pipe, and so above those before it.
    pub fn show(&self, compositor: &Compositor) -> Shown {
        self.show_with(compositor, &self.changes())
    }

    /// Leaves it to `changes` to bring about this placement.
    pub fn show_with(&self, compositor: &Compositor, changes: &LayerChanges) -> Shown {
        let pipe = compositor.pipe();
        pipe.configure(changes).expect("Configure");
        let image = pipe.image(&self.picture.image_format(), &self.picture.bytes);
        pipe.show(image.id);
        Shown { pipe, image }
    }

    /// What it adds at a pixel of the screen, premultiplied; `None` outside it.
    fn sample(&self, x: u32, y: u32) -> Option<[f64; 4]> {
        // Each coordinate is a distance and the length that it is a part of, so that boundaries come out exactly.
        let along = |pixel: u32, start: i32, length: u32| {
            let distance = f64::from(pixel) + 0.5 - f64::from(start);
            (0.0..f64::from(length)).contains(&distance).then_some((distance, f64::from(length)))
        };
        let back = |(distance, length): (f64, f64)| (length - distance, length);
        let (right, down) = (along(x, self.position.0, self.size.0)?, along(y, self.position.1, self.size.1)?);
        let (u, v) = match self.rotation {
            Rotation::Clockwise90 => (down, back(right)),
            Rotation::Clockwise180 => (back(right), back(down)),
            Rotation::Clockwise270 => (back(down), right),
            _ => (right, down),
        };
        let (u, v) = match self.picture.transform {
            Transform::FlipHorizontal => (back(u), v),
            Transform::FlipVertical => (u, back(v)),
            Transform::FlipBoth => (back(u), back(v)),
            _ => (u, v),
        };
        let crop = self.picture.crop;
        let (mut sum, columns) = ([0.0; 4], self.taps(u, crop.width));
        for (row, row_weight) in self.taps(v, crop.height) {
            for &(column, weight) in columns.iter().filter(|tap| tap.1 * row_weight > 0.0) {
                let texel = self.picture.decode(crop.x + column, crop.y + row);
                sum = std::array::from_fn(|index| sum[index] + texel[index] * weight * row_weight * self.opacity);
            }
        }
        Some(sum)
    }

    /// Some of `texels` along one axis, with their weights.
    fn taps(&self, (distance, length): (f64, f64), texels: u32) -> Vec<(u32, f64)> {
        let (point, ratio) = (distance * f64::from(texels) / length, f64::from(texels) / length);
        if self.filter == Filter::Smooth && ratio > 2.0 {
            let hermite = |at: f64| {
                let t = ((at - point) / ratio).abs().min(1.0);
                1.0 - 3.0 * t * t + 2.0 * t * t * t
            };
            let weight = |texel: u32| {
                (0..16).map(|part| hermite(f64::from(texel) + (f64::from(part) + 0.5) / 16.0)).sum::<f64>()
            };
            let near = (point - ratio) as u32..texels.min((point + ratio) as u32 + 1);
            let total: f64 = near.clone().map(weight).sum();
            return near.map(|texel| (texel, weight(texel) / total)).collect();
        }
        let point = if self.filter == Filter::Nearest { point.floor() } else { point - 0.5 };
        let (low, past) = (point.floor(), point - point.floor());
        [(low, 1.0 - past), (low + 1.0, past)]
            .map(|(at, weight)| (at.clamp(0.0, f64::from(texels - 1)) as u32, weight))
            .into()
    }
}

/// Red, green and blue from 0 to 255, unrounded.
fn expected(layers: &[Layer], x: u32, y: u32) -> [f64; 3] {
    let over = |below: [f64; 3], above: [f64; 4]| {
        std::array::from_fn(|index| (above[index] + below[index] * (1.0 - above[3])).min(1.0))
    };
    layers.iter().filter_map(|layer| layer.sample(x, y)).fold([0.0; 3], over).map(|value| value * 255.0)
}

/// Every channel is within `tolerance` of the exact value, rounded. `layers` go from the bottom up. A failure leaves
/// a picture of what was expected, what was shown, and where they differ.
#[track_caller]
pub fn assert_shows(capture: &Capture, layers: &[Layer], tolerance: u8) {
    let (width, height) = (capture.width(), capture.height());
    let exact = |x, y| expected(layers, x, y);
    let error = |x, y| {
        let errors =
            capture.pixel(x, y).into_iter().zip(exact(x, y)).map(|(got, exact)| (f64::from(got) - exact).abs());
        errors.fold(0.0, f64::max)
    };
    let is_wrong = |x, y| error(x, y) > f64::from(tolerance) + 0.5;
    let pixels = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
    let wrong: Vec<_> = pixels.filter(|&(x, y)| is_wrong(x, y)).collect();
    let Some(&(x, y)) = wrong.iter().max_by(|a, b| error(a.0, a.1).total_cmp(&error(b.0, b.1))) else { return };

    let mut ppm = format!("P6 {} {height} 255\n", width * 3).into_bytes();
    for y in 0..height {
        ppm.extend((0..width).flat_map(|x| exact(x, y).map(|value| value.round() as u8)));
        ppm.extend((0..width).flat_map(|x| capture.pixel(x, y)));
        ppm.extend((0..width).flat_map(|x| [if is_wrong(x, y) { 255 } else { 0 }; 3]));
    }
    let test = std::thread::current().name().unwrap_or("pixels").replace("::", "-");
    let path = std::env::temp_dir().join(format!("imagepipe-{test}.ppm"));
    let mut message = format!("{} pixels are off by more than {tolerance}. ", wrong.len());
    let _ = write!(message, "The worst, ({x}, {y}), is {:?} and not {:.2?}.", capture.pixel(x, y), exact(x, y));
    if std::fs::write(&path, ppm).is_ok() {
        let _ = write!(message, " See {}.", path.display());
    }
    let there: Vec<_> = layers.iter().filter(|layer| layer.sample(x, y).is_some()).collect();
    panic!("{message} The layers there: {there:#?}");
}
