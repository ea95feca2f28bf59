use std::time::Duration;

use imagepipe_graphics::{Orientation, Rect, Size};
use imagepipe_protocol::{Error, ErrorKind, Filter, ImageLayout, InputKind, LayerChanges, Region, Rotation, Scaling};

const LONGEST_NAME: usize = 256;
const LONGEST_LINGER: Duration = Duration::from_secs(60);

/// Where a layer's image lies among the outputs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    /// The image's pixels that are shown.
    pub source: Rect,
    /// Where those land.
    pub destination: Rect,
    /// The part of that which is drawn.
    pub bounds: Rect,
}

/// The settings of a pipe's layer.
#[derive(Clone, Debug, PartialEq)]
pub struct LayerState {
    pub name: String,
    /// Empty for the first.
    pub output: String,
    position: Option<(i32, i32)>,
    size: Option<(u32, u32)>,
    pub z: i32,
    pub opacity: f32,
    rotation: Rotation,
    pub filter: Filter,
    visible: bool,
    pub input: Vec<InputKind>,
    crop: Region,
    scaling: Option<Scaling>,
    pub linger: Duration,
}

impl Default for LayerState {
    fn default() -> Self {
        Self {
            name: String::new(),
            output: String::new(),
            position: None,
            size: None,
            z: 0,
            opacity: 1.0,
            rotation: Rotation::None,
            filter: Filter::Linear,
            visible: true,
            input: Vec::new(),
            crop: Region::new(0, 0, 0, 0),
            scaling: None,
            linger: Duration::ZERO,
        }
    }
}

pub fn check_changes(changes: &LayerChanges) -> Result<(), Error> {
    let invalid = |message: String| Err(ErrorKind::InvalidArgument.because(message));
    if let Some(opacity) = changes.opacity.filter(|opacity| !(0.0..=1.0).contains(opacity)) {
        return invalid(format!("opacity must be from 0 to 1, not {opacity:?}"));
    }
    if let Some((width, height)) = changes.size.filter(|&(width, height)| width == 0 || height == 0) {
        return invalid(format!("size must be at least 1x1, not {width}x{height}; to hide a layer, use visible"));
    }
    if let Some(name) = changes.name.as_ref().filter(|name| name.len() > LONGEST_NAME) {
        return invalid(format!("name may have at most {LONGEST_NAME} bytes, not {}", name.len()));
    }
    if let Some(linger) = changes.linger.filter(|&linger| linger > LONGEST_LINGER) {
        return invalid(format!("linger may be at most {LONGEST_LINGER:?}, not {linger:?}"));
    }
    Ok(())
}

impl LayerState {
    pub fn apply(&mut self, changes: LayerChanges) {
        if changes.fit == Some(true) {
            (self.position, self.size, self.scaling) = (None, None, None);
        }
        self.name = changes.name.unwrap_or_else(|| std::mem::take(&mut self.name));
        self.output = changes.output.unwrap_or_else(|| std::mem::take(&mut self.output));
        self.position = changes.position.or(self.position);
        self.size = changes.size.or(self.size);
        self.z = changes.z.unwrap_or(self.z);
        self.opacity = changes.opacity.map_or(self.opacity, |opacity| opacity as f32);
        self.rotation = changes.rotation.unwrap_or(self.rotation);
        self.filter = changes.filter.unwrap_or(self.filter);
        self.visible = changes.visible.unwrap_or(self.visible);
        if let Some(kinds) = changes.input {
            self.input = InputKind::ALL.iter().copied().filter(|kind| kinds.contains(kind)).collect();
        }
        self.crop = changes.crop.unwrap_or(self.crop);
        self.scaling = changes.scaling.or(self.scaling);
        self.linger = changes.linger.unwrap_or(self.linger);
    }

    pub fn is_hidden(&self) -> bool {
        !self.visible || self.opacity <= 0.0
    }

    pub fn orientation(&self, image: &ImageLayout) -> Orientation {
        Orientation::from(image.transform).then(self.rotation.into())
    }

    /// Where the image goes, in the coordinates in which its output is at `output`.
    pub fn place(&self, image: &ImageLayout, output: Rect) -> Spot {
        let shown = Rect::from(image.display_rect);
        let source = Rect::from(self.crop).moved(shown.left, shown.top).intersection(shown).unwrap_or(shown);
        let (turn, (pixel_width, pixel_height)) = (Orientation::from(self.rotation), image.pixel_aspect_ratio);
        let scaling = self.scaling.unwrap_or(if self.size.is_some() { Scaling::Fill } else { Scaling::Contain });
        let keeps_own_size = self.size.is_none() && self.position.is_some() && scaling == Scaling::Contain;
        let room = match self.size {
            Some((width, height)) => Size::new(width, height),
            None if keeps_own_size => {
                turn.size(Size::new(scale(source.width(), pixel_width.into(), pixel_height.into()), source.height()))
            }
            None => output.size(),
        };
        let room = match self.position {
            Some((x, y)) => Rect::new(output.left + i64::from(x), output.top + i64::from(y), room),
            None => centred(room, output),
        };
        let across = u128::from(source.width()) * u128::from(pixel_width);
        let down = u128::from(source.height()) * u128::from(pixel_height);
        let destination = match scaling == Scaling::Fill || keeps_own_size {
            true => room,
            false => centred(turn.size(fit(across, down, turn.size(room.size()), scaling)), room),
        };
        Spot { source, destination, bounds: if scaling == Scaling::Cover { room } else { destination } }
    }
}

/// Where a picture of this size lies when it is fitted to a screen.
pub fn contained(size: Size, screen: Size) -> Rect {
    centred(fit(size.width.into(), size.height.into(), screen, Scaling::Contain), Rect::from_size(screen))
}

fn centred(size: Size, on: Rect) -> Rect {
    let margin = |outer: u32, inner: u32| (i64::from(outer) - i64::from(inner)).div_euclid(2);
    Rect::new(on.left + margin(on.width(), size.width), on.top + margin(on.height(), size.height), size)
}

/// With the proportions `across` to `down`, the largest size that fits in `room`, or the smallest that covers it.
fn fit(across: u128, down: u128, room: Size, scaling: Scaling) -> Size {
    let is_wider = across * u128::from(room.height) >= down * u128::from(room.width);
    if is_wider != (scaling == Scaling::Cover) {
        Size::new(room.width, scale(room.width, down, across))
    } else {
        Size::new(scale(room.height, across, down), room.height)
    }
}

/// Rounded to the nearest, and at least 1.
fn scale(length: u32, numerator: u128, denominator: u128) -> u32 {
    ((u128::from(length) * numerator + denominator / 2) / denominator).clamp(1, u32::MAX.into()) as u32
}

#[cfg(test)]
mod tests {
    use imagepipe_protocol::{ImageFormat, PixelFormat};
    use proptest::prelude::*;

    use super::*;

    fn place(format: ImageFormat, changes: LayerChanges) -> (i64, i64, u32, u32) {
        let layout = ImageLayout::new(&format.pixel_format(PixelFormat::XRGB8888), None, &[u64::MAX]).unwrap();
        let mut state = LayerState::default();
        state.apply(changes);
        let rect = state.place(&layout, Rect::new(1000, 0, Size::new(200, 100))).destination;
        (rect.left - 1000, rect.top, rect.width(), rect.height())
    }

    #[test]
    fn images_are_fitted_sized_and_positioned() {
        let (image, layer) = (ImageFormat::new, LayerChanges::default);
        assert_eq!(place(image(10, 10), layer()), (50, 0, 100, 100));
        assert_eq!(place(image(40, 10), layer()), (0, 25, 200, 50));
        assert_eq!(place(image(40, 10), layer().rotation(Rotation::Clockwise90)), (87, 0, 25, 100));
        assert_eq!(place(image(10, 10).pixel_aspect_ratio((3, 2)), layer()), (25, 0, 150, 100));
        assert_eq!(place(image(10, 10).pixel_aspect_ratio((3, 2)), layer().position((-4, 5))), (-4, 5, 15, 10));
        assert_eq!(place(image(40, 10), layer().position((1, 2)).rotation(Rotation::Clockwise270)), (1, 2, 10, 40));
        assert_eq!(place(image(40, 10), layer().size((20, 300))), (90, -100, 20, 300));
        assert_eq!(place(image(16_384, 1).pixel_aspect_ratio((u32::MAX, 1)), layer()), (0, 49, 200, 1));
    }

    #[test]
    fn scaling_says_how_the_cropped_image_meets_its_box() {
        let (image, layer) = (|| ImageFormat::new(10, 10), LayerChanges::default);
        let zone = |scaling| layer().position((10, 20)).size((40, 20)).scaling(scaling);
        assert_eq!(place(image(), zone(Scaling::Fill)), (10, 20, 40, 20));
        assert_eq!(place(image(), zone(Scaling::Contain)), (20, 20, 20, 20));
        assert_eq!(place(image(), zone(Scaling::Cover)), (10, 10, 40, 40));
        assert_eq!(place(image(), zone(Scaling::Contain).crop(Region::new(2, 0, 99, 2))), (10, 25, 40, 10));
        assert_eq!(place(image(), layer().scaling(Scaling::Fill)), (0, 0, 200, 100));
        assert_eq!(place(image(), layer().scaling(Scaling::Cover)), (0, -50, 200, 200));
        assert_eq!(place(image(), layer().position((1, 2)).crop(Region::new(1, 1, 3, 4))), (1, 2, 3, 4));
        let thin = ImageFormat::new(16_384, 1).pixel_aspect_ratio((u32::MAX, 1));
        assert_eq!(place(thin, layer().scaling(Scaling::Cover)), (-2_147_483_548, 0, u32::MAX, 100));
    }

    fn changes() -> impl Strategy<Value = LayerChanges> {
        let placement = any::<(Option<(i32, i32)>, Option<(u32, u32)>, Option<bool>, Option<i32>)>();
        (placement, proptest::option::of(proptest::sample::select(Scaling::ALL))).prop_map(|(values, scaling)| {
            let mut changes = LayerChanges::default();
            changes.scaling = scaling;
            (changes.position, changes.size, changes.fit, changes.z) = values;
            changes
        })
    }

    proptest! {
        #[test]
        fn merged_changes_act_as_they_would_in_turn(first in changes(), mut second in changes(), third in changes()) {
            let mut in_turn = LayerState::default();
            in_turn.apply(first);
            let mut merged = in_turn.clone();
            in_turn.apply(second.clone());
            in_turn.apply(third.clone());
            second.merge(third);
            merged.apply(second);
            prop_assert_eq!(merged, in_turn);
        }
    }
}
