//! Turns input bytes into values that are usually plausible and sometimes extreme. Once the input is used up, every
//! choice is its first.

use std::time::Duration;

use arbitrary::Unstructured;
use imagepipe_protocol::wire::{AccessEnd, Recipe};
use imagepipe_protocol::*;

/// The empty one is the first output's. The last is that of none.
const OUTPUT_NAMES: [&str; 8] = ["", "", "ONE", "ONE", "TWO", "TWO", "OFF", "NONE"];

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

    /// One of the last few.
    pub fn recent<'i, T>(&mut self, items: &'i [T]) -> Option<&'i T> {
        items.iter().rev().cycle().nth(self.pick(&[0, 0, 0, 1, 1, 2, 3]))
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

    pub fn output_name(&mut self) -> &'static str {
        self.pick(&OUTPUT_NAMES)
    }

    pub fn output(&mut self) -> OutputChanges {
        let mut changes = OutputChanges::default();
        changes.power = self.sometimes(3, |values| values.one_in(2));
        changes.rotation = self.sometimes(3, |values| values.pick(Rotation::ALL));
        changes.mode = self.sometimes(4, |values| {
            format!("{}x{}{}", values.number(40), values.number(40), values.pick(&["", "@25", "@60", "@0"]))
        });
        changes.position = self.sometimes(4, |values| (values.number(30) as i32, values.number(30) as i32));
        changes.mirror = self.sometimes(3, |values| values.output_name().into());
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
        format.primaries = self.sometimes(8, |values| values.pick(Primaries::ALL));
        format.transfer = self.sometimes(8, |values| values.pick(Transfer::ALL));
        format
    }

    pub fn shared_image(&mut self) -> SharedImageDescription {
        let plain = ImageFormat::new(8, 8).pixel_format(self.pick(PixelFormat::ALL));
        let format = self.sometimes(4, |values| values.image_format(12)).unwrap_or(plain);
        let usage = self.sometimes(4, Self::usage).unwrap_or(vec![Usage::CpuRead, Usage::CpuWrite]);
        let mut description = SharedImageDescription::new(format, usage);
        description.memory = self.sometimes(16, |values| vec![values.pick(MemoryKind::ALL)]);
        description.modifiers = self.sometimes(16, Self::modifiers);
        description.initialized = self.sometimes(4, |values| values.one_in(2)).or(Some(true));
        if self.one_in(16) {
            let (device_name, device_uuid, driver_uuid, vendor, driver_version, usage, memory_type) =
                Default::default();
            let size = self.number(8192).into();
            let recipe =
                Recipe { device_name, device_uuid, driver_uuid, vendor, driver_version, usage, size, memory_type };
            (description.usage, description.opaque) = (vec![Usage::Gpu], Some(recipe.to_text()));
        }
        description
    }

    pub fn usage(&mut self) -> Vec<Usage> {
        self.list(2, |values| values.pick(Usage::ALL))
    }

    fn modifiers(&mut self) -> Vec<Modifier> {
        self.list(2, |values| Modifier(values.below(3).into()))
    }

    pub fn access_end(&mut self) -> AccessEnd<'static> {
        let vulkan = self.sometimes(8, |values| VulkanState::new(values.below(8), u32::MAX - values.below(3)).ok());
        AccessEnd { points: Vec::new(), initialized: !self.one_in(8), vulkan: vulkan.flatten() }
    }

    pub fn position(&mut self) -> (i32, i32) {
        (self.number(40).wrapping_sub(20) as i32, self.number(40).wrapping_sub(20) as i32)
    }

    pub fn layer(&mut self) -> LayerChanges {
        let mut layer = LayerChanges::default();
        layer.name = self.sometimes(16, |values| "é\n".repeat(values.below(90) as usize));
        layer.output = self.sometimes(8, |values| values.output_name().into());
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
        layer.linger = self.sometimes(3, |values| Duration::from_millis(values.number(200).into()));
        layer
    }

    pub fn present_options(&mut self) -> PresentOptions {
        let mut options = PresentOptions::default().layer(self.sometimes(2, Self::layer).unwrap_or_default());
        options.damage = self.sometimes(3, |values| values.list(3, Self::region));
        options.feedback = self.sometimes(2, |_| 0);
        options.group = self.sometimes(4, Self::group);
        options
    }

    /// Its name usually tells its size, so that members agree.
    fn group(&mut self) -> Group {
        let members = self.number(3);
        Group::new(if self.one_in(16) { 2 } else { members }.to_string(), members)
    }

    /// One that `Inject` would decode.
    pub fn input(&mut self) -> Input {
        let (id, code, (x, y)) = (self.number(2), self.number(2).min(0x2ff), self.position());
        let position = (f64::from(x) + 15.5, f64::from(y) + 15.0);
        self.pick(&[
            Input::TouchDown { id, position },
            Input::TouchMove { id, position },
            Input::TouchUp { id },
            Input::TouchCancel { id },
            Input::PointerMove { position },
            Input::ButtonDown { code },
            Input::ButtonUp { code },
            Input::Scroll { delta: position },
            Input::KeyDown { code },
            Input::KeyUp { code },
        ])
    }

    /// One that `SetCursor` would decode.
    pub fn cursor(&mut self) -> Cursor {
        let (width, height) = (self.pick(&[1, 5, Cursor::LONGEST_SIDE]), 1 + self.below(4));
        let (hotspot, pixels) = ((self.below(width), self.below(height)), vec![99; (width * height * 4) as usize]);
        match self.below(4) {
            0 => Cursor::Arrow,
            1 => Cursor::Hidden,
            _ => Cursor::Picture { size: (width, height), hotspot, pixels },
        }
    }

    pub fn constraints(&mut self) -> Constraints {
        let mut wants = Constraints::default();
        wants.usage = self.sometimes(2, Self::usage);
        self.fill([
            (&mut wants.min_buffer_count, 4),
            (&mut wants.max_buffer_count, 16),
            (&mut wants.min_buffer_count_for_camping, 2),
            (&mut wants.min_buffer_count_for_dedicated_slack, 2),
            (&mut wants.min_buffer_count_for_shared_slack, 2),
        ]);
        wants.min_size_bytes = Some(self.number(4096).into());
        wants.memory = self.sometimes(16, |values| vec![values.pick(MemoryKind::ALL)]);
        wants.image_formats = self.sometimes(2, |values| values.list(3, Self::image_constraints));
        wants
    }

    fn image_constraints(&mut self) -> ImageConstraints {
        let mut wants = ImageConstraints::new(self.pick(PixelFormat::ALL)).min_size(self.number(16), self.number(16));
        wants.modifiers = self.sometimes(8, Self::modifiers);
        wants.color_spaces = self.sometimes(8, |values| values.list(3, |values| values.pick(ColorSpace::ALL)));
        self.fill([
            (&mut wants.max_coded_width, 64),
            (&mut wants.required_max_coded_width, 32),
            (&mut wants.coded_width_divisor, 4),
            (&mut wants.max_coded_height, 64),
            (&mut wants.required_max_coded_height, 32),
            (&mut wants.coded_height_divisor, 4),
            (&mut wants.min_bytes_per_row, 64),
            (&mut wants.max_bytes_per_row, 256),
            (&mut wants.required_max_bytes_per_row, 128),
            (&mut wants.bytes_per_row_divisor, 64),
        ]);
        wants
    }

    /// Gives up to two of the keys a [number](Self::number).
    fn fill<const N: usize>(&mut self, keys: [(&mut Option<u32>, u32); N]) {
        for _ in 0..self.below(3) {
            let index = self.below(N as u32) as usize;
            *keys[index].0 = Some(self.number(keys[index].1));
        }
    }
}
