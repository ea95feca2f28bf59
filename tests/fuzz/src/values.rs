//! Turns input bytes into values that are usually plausible and sometimes extreme. Once the input is used up, every
//! choice is its first.

use std::time::Duration;

use arbitrary::Unstructured;
use imagepipe_protocol::*;

pub struct Values<'a>(Unstructured<'a>);

impl<'a> Values<'a> {
    pub fn new(input: &'a [u8]) -> Self {
        Self(Unstructured::new(input))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn below(&mut self, end: u32) -> u32 {
        self.0.int_in_range(0..=end.max(1) - 1).unwrap_or(0)
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.below(count) == count - 1
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len() as u32) as usize]
    }

    pub fn bytes(&mut self, most: u32) -> &'a [u8] {
        let length = (self.below(most + 1) as usize).min(self.0.len());
        self.0.bytes(length).unwrap_or_default()
    }

    /// Nearly always from 1 to `usual`.
    pub fn number(&mut self, usual: u32) -> u32 {
        match self.below(64) {
            63 => self.pick(&[0, 16_384, 16_385, 1 << 30, 1 << 31, u32::MAX - 1, u32::MAX]),
            62 => self.0.arbitrary().unwrap_or(0),
            _ => 1 + self.below(usual),
        }
    }

    pub fn sometimes<T>(&mut self, one_in: u32, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.one_in(one_in).then(|| make(self))
    }

    pub fn list<T>(&mut self, most: u32, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.below(most + 1)).map(|_| make(self)).collect()
    }

    pub fn output(&mut self) -> OutputChanges {
        let mut changes = OutputChanges::default();
        changes.power = self.sometimes(3, |values| values.one_in(2));
        changes.rotation = self.sometimes(3, |values| values.pick(Rotation::ALL));
        changes.mode = self.sometimes(4, |values| format!("{}x{}", values.below(40), values.below(40)));
        changes.position = self.sometimes(4, |values| (values.number(30) as i32, values.number(30) as i32));
        changes.mirror =
            self.sometimes(3, |values| values.pick(&["", "HEADLESS-1", "HEADLESS-2", "HEADLESS-3"]).into());
        changes.background = self.sometimes(3, |values| Color([values.pick(&[0, 99]); 3]));
        changes
    }

    pub fn region(&mut self) -> Region {
        Region::new(self.number(4).wrapping_sub(1), self.number(4).wrapping_sub(1), self.number(8), self.number(8))
    }

    pub fn image_format(&mut self, side: u32) -> ImageFormat {
        let pixel_format = self.pick(PixelFormat::ALL);
        let even = if self.one_in(4) { u32::MAX } else { !1 };
        let (width, height) = (self.number(side).wrapping_add(1) & even, self.number(side).wrapping_add(1) & even);
        let mut format = ImageFormat::new(width, height).pixel_format(pixel_format);
        let plane =
            |values: &mut Self| Plane { offset: values.number(300), stride: values.number(9).wrapping_add(4 * side) };
        format.planes = self.sometimes(3, |values| pixel_format.planes().iter().map(|_| plane(values)).collect());
        format.bytes_per_row = self.sometimes(8, |values| values.number(8 * side));
        format.offset = self.sometimes(8, |values| values.number(99));
        format.modifier = self.sometimes(64, |values| Modifier(values.number(9).into()));
        format.display_rect = self.sometimes(4, Self::region);
        format.pixel_aspect_ratio = self.sometimes(4, |values| (values.number(4), values.number(4)));
        format.alpha_format = Some(self.pick(AlphaFormat::ALL));
        format.transform = Some(self.pick(Transform::ALL));
        format.color_space =
            self.sometimes(if pixel_format.is_yuv() { 2 } else { 32 }, |values| values.pick(ColorSpace::ALL));
        format
    }

    pub fn position(&mut self) -> (i32, i32) {
        (self.number(40).wrapping_sub(20) as i32, self.number(40).wrapping_sub(20) as i32)
    }

    pub fn layer(&mut self) -> LayerChanges {
        let mut layer = LayerChanges::default();
        layer.output = self.sometimes(8, |values| values.pick(&["", "HEADLESS-1", "HEADLESS-2", "HEADLESS-3"]).into());
        layer.position = self.sometimes(3, Self::position);
        layer.size = self.sometimes(3, |values| (values.number(60), values.number(60)));
        layer.fit = self.sometimes(8, |values| values.one_in(2));
        layer.z = self.sometimes(4, |values| values.number(3) as i32);
        layer.opacity = self
            .sometimes(4, |values| if values.one_in(32) { f64::NAN } else { values.pick(&[1.0, 0.5, 1e-300, 0.0]) });
        layer.rotation = self.sometimes(4, |values| values.pick(Rotation::ALL));
        layer.filter = self.sometimes(4, |values| values.pick(Filter::ALL));
        layer.visible = self.sometimes(8, |values| !values.one_in(2));
        layer.input = self.sometimes(2, |values| values.list(4, |values| values.pick(InputKind::ALL)));
        layer.crop = self.sometimes(6, Self::region);
        layer.scaling = self.sometimes(4, |values| values.pick(Scaling::ALL));
        layer.linger = self.sometimes(6, |values| Duration::from_millis(values.number(200).into()));
        layer
    }

    /// Its name usually tells its size, so that members agree.
    pub fn group(&mut self) -> Group {
        let members = self.number(3);
        Group::new(if self.one_in(16) { 2 } else { members }.to_string(), members)
    }

    pub fn input(&mut self) -> Input {
        let (id, code, (x, y)) = (self.number(2), self.number(2), self.position());
        let position = (x.into(), y.into());
        self.pick(&[
            Input::TouchDown { id, position },
            Input::TouchMove { id, position },
            Input::TouchUp { id },
            Input::PointerMove { position },
            Input::ButtonDown { code },
            Input::ButtonUp { code },
            Input::KeyDown { code },
        ])
    }

    pub fn constraints(&mut self) -> Constraints {
        let mut constraints = Constraints::default();
        constraints.usage = self.sometimes(2, |values| values.list(2, |values| values.pick(Usage::ALL)));
        constraints.min_buffer_count = self.sometimes(4, |values| values.number(4));
        constraints.max_buffer_count = self.sometimes(16, |values| values.number(8));
        constraints.min_buffer_count_for_camping = self.sometimes(4, |values| values.number(2));
        constraints.min_size_bytes = Some(self.number(4096).into());
        constraints.memory = self.sometimes(16, |values| vec![values.pick(MemoryKind::ALL)]);
        constraints.image_formats = self.sometimes(2, |values| {
            values.list(3, |values| {
                let mut entry =
                    ImageConstraints::new(values.pick(PixelFormat::ALL)).min_size(values.number(16), values.number(16));
                entry.bytes_per_row_divisor = values.sometimes(3, |values| values.number(64));
                entry.coded_height_divisor = values.sometimes(3, |values| values.number(4));
                entry.max_coded_width = values.sometimes(8, |values| values.number(32));
                entry
            })
        });
        constraints
    }
}
