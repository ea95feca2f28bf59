//! What each driver of Mesa 25.0 does with memory that it is given.
//!
//! RADV's and NVK's numbers are those that they give under the DRM shim, and `tests/vm/tests/drivers` holds both the
//! real drivers and these rows to the same outcomes. The others' are from their source or their shims. Where no
//! alignment is known, it is the 16 bytes that lavapipe itself needs.

use ash::vk::DriverId;

/// What becomes of a linear stride that is not aligned.
#[derive(Clone, Copy, PartialEq)]
pub enum OddStride {
    Refused,
    /// The image is made with the next that is.
    RoundedUp,
    /// The image is made, and has no stride and no size.
    NoLayout,
}

#[derive(Clone, Copy, PartialEq)]
pub enum HostMemory {
    Imported,
    /// The extension is there, but the kernel pins no page of a file.
    Refused,
    Absent,
}

pub struct Rules {
    pub name: &'static str,
    pub id: DriverId,
    pub host_memory: HostMemory,
    /// Of a linear image's offset and stride.
    pub alignment: u64,
    pub odd_stride: OddStride,
    /// An image starts where its memory does, whatever offset it is given.
    pub drops_offsets: bool,
    pub samples_linear: bool,
    /// A DMA-BUF must be this much longer than what is imported of it.
    pub reads_ahead: u64,
    /// Every image over a DMA-BUF needs memory that is dedicated to it.
    pub dedicates: bool,
    /// A modifier that is mere tiling, and one that compresses in a single plane. Both stand for [`tiled_layout`].
    pub tiled: Option<u64>,
    pub compressed: Option<u64>,
    /// A tiled image with another stride than its own ends the process, where others refuse it.
    pub aborts: bool,
}

impl Rules {
    pub fn of(name: &str) -> &'static Self {
        DRIVERS.iter().find(|rules| rules.name == name).expect("a known driver")
    }
}

const LENIENT: Rules = Rules {
    name: "",
    id: DriverId::MESA_LLVMPIPE,
    host_memory: HostMemory::Absent,
    alignment: 16,
    odd_stride: OddStride::Refused,
    drops_offsets: false,
    samples_linear: true,
    reads_ahead: 0,
    dedicates: false,
    tiled: None,
    compressed: None,
    aborts: false,
};

pub const DRIVERS: &[Rules] = &[
    Rules {
        name: "radv",
        id: DriverId::MESA_RADV,
        host_memory: HostMemory::Refused,
        alignment: 256,
        dedicates: true,
        tiled: Some(0x0200_0000_0040_1a01),
        ..LENIENT
    },
    Rules {
        name: "nvk",
        id: DriverId::MESA_NVK,
        alignment: 32,
        odd_stride: OddStride::RoundedUp,
        drops_offsets: true,
        dedicates: true,
        tiled: Some(0x0300_0000_0060_6015),
        aborts: true,
        ..LENIENT
    },
    Rules {
        name: "turnip",
        id: DriverId::MESA_TURNIP,
        alignment: 64,
        compressed: Some(0x0500_0000_0000_0001),
        ..LENIENT
    },
    Rules {
        name: "v3dv",
        id: DriverId::MESA_V3DV,
        samples_linear: false,
        reads_ahead: 64,
        dedicates: true,
        tiled: Some(0x0700_0000_0000_0006),
        ..LENIENT
    },
    Rules { name: "panvk", id: DriverId::MESA_PANVK, alignment: 64, odd_stride: OddStride::NoLayout, ..LENIENT },
    Rules {
        name: "anv",
        id: DriverId::INTEL_OPEN_SOURCE_MESA,
        host_memory: HostMemory::Imported,
        tiled: Some(0x0100_0000_0000_0009),
        compressed: Some(0x0100_0000_0000_000a),
        ..LENIENT
    },
    // No real driver: NVK's dropped offsets, but with memory that an image can be bound anywhere in.
    Rules { name: "binding", drops_offsets: true, ..LENIENT },
];

/// A made-up layout: the bytes of a header, and then rows with this stride. It has no tiles, since lavapipe must read
/// it. But as with real tiling both follow from the size, so any other size reads other bytes.
pub fn tiled_layout(row_bytes: u64, rows: u64) -> (u64, u64) {
    (rows.next_multiple_of(16) * 64, row_bytes.next_multiple_of(512))
}
