//! What is known of a driver and cannot be asked of it: one table, which the configuration overrides.
//!
//! Whatever can be probed is, and a driver with no row gets the defaults, which are the safe choices.

#![forbid(unsafe_code)]

use imagepipe_graphics::Quirks;
use imagepipe_protocol::ColorSpace;

/// The fields are those of [`Quirks`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Driver {
    /// As `DRM_IOCTL_VERSION` gives it.
    pub name: String,
    pub atomic: bool,
    pub in_fences: bool,
    pub page_flips: bool,
    /// `None` to measure it.
    pub flips_wait_for_refresh: Option<bool>,
    pub gbm_canvases: bool,
    pub padded_canvases: bool,
    pub cached_scanout: bool,
    /// `None` for outputs that have only the one plane.
    pub fixed_primary_layout: Option<bool>,
    pub plane_color_space: Option<ColorSpace>,
    pub gpu_reads_udmabuf: bool,
}

impl Driver {
    pub fn new(name: &str, configured: &Quirks) -> Self {
        let known = row(name);
        Self {
            name: name.into(),
            atomic: configured.atomic.or(known.atomic).unwrap_or(true),
            in_fences: configured.in_fences.or(known.in_fences).unwrap_or(true),
            page_flips: configured.page_flips.or(known.page_flips).unwrap_or(true),
            flips_wait_for_refresh: configured.flips_wait_for_refresh.or(known.flips_wait_for_refresh),
            gbm_canvases: configured.gbm_canvases.or(known.gbm_canvases).unwrap_or(true),
            padded_canvases: configured.padded_canvases.or(known.padded_canvases).unwrap_or(true),
            cached_scanout: configured.cached_scanout.or(known.cached_scanout).unwrap_or(false),
            fixed_primary_layout: configured.fixed_primary_layout.or(known.fixed_primary_layout),
            plane_color_space: configured.plane_color_space.or(known.plane_color_space).flatten(),
            gpu_reads_udmabuf: configured.gpu_reads_udmabuf.or(known.gpu_reads_udmabuf).unwrap_or(false),
        }
    }
}

/// The table. Each row gives its source, which is under `drivers/` in Linux unless it says otherwise.
fn row(driver: &str) -> Quirks {
    let (none, yes, no) = (Quirks::default(), Some(true), Some(false));
    // The CPU, or a host's, reads the framebuffer afresh at each commit.
    let copying = Quirks { cached_scanout: yes, fixed_primary_layout: no, flips_wait_for_refresh: no, ..none };
    match driver {
        // gpu/drm/amd/display/amdgpu_dm: `fill_plane_color_attributes` reads a state that stays zero where a plane
        // lacks the properties, and zero is limited BT.601. `amdgpu_ttm_tt_pte_flags` has the GPU snoop cached pages.
        "amdgpu" => Quirks { plane_color_space: Some(Some(ColorSpace::Rec601)), gpu_reads_udmabuf: yes, ..none },
        // gpu/drm/i915/gem: `i915_gem_clflush_object` skips imported objects. The display never sees the CPU's cache,
        // nor does the GPU of an Atom, and `end_cpu_udmabuf` flushes nothing on x86.
        "i915" => Quirks { cached_scanout: no, gpu_reads_udmabuf: no, ..none },
        // gpu/drm/mxsfb/lcdif_kms.c: only `lcdif_set_mode` and `lcdif_set_formats` write the pitch and the format.
        "imx-lcdif" => Quirks { fixed_primary_layout: yes, ..none },
        // NVIDIA's open kernel modules: nvidia-drm-drv.c skips `drm_vblank_init`, and yet flips wait for a refresh.
        "nvidia-drm" => Quirks { flips_wait_for_refresh: yes, ..none },
        // dma-buf/udmabuf.c: `end_cpu_udmabuf` syncs by the DMA API, which on ARM cleans the cache. These GPUs have an
        // MMU, and so take scattered pages.
        "etnaviv" | "lima" | "msm" | "panfrost" | "panthor" | "v3d" => Quirks { gpu_reads_udmabuf: yes, ..none },
        // gpu/drm/qxl/qxl_display.c: `qxl_update_dumb_head` gives the screen the size of the buffer, not of the mode.
        "qxl" => Quirks { padded_canvases: no, ..copying },
        // gpu/drm/virtio/virtgpu_plane.c: `virtio_gpu_primary_plane_update` sends the host each frame.
        "virtio_gpu" => Quirks { gpu_reads_udmabuf: yes, ..copying },
        // gpu/drm/vkms/vkms_composer.c blends with the CPU. gpu/drm/tiny: these copy to the device with it.
        "vkms" | "simpledrm" | "bochs-drm" | "cirrus" | "cirrus-qemu" => copying,
        _ => none,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_configuration_beats_the_table_which_beats_the_default() {
        let space = |name, configured| Driver::new(name, &configured).plane_color_space;
        let none = Quirks::default();
        assert_eq!([space("new", none), space("amdgpu", none)], [None, Some(ColorSpace::Rec601)]);
        assert_eq!(space("amdgpu", Quirks { plane_color_space: Some(None), ..none }), None);
        let configured = Driver::new("qxl", &Quirks { cached_scanout: Some(false), ..none });
        assert_eq!(configured, Driver { cached_scanout: false, ..Driver::new("qxl", &none) });
    }
}
