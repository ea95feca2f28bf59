//! What linear memory needs if drivers are to use it in place.

/// The strictest stride alignment that common GPUs and display controllers ask for.
pub const STRIDE: u32 = 256;
/// Vulkan drivers can want memory for a whole number of blocks of this many rows, and refuse to import less.
pub const PLANE_ROWS: u32 = 4;
/// The rows of an image that give its half-height planes whole blocks too.
pub const IMAGE_ROWS: u32 = 2 * PLANE_ROWS;
/// What follows the last block of rows. A Raspberry Pi's GPU reads 64 bytes ahead, Adreno's driver wants some 3 KiB
/// past a plane, and both refuse memory that ends sooner.
pub const SPARE_BYTES: u32 = 4096;

/// The size to allocate for linear planes that end at `end`, of which the first has this stride.
pub fn padded_size(end: u64, stride: u32) -> u64 {
    end.saturating_add(u64::from(stride) * u64::from(PLANE_ROWS - 1) + u64::from(SPARE_BYTES))
}

/// The same rule, for an allocator that is given the rows of one linear plane. A tiled buffer must not get more rows,
/// since its layout follows from its size.
pub fn padded_rows(rows: u32, row_bytes: u32) -> u32 {
    rows.next_multiple_of(PLANE_ROWS) + SPARE_BYTES.div_ceil(row_bytes.max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_blocks_of_rows_are_followed_by_a_page() {
        for (stride, rows) in [(7680, 1080), (5120, 720), (256, 1), (5464, 767), (4, 2)] {
            let needed = u64::from(stride * u32::next_multiple_of(rows, 4)) + 4096;
            assert!(padded_size((stride * rows).into(), stride) >= needed);
            assert!(u64::from(padded_rows(rows, stride) * stride) >= needed);
        }
    }
}
