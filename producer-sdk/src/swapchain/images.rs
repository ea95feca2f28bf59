//! One generation of a swapchain's images. A resize or a new connection replaces them all.

use imagepipe_protocol::ImageLayout;
use imagepipe_protocol::wire::alignment;

use crate::{
    Buffer, CollectionId, Connection, Constraints, Error, Fence, ImageConstraints, ImageFormat, ImageId, Result,
    SharedBytes, SharedBytesMut, SwapchainConfig, Usage, plane,
};

pub(super) struct Image {
    pub id: ImageId,
    pub buffer: Buffer,
    pub release: Fence,
    /// Presented, and not yet released.
    pub busy: bool,
    /// The number of the present whose picture it holds.
    pub holds: Option<u64>,
}

pub(super) struct Images {
    pub collection: CollectionId,
    pub layout: ImageLayout,
    pub all: Vec<Image>,
}

impl Images {
    /// Takes the ids after `last_id`. A refusal leaves the pipe as it was.
    pub fn allocate(connection: &Connection, config: &SwapchainConfig, last_id: &mut u32) -> Result<Self> {
        let mut next_id = || {
            *last_id = last_id.checked_add(1).unwrap_or(1);
            *last_id
        };
        check(config)?;
        let collection = CollectionId(next_id());
        let token = connection.allocate_shared_collection()?;
        connection.add_buffer_collection(collection, &connection.duplicate_token(&token)?)?;
        let allocated = connection
            .set_constraints(&token, &constraints(config))
            .and_then(|()| connection.wait_for_buffers_allocated(&token)?.wait());
        let closed = connection.close_token(&token);
        let allocated = allocated.inspect_err(|_| drop(connection.remove_buffer_collection(collection)))?;
        closed?;

        let settings = allocated.settings.image.ok_or_else(|| Error::malformed("the settings have no format"))?;
        let format = image_format(config).planes(settings.planes);
        let smallest = allocated.buffers.iter().map(Buffer::size).min().unwrap_or(0);
        let layout = ImageLayout::new(&format, None, &[smallest]).map_err(Error::malformed)?;
        let mut all = Vec::new();
        for (index, buffer) in (0..).zip(allocated.buffers) {
            let id = ImageId(next_id());
            connection.add_image(id, collection, index, &format)?;
            all.push(Image { id, buffer, release: Fence::new()?, busy: false, holds: None });
        }
        Ok(Self { collection, layout, all })
    }

    /// Notes which images have been released.
    pub fn reclaim(&mut self) -> Result<()> {
        for image in self.all.iter_mut().filter(|image| image.busy) {
            if image.release.is_signalled()? {
                image.release.reset()?;
                image.busy = false;
            }
        }
        Ok(())
    }

    /// The free image with the newest picture, which leaves the least to redraw.
    pub fn free(&self) -> Option<usize> {
        (0..self.all.len()).filter(|&index| !self.all[index].busy).max_by_key(|&index| self.all[index].holds)
    }
}

fn image_format(config: &SwapchainConfig) -> ImageFormat {
    let mut format = ImageFormat::new(config.width, config.height)
        .pixel_format(config.pixel_format)
        .alpha_format(config.alpha_format)
        .pixel_aspect_ratio(config.pixel_aspect_ratio)
        .transform(config.transform);
    (format.color_space, format.primaries, format.transfer) = (config.color_space, config.primaries, config.transfer);
    format
}

/// Finds here what `AddImage` would close the pipe for.
fn check(config: &SwapchainConfig) -> Result<()> {
    if config.image_count < 2 {
        return Err(Error::InvalidInput("image_count must be at least 2, since one image stays on screen".into()));
    }
    let anywhere = crate::Plane { offset: 0, stride: u32::MAX };
    let format = image_format(config).planes(vec![anywhere; config.pixel_format.planes().len()]);
    ImageLayout::new(&format, None, &[u64::MAX]).map(drop).map_err(|error| Error::InvalidInput(error.message))
}

fn constraints(config: &SwapchainConfig) -> Constraints {
    // Separate U and V planes have half the stride.
    let stride_divisor =
        if config.pixel_format.planes().len() == 3 { 2 * alignment::STRIDE } else { alignment::STRIDE };
    let format = ImageConstraints::new(config.pixel_format)
        .min_size(config.width, config.height)
        .coded_width_divisor(2)
        .coded_height_divisor(alignment::IMAGE_ROWS)
        .bytes_per_row_divisor(stride_divisor);
    let mut constraints = Constraints::default()
        .usage([Usage::CpuRead, Usage::CpuWrite])
        .min_buffer_count(config.image_count)
        .image_formats([format]);
    constraints.memory = config.memory.map(|memory| vec![memory]);
    constraints
}

/// Copies a picture between two layouts of the same format and size.
pub(super) fn copy(from: &SharedBytes, from_layout: &ImageLayout, to: &SharedBytesMut, to_layout: &ImageLayout) {
    for index in 0..from_layout.pixel_format.planes().len() {
        let rows = plane::rows(to, to_layout, index).zip(plane::rows(from, from_layout, index));
        rows.for_each(|(to, from)| to.copy_from(from));
    }
}
