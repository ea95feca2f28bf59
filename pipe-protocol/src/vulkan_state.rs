use crate::codec::{Dict, Reader};
use crate::{Error, ErrorKind};

/// How a Vulkan writer left a shared image, which is how the next user's barrier must take it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VulkanState {
    /// The `VkImageLayout` that it was released in.
    pub layout: u32,
    /// The queue family that it was released to: `VK_QUEUE_FAMILY_EXTERNAL` or `VK_QUEUE_FAMILY_FOREIGN_EXT`.
    pub queue_family: u32,
}

impl VulkanState {
    /// `VK_IMAGE_LAYOUT_GENERAL`, which is the layout if the writer gave none.
    pub const GENERAL: u32 = 1;
    const LAYOUTS: [u32; 5] = [Self::GENERAL, 2, 5, 6, 7];
    const QUEUE_FAMILIES: [u32; 2] = [!1, !2];

    /// The layout must be `GENERAL`, or the optimal one for a colour attachment, a shader's reads or a transfer.
    pub fn new(layout: u32, queue_family: u32) -> Result<Self, Error> {
        let refusal = match (Self::LAYOUTS.contains(&layout), Self::QUEUE_FAMILIES.contains(&queue_family)) {
            (true, true) => return Ok(Self { layout, queue_family }),
            (false, _) => format!("vulkan_layout {layout} is not one of {:?}", Self::LAYOUTS),
            (_, false) => format!("vulkan_queue_family {queue_family} is not one of {:?}", Self::QUEUE_FAMILIES),
        };
        Err(ErrorKind::InvalidArgument.because(refusal))
    }

    #[doc(hidden)]
    pub fn add_to(self, dict: &mut Dict<'_>) {
        dict.extend([("vulkan_layout", self.layout.into()), ("vulkan_queue_family", self.queue_family.into())]);
    }

    #[doc(hidden)]
    pub fn read(reader: &mut Reader<'_>) -> Result<Option<Self>, Error> {
        match (reader.optional("vulkan_layout")?, reader.optional("vulkan_queue_family")?) {
            (Some(layout), Some(queue_family)) => Self::new(layout, queue_family).map(Some),
            (None, None) => Ok(None),
            _ => Err(ErrorKind::InvalidArgument.because("vulkan_layout and vulkan_queue_family go together")),
        }
    }
}
