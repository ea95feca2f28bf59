//! What a frame is drawn into: the target's own memory, or else a scratch texture from which it is copied back, by
//! the GPU if it can import the memory as a buffer.

use std::rc::Rc;

use ash::vk;
use imagepipe_graphics::{Image, Rect, Size, Way};
use imagepipe_protocol::{Modifier, PixelFormat};
use imagepipe_vulkan::{Owned, Result, refuse};
use tracing::{debug, warn};

use crate::device::Device;
use crate::formats::{TARGET, TARGET_FORMAT, planes};
use crate::pipelines::Pipelines;
use crate::queue::Queue;
use crate::texture::{PORTABLE_SIDE, SharedBuffer, Texture, rect_2d};

pub struct Target {
    framebuffer: Owned<vk::Framebuffer>,
    _view: Owned<vk::ImageView>,
    pub texture: Texture,
    /// The target's memory, if the GPU copies into it.
    pub buffer: Option<SharedBuffer>,
    /// The framebuffer's. A scratch texture may be smaller than the frame, which is then drawn a window at a time.
    pub size: Size,
}

impl Target {
    pub fn new(device: &Rc<Device>, pipelines: &Pipelines, queue: &mut Queue, image: &Image) -> Result<Self> {
        let format = image.layout().pixel_format;
        if format != PixelFormat::XRGB8888 {
            return refuse(format!("a target must be {}, not {format}", PixelFormat::XRGB8888));
        }
        let plane = &planes(device, image, TARGET)?[0];
        let reason = match Texture::over(device, plane) {
            Err(error) if image.layout().modifier == Modifier::LINEAR => error.unless_lost()?,
            in_place => {
                image.note_way(Way::InPlace);
                return Self::over(in_place?, image.size(), pipelines);
            }
        };
        let buffer = match SharedBuffer::over(device, plane) {
            Err(error) if image.is_cpu_readable() => error.unless_lost().and(queue.prepare_staging()).map(|()| None),
            buffer => buffer.map(Some),
        }?;
        let way = if buffer.is_some() { Way::GpuCopy } else { Way::CpuCopy };
        // A DMA-BUF is a display's, and so costs a copy at every refresh. Few GPUs can draw into a memfd.
        match image.is_dma_buf() {
            true => warn!("frames are copied into their target ({}): {reason}", way.name()),
            false => debug!("frames are copied into their target ({}): {reason}", way.name()),
        }
        image.note_way(way);
        let size = Size::new(image.size().width.min(PORTABLE_SIDE), image.size().height.min(PORTABLE_SIDE));
        Ok(Self {
            buffer,
            ..Self::over(Texture::private(device, TARGET_FORMAT, size, TARGET.usage)?, size, pipelines)?
        })
    }

    pub fn over(texture: Texture, size: Size, pipelines: &Pipelines) -> Result<Self> {
        let device = texture.image.driver();
        let view = texture.view(vk::ComponentMapping::default())?;
        let attachments = [*view];
        let info = vk::FramebufferCreateInfo::default()
            .render_pass(*pipelines.render_pass)
            .attachments(&attachments)
            .width(size.width)
            .height(size.height)
            .layers(1);
        // SAFETY: the view has the render pass's format, and is at least this large.
        let framebuffer = device.own(unsafe { device.raw.create_framebuffer(&info, None) }, "make a framebuffer")?;
        Ok(Self { framebuffer, _view: view, texture, buffer: None, size })
    }

    /// Opens a render pass that touches only `area`.
    pub fn begin_pass(&self, queue: &Queue, pipelines: &Pipelines, area: Rect) {
        let (raw, commands) = (&self.framebuffer.driver().raw, queue.commands());
        let pass = vk::RenderPassBeginInfo::default()
            .render_pass(*pipelines.render_pass)
            .framebuffer(*self.framebuffer)
            .render_area(rect_2d(area));
        // SAFETY: the command buffer is recording, and the area is inside the framebuffer.
        unsafe { raw.cmd_begin_render_pass(commands, &pass, vk::SubpassContents::INLINE) };
    }

    /// Copies `rects` of the texture, which holds `window` of the frame, into rows of `stride` bytes.
    pub fn copy_out(
        &self,
        queue: &mut Queue,
        window: Rect,
        rects: &[Rect],
        to: &mut [u8],
        stride: usize,
    ) -> Result<()> {
        queue.download(&self.texture, rects, |x, y, row| {
            let start = (window.top + y) as usize * stride + (window.left + x) as usize * 4;
            to[start..][..row.len()].copy_from_slice(row);
        })
    }
}

pub fn viewport(rect: Rect) -> vk::Viewport {
    vk::Viewport::default()
        .x(rect.left as f32)
        .y(rect.top as f32)
        .width(rect.width() as f32)
        .height(rect.height() as f32)
}
