use imagepipe_graphics::{Orientation, Rect, Size};
use imagepipe_protocol::{Error, ErrorKind, Filter, ImageLayout, LayerChanges, Rotation};

const LONGEST_NAME: usize = 256;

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
    Ok(())
}

impl LayerState {
    pub fn apply(&mut self, changes: LayerChanges) {
        if changes.fit == Some(true) {
            (self.position, self.size) = (None, None);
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
    }

    pub fn is_hidden(&self) -> bool {
        !self.visible || self.opacity <= 0.0
    }

    pub fn orientation(&self, image: &ImageLayout) -> Orientation {
        Orientation::from(image.transform).then(self.rotation.into())
    }

    /// Where the image goes, in the coordinates in which its output is at `output`.
    pub fn destination(&self, image: &ImageLayout, output: Rect) -> Rect {
        let (crop, (pixel_width, pixel_height)) = (image.display_rect, image.pixel_aspect_ratio);
        let turn = Orientation::from(self.rotation);
        let size = match (self.size, self.position) {
            (Some((width, height)), _) => Size::new(width, height),
            (None, Some(_)) => {
                turn.size(Size::new(scale(crop.width, pixel_width.into(), pixel_height.into()), crop.height))
            }
            (None, None) => {
                let across = u128::from(crop.width) * u128::from(pixel_width);
                let down = u128::from(crop.height) * u128::from(pixel_height);
                turn.size(fit(across, down, turn.size(output.size())))
            }
        };
        let centre = |outer: u32, inner: u32| (i64::from(outer) - i64::from(inner)).div_euclid(2);
        let (x, y) = match self.position {
            Some((x, y)) => (x.into(), y.into()),
            None => (centre(output.width(), size.width), centre(output.height(), size.height)),
        };
        Rect::new(output.left + x, output.top + y, size)
    }
}

/// The largest size with the proportions `across` to `down` that fits in `room`.
fn fit(across: u128, down: u128, room: Size) -> Size {
    if across * u128::from(room.height) >= down * u128::from(room.width) {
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
        let rect = state.destination(&layout, Rect::new(1000, 0, Size::new(200, 100)));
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

    fn changes() -> impl Strategy<Value = LayerChanges> {
        any::<(Option<(i32, i32)>, Option<(u32, u32)>, Option<bool>, Option<i32>)>().prop_map(|values| {
            let mut changes = LayerChanges::default();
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
