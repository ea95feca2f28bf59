//! What a driver does that no query tells of, and that cannot be tried safely.

use ash::vk::DriverId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quirks {
    /// It ends the process when a tiled image is given another stride than the one that it would pick.
    pub aborts_on_tiled_stride: bool,
    /// Every submission waits for all work on any compressed image that is imported, whether it uses the image or not.
    pub compressed_images_stall: bool,
}

const NONE: Quirks = Quirks { aborts_on_tiled_stride: false, compressed_images_stall: false };

const TABLE: &[(DriverId, Quirks)] = &[
    // Mesa 25.0 asserts it, in src/nouveau/nil/image.rs. Seen under the DRM shim.
    (DriverId::MESA_NVK, Quirks { aborts_on_tiled_stride: true, ..NONE }),
    // Such an image needs dedicated memory, for which `anv_AllocateMemory` turns on implicit sync. On i915,
    // `setup_execbuf_for_cmd_buffers` then lists that memory in each submission. Read in Mesa 25.0.
    (DriverId::INTEL_OPEN_SOURCE_MESA, Quirks { compressed_images_stall: true, ..NONE }),
];

impl Quirks {
    pub(crate) fn of(driver: DriverId) -> Self {
        TABLE.iter().find(|row| row.0 == driver).map_or(NONE, |row| row.1)
    }
}
