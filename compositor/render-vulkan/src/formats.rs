//! How each pixel format is seen as textures, and which layouts of them a device takes.

use std::os::fd::AsFd;
use std::sync::Arc;

use ash::vk::{self, ComponentSwizzle as Swizzle, Format, FormatFeatureFlags as Features, ImageUsageFlags as Usage};
use imagepipe_graphics::Image;
use imagepipe_protocol::encoding::{Encoding, Field, Texel};
use imagepipe_protocol::{Modifier, PixelFormat};
use imagepipe_vulkan::{Driver, Purpose, Result, SharedPlane, texel_format};

pub const SOURCE: Purpose = Purpose { usage: Usage::SAMPLED, features: Features::SAMPLED_IMAGE_FILTER_LINEAR };
pub const TARGET: Purpose = Purpose {
    usage: Usage::from_raw(Usage::COLOR_ATTACHMENT.as_raw() | Usage::TRANSFER_SRC.as_raw()),
    features: Features::COLOR_ATTACHMENT_BLEND,
};
/// The usage of a texture that is copied into and drawn from.
pub const COPY_USAGE: Usage = Usage::from_raw(Usage::SAMPLED.as_raw() | Usage::TRANSFER_DST.as_raw());
pub const TARGET_FORMAT: Format = Format::B8G8R8A8_UNORM;

/// What each plane is read as. Every device has 10 bits with red first, so where blue first is missing it is read as that.
pub fn texels(driver: &Driver, encoding: Encoding) -> &'static [Texel] {
    let is_sampled = |texel| {
        // SAFETY: a query of the instance's device.
        let found =
            unsafe { driver.instance.get_physical_device_format_properties(driver.physical, texel_format(texel)) };
        found.optimal_tiling_features.contains(SOURCE.features)
    };
    match encoding.texels() {
        [Texel::Bgr10a2] if !is_sampled(Texel::Bgr10a2) => &[Texel::Rgb10a2],
        texels => texels,
    }
}

/// The plane and the swizzle behind each of the shaders' textures: RGBA alone, or luma, U and V. For those three,
/// red is the sample of an even column, and green that of an odd one.
pub fn channels(driver: &Driver, encoding: Encoding, opaque: bool) -> Vec<(usize, vk::ComponentMapping)> {
    let a = if opaque { Swizzle::ONE } else { Swizzle::A };
    let rgb = |r, g, b| vk::ComponentMapping { r, g, b, a };
    let [r, g, b] = [Swizzle::R, Swizzle::G, Swizzle::B];
    if !encoding.is_yuv() {
        return vec![(0, if texels(driver, encoding) != encoding.texels() { rgb(b, g, r) } else { rgb(r, g, b) })];
    }
    let component = |field: Field| {
        let channel = |shift: u32| [r, g, b, Swizzle::A][(shift / field.bits.next_multiple_of(8)) as usize];
        let [even, odd] = field.shifts.map(channel);
        (field.plane, rgb(even, odd, Swizzle::ZERO))
    };
    encoding.colours().map(component).into()
}

/// The modifiers with which DMA-BUFs of `format` are used in place.
pub fn modifiers(driver: &Driver, format: PixelFormat, purpose: Purpose) -> Vec<Modifier> {
    let layouts = imagepipe_vulkan::dma_buf_layouts(
        driver,
        format,
        format.encoding().map_or(&[], |encoding| texels(driver, encoding)),
        purpose,
    );
    layouts.into_iter().map(|(modifier, _)| modifier).collect()
}

/// A display's buffer that could not be exported has a descriptor of no size, so no import of it succeeds.
pub fn planes<'a>(driver: &'a Arc<Driver>, image: &'a Image, purpose: Purpose) -> Result<Vec<SharedPlane<'a>>> {
    let memory: Vec<_> = image.memory().iter().map(|memory| (memory.as_fd(), memory.kind())).collect();
    SharedPlane::all(driver, image.layout(), &memory, texels(driver, image.layout().encoding()), purpose)
}
