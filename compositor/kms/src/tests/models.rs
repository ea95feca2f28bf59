//! What the drivers of real hardware do, as their source has it. What their GBM does is modelled in the VM suite.

use std::time::Duration;

use crate::card::Interface;

/// Whose memory a DMA-BUF is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Display,
    Gpu,
    Udmabuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refresh {
    /// Flips wait for one, if they are committed this long before it, and the driver can be asked for the last.
    Asked(Duration),
    /// The same, but it cannot be asked.
    Unasked(Duration),
    /// There is none, and a flip takes this long.
    Absent(Duration),
}

#[derive(Clone, Copy, Debug)]
pub struct Model {
    pub driver: &'static str,
    pub interface: Interface,
    pub refuses_fences: bool,
    pub refresh: Refresh,
    /// Whether its mode's clock is a made-up 1 kHz.
    pub has_no_rate: bool,
    pub has_overlay: bool,
    /// Whether a GPU draws, and finishes some time after it was asked to.
    pub has_vulkan: bool,
    pub imports: &'static [Origin],
    pub stride_divisor: u32,
    pub sees_cpu_cache: bool,
    /// The primary plane keeps the stride of the last modeset, and tests pass regardless.
    pub stride_sticks: bool,
    /// It refuses to be lit with no primary plane, and goes dark if that loses its framebuffer.
    pub needs_primary: bool,
    /// Only what a commit says has changed reaches the screen.
    pub copies_damage: bool,
}

const fn micros(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

/// It takes whatever it is given.
pub const OBLIGING: Model = Model {
    driver: "unheard-of",
    interface: Interface::Fenced,
    refuses_fences: false,
    refresh: Refresh::Asked(Duration::ZERO),
    has_no_rate: false,
    has_overlay: true,
    has_vulkan: true,
    imports: &[Origin::Display, Origin::Gpu, Origin::Udmabuf],
    stride_divisor: 1,
    sees_cpu_cache: true,
    stride_sticks: false,
    needs_primary: false,
    copies_damage: false,
};

impl Default for Model {
    fn default() -> Self {
        OBLIGING
    }
}

/// Every model's mode has this much.
pub const BLANKING: Duration = micros(600);

const REAL: Model = Model { refresh: Refresh::Asked(BLANKING), ..OBLIGING };
const OWN_MEMORY: &[Origin] = &[Origin::Display, Origin::Gpu];
const CONTIGUOUS: &[Origin] = &[Origin::Display];

pub const I915: Model =
    Model { driver: "i915", refresh: Refresh::Asked(micros(700)), stride_divisor: 64, sees_cpu_cache: false, ..REAL };
pub const AMDGPU: Model = Model { driver: "amdgpu", imports: OWN_MEMORY, needs_primary: true, ..REAL };
pub const NVIDIA_560: Model =
    Model { driver: "nvidia-drm", refresh: Refresh::Unasked(micros(2000)), imports: OWN_MEMORY, ..REAL };
pub const NVIDIA_535: Model = Model { refuses_fences: true, ..NVIDIA_560 };
pub const VC4: Model = Model { driver: "vc4", imports: CONTIGUOUS, ..REAL };
/// With an IOMMU.
pub const ROCKCHIP: Model = Model { driver: "rockchip", stride_divisor: 64, has_vulkan: false, ..REAL };
pub const LCDIF: Model = Model {
    driver: "imx-lcdif",
    has_overlay: false,
    has_vulkan: false,
    imports: CONTIGUOUS,
    stride_sticks: true,
    needs_primary: true,
    ..REAL
};
pub const SIMPLEDRM: Model = Model {
    driver: "simpledrm",
    refresh: Refresh::Absent(micros(1000)),
    has_overlay: false,
    has_vulkan: false,
    copies_damage: true,
    ..OBLIGING
};
/// As in Linux 6.1. With no PRIME there is no fence to be had either.
pub const BOCHS: Model =
    Model { driver: "bochs-drm", interface: Interface::Atomic, imports: &[], copies_damage: false, ..SIMPLEDRM };
pub const SPI_PANEL: Model = Model {
    driver: "ili9341",
    refresh: Refresh::Absent(micros(25_000)),
    has_no_rate: true,
    imports: CONTIGUOUS,
    ..SIMPLEDRM
};
/// radeon, and nouveau by default.
pub const LEGACY: Model = Model { driver: "radeon", interface: Interface::Legacy, imports: OWN_MEMORY, ..REAL };
