//! What a frame is drawn into: the target's own memory, or else a scratch texture from which it is copied back.

use std::rc::Rc;

use ash::vk;
use imagepipe_graphics::{Image, Rect, Size};
use imagepipe_protocol::PixelFormat;
use imagepipe_vulkan::{Owned, Result, refuse};
use tracing::debug;

use crate::device::Device;
use crate::formats::{TARGET, TARGET_FORMAT, planes};
use crate::pipelines::Pipelines;
use crate::queue::Queue;
use crate::texture::{PORTABLE_SIDE, Texture, rect_2d};

pub struct Target {
    framebuffer: Owned<vk::Framebuffer>,
    _view: Owned<vk::ImageView>,
    pub texture: Texture,
    /// The framebuffer's. A scratch texture may be smaller than the frame, which is then drawn a window at a time.
    pub size: Size,
}

impl Target {
    pub fn new(device: &Rc<Device>, pipelines: &Pipelines, queue: &mut Queue, image: &Image) -> Result<Self> {
        let format = image.layout().pixel_format;
        if format != PixelFormat::XRGB8888 {
            return refuse(format!("a target must be {}, not {format}", PixelFormat::XRGB8888));
        }
        let (texture, size) = match Texture::over(device, &planes(device, image, TARGET)?[0]) {
            Err(error) if image.is_cpu_readable() => {
                let reason = error.unless_lost()?;
                debug!("frames are copied into their target: {reason}");
                queue.prepare_staging()?;
                let size = Size::new(image.size().width.min(PORTABLE_SIDE), image.size().height.min(PORTABLE_SIDE));
                (Texture::private(device, TARGET_FORMAT, size, TARGET.usage)?, size)
            }
            imported => (imported?, image.size()),
        };
        Self::over(texture, size, pipelines)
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
        Ok(Self { framebuffer, _view: view, texture, size })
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
