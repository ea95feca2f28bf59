//! Makes a shared image: of new memory, of a client's buffer, or of a driver's opaque handle.

use imagepipe_protocol::wire::alignment;
use imagepipe_protocol::wire::list;
use imagepipe_protocol::{
    Constraints, Error, ErrorKind, ImageConstraints, ImageFormat, MemoryKind, Modifier, PixelFormat,
    SharedImageDescription, SharedImageProperties, Usage,
};

use super::opaque::{self, Existing};
use crate::account::Account;
use crate::buffers::{Backing, Buffers, Consumer, Order, negotiate};
use crate::config::{Limit, Limits};

fn invalid(message: impl Into<String>) -> Error {
    ErrorKind::InvalidArgument.because(message)
}

pub struct Made {
    pub properties: SharedImageProperties,
    pub backing: Backing,
    pub initialized: bool,
}

pub enum Plan {
    Made(Box<Made>),
    /// New memory, for [`of_buffers`].
    Order(Order),
}

pub fn plan(
    description: &mut SharedImageDescription,
    existing: Existing<'_>,
    consumer: &Consumer,
    payer: &Account,
    limits: &Limits,
) -> Result<Plan, Error> {
    description.usage.sort();
    description.usage.dedup();
    if description.usage.is_empty() {
        return Err(invalid(format!("usage needs at least one of {}", list(Usage::ALL))));
    }
    let ImageFormat {
        coded_width: Some(width @ 1..),
        coded_height: Some(height @ 1..),
        pixel_format: Some(format),
        ..
    } = description.format
    else {
        return Err(
            ErrorKind::InvalidImage.because("pixel_format is required, and a coded_width and coded_height from 1")
        );
    };
    limits.check(Limit::ImageSide, width.max(height))?;
    if existing.descriptors.is_empty() {
        return order(description, format, (width, height), consumer, (payer, limits)).map(Plan::Order);
    }
    if description.memory.is_some() || description.modifiers.is_some() {
        return Err(invalid("memory and modifiers are for new memory, not for an existing buffer"));
    }
    description.initialized.get_or_insert(true);
    of_existing(description.clone(), existing, (payer, limits)).map(Plan::Made)
}

/// For new memory of an image that exists.
pub fn like(properties: &SharedImageProperties) -> SharedImageDescription {
    let mut description = SharedImageDescription::new(properties.format.clone(), properties.usage.clone());
    description.opaque.clone_from(&properties.opaque);
    description
}

pub fn of_existing(
    description: SharedImageDescription,
    existing: Existing<'_>,
    (payer, limits): (&Account, &Limits),
) -> Result<Box<Made>, Error> {
    if description.opaque.is_none() {
        return of_buffers(description, Buffers::import(&[existing.descriptors], payer, limits)?);
    }
    let (backing, size_bytes) = opaque::adopt(&description, &existing, (payer, limits))?;
    let initialized = description.initialized.unwrap_or(false);
    Ok(Box::new(Made { properties: SharedImageProperties::new(description, None, size_bytes), backing, initialized }))
}

fn order(
    description: &SharedImageDescription,
    pixel_format: PixelFormat,
    (width, height): (u32, u32),
    consumer: &Consumer,
    (payer, limits): (&Account, &Limits),
) -> Result<Order, Error> {
    let SharedImageDescription { format, usage, memory, modifiers, opaque, .. } = description;
    if format.modifier.is_some()
        || format.bytes_per_row.or(format.offset).is_some()
        || format.planes.is_some()
        || opaque.is_some()
    {
        return Err(invalid(
            "modifier, bytes_per_row, offset, planes and opaque describe an existing buffer, and none came",
        ));
    }
    if pixel_format.planes().is_empty() {
        return Err(ErrorKind::InvalidImage
            .because(format!("pixel_format {pixel_format} is not one of {}", list(PixelFormat::ALL))));
    }
    let mut modifiers = modifiers.clone().unwrap_or_else(|| vec![Modifier::LINEAR]);
    limits.check(Limit::Formats, modifiers.len())?;
    let is_showable = |modifier: &Modifier| {
        *modifier == Modifier::LINEAR || consumer.layouts.sampled.contains(&(pixel_format, *modifier))
    };
    // Any image may come to be shown, unless its creator allows no layout that could be.
    if usage.contains(&Usage::Scanout) || modifiers.iter().any(is_showable) {
        modifiers.retain(is_showable);
    }
    let entry = ImageConstraints::new(pixel_format).min_size(width, height).modifiers(modifiers);
    let mut constraints =
        Constraints::default().usage(usage.clone()).image_formats([entry.bytes_per_row_divisor(alignment::STRIDE)]);
    let cpu_only = usage.iter().all(|usage| matches!(usage, Usage::CpuRead | Usage::CpuWrite));
    constraints.memory = memory.clone().or(cpu_only.then(|| vec![MemoryKind::Memfd]));

    let mut agreement = negotiate(&[&constraints], consumer)?;
    let (end, image) = (agreement.request.size_bytes, agreement.request.image.as_ref());
    let stride = image.map_or(0, |image| *image.bytes_per_row.start());
    // The spare page would count against the budget of a cache of many small images, which no GPU asks for.
    let padded = match cpu_only {
        true => end + u64::from(stride) * u64::from(height.next_multiple_of(alignment::PLANE_ROWS) - height),
        false => alignment::padded_size(end, stride),
    };
    agreement.request.size_bytes =
        padded.checked_next_multiple_of(rustix::param::page_size() as u64).unwrap_or(u64::MAX);
    Order::new(agreement, payer, limits)
}

pub fn of_buffers(mut description: SharedImageDescription, buffers: Buffers) -> Result<Box<Made>, Error> {
    if let Some(settings) = buffers.image_settings() {
        description.format = description.format.modifier(settings.modifier).planes(settings.planes.clone());
    }
    let image = buffers.image(0, &description.format)?;
    description.format = image.layout().to_format();
    let initialized = description.initialized.unwrap_or(false);
    let size_bytes = image.memory().iter().map(|memory| memory.size()).sum();
    let properties = SharedImageProperties::new(description, Some(image.plane_memory(0).kind()), size_bytes);
    Ok(Box::new(Made { properties, backing: Backing::Known { buffers, image }, initialized }))
}

#[cfg(test)]
mod tests {
    use imagepipe_graphics::AllocationRequest;

    use super::*;
    use crate::account::Totals;
    use crate::buffers::Layouts;

    const X_TILED: Modifier = Modifier(0x0100_0000_0000_0001);
    const Y_TILED: Modifier = Modifier(0x0100_0000_0000_0002);

    /// What the allocator is asked for, which takes the modifier that it likes best.
    fn request(offered: &[Modifier], sampled: &[Modifier]) -> AllocationRequest {
        let xr24 = PixelFormat::XRGB8888;
        let description = SharedImageDescription::new(ImageFormat::new(1280, 720).pixel_format(xr24), [Usage::Gpu]);
        let sampled = sampled.iter().map(|&modifier| (xr24, modifier)).collect();
        let consumer =
            Consumer { pipes: 0, has_dma_buf: true, layouts: Layouts { sampled, scanout: Vec::new() }.into() };
        let payer = (&Totals::default().open_account(), &Limits::default());
        order(&description.modifiers(offered), xr24, (1280, 720), &consumer, payer).unwrap().agreement.request
    }

    #[test]
    fn new_memory_can_be_shown_unless_its_creator_rules_that_out() {
        let allowed = |offered: &[Modifier], sampled: &[Modifier]| request(offered, sampled).image.unwrap().modifiers;
        let of_a_gpu = [Y_TILED, X_TILED, Modifier::LINEAR];
        assert_eq!(allowed(&of_a_gpu, &[]), [Modifier::LINEAR]);
        assert_eq!(allowed(&of_a_gpu, &[X_TILED]), [X_TILED, Modifier::LINEAR]);
        assert_eq!(allowed(&of_a_gpu[..2], &[X_TILED]), [X_TILED]);
        assert_eq!(allowed(&of_a_gpu[..2], &[]), [Y_TILED, X_TILED]);
    }

    #[test]
    fn new_memory_for_a_gpu_has_a_spare_page() {
        assert!(request(&[Modifier::LINEAR], &[]).size_bytes >= 1280 * 720 * 4 + 4096);
    }
}
