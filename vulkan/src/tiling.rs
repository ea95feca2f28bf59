//! Which modifiers only move texels about. The numbers are those of Linux's `drm_fourcc.h`.

use imagepipe_protocol::Modifier;

/// Whether the layout is known to depend on nothing but the size of a texel. Others compress, or store channels in an
/// order of their own, even where they have one plane, as Adreno's do.
pub fn is_plain(modifier: Modifier) -> bool {
    const AMD_DCC: u64 = 1 << 13;
    const NVIDIA_COMPRESSION: u64 = 7 << 23;
    let (vendor, code) = (modifier.0 >> 56, modifier.0 & ((1 << 56) - 1));
    match vendor {
        0 => modifier == Modifier::LINEAR,
        // Intel: X, Y, Yf and 4.
        1 => matches!(code, 1..=3 | 9),
        2 => code & AMD_DCC == 0,
        3 => code & NVIDIA_COMPRESSION == 0,
        // Broadcom: T and UIF.
        7 => matches!(code, 1 | 6),
        // Arm: 16x16 blocks, U-interleaved.
        8 => code == 1 << 52 | 1,
        _ => false,
    }
}

/// What all of `planes` can have when each is read as another format than the image's own. A layout is a modifier and
/// its number of planes.
pub fn reinterpretable(planes: &[Vec<(Modifier, usize)>]) -> Vec<(Modifier, usize)> {
    let everywhere = |layout: &&(Modifier, usize)| planes.iter().all(|offered| offered.contains(layout));
    let shared = planes.iter().take(1).flatten().filter(everywhere);
    shared
        .filter(|&&(modifier, count)| count == 1 && is_plain(modifier))
        .map(|layout| (layout.0, planes.len()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(planes: &[&[(u64, usize)]]) -> Vec<u64> {
        let layouts = |plane: &&[(u64, usize)]| plane.iter().map(|&(code, count)| (Modifier(code), count)).collect();
        let planes: Vec<_> = planes.iter().map(layouts).collect();
        reinterpretable(&planes).iter().map(|layout| layout.0.0).collect()
    }

    #[test]
    fn compression_is_dropped_however_many_planes_it_has() {
        let (ubwc, afbc, lunar_lake) = (0x0500_0000_0000_0001, 0x0800_0000_0000_0051, 0x0100_0000_0000_0010);
        let (amd_dcc, nvidia_compressed) = (0x0200_0004_4051_ba01, 0x0300_0000_00e0_6014);
        for compressed in [ubwc, afbc, lunar_lake, amd_dcc, nvidia_compressed, 0x7f00_0000_0000_0001] {
            assert_eq!(kept(&[&[(compressed, 1), (0, 1)]]), [0], "{compressed:#x}");
        }
    }

    #[test]
    fn mere_tiling_is_kept_if_every_plane_has_it() {
        let (intel_4, amd, nvidia) = (0x0100_0000_0000_0009, 0x0200_0000_0040_1a01, 0x0300_0000_0060_6014);
        for tiled in [intel_4, amd, nvidia, 0x0700_0000_0000_0006, 0x0810_0000_0000_0001] {
            let both = [(tiled, 1), (0, 1)];
            assert_eq!(kept(&[&both, &both]), [tiled, 0], "{tiled:#x}");
            assert_eq!(kept(&[&both, &[(0, 1)]]), [0], "{tiled:#x}");
        }
    }
}
