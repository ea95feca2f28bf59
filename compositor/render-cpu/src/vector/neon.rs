//! Single AArch64 instructions for what [`Lanes`] otherwise spells out.

use std::arch::aarch64::*;
use std::arch::asm;

use fearless_simd::Neon;
use fearless_simd::prelude::*;

use super::{Lanes, Signed, Words};

macro_rules! prefetch {
    ($name:ident, $instruction:literal) => {
        #[inline(always)]
        fn $name(self, bytes: &[u8], offset: usize) {
            let address = bytes.as_ptr().wrapping_add(offset);
            // SAFETY: a prefetch accesses nothing, whatever the address.
            unsafe { asm!($instruction, in(reg) address, options(readonly, nostack, preserves_flags)) }
        }
    };
}

impl Lanes for Neon {
    prefetch!(prefetch, "prfm pldl1keep, [{}]");
    prefetch!(prefetch_far, "prfm pldl2keep, [{}]");

    #[inline(always)]
    fn mul_round(self, a: Signed<Self>, b: Signed<Self>) -> Signed<Self> {
        // SAFETY: `self` vouches for the instruction.
        unsafe { vqrdmulhq_s16(a.into(), b.into()) }.simd_into(self)
    }

    #[inline(always)]
    fn pack_pixels(self, channels: [[Signed<Self>; 2]; 3]) -> [Words<Self>; 4] {
        // SAFETY: `self` vouches for the instructions.
        let [blue, green, red]: [Words<Self>; 3] = channels.map(|[even, odd]| unsafe {
            let (even, odd) = (vqmovun_s16(even.into()), vqmovun_s16(odd.into()));
            vreinterpretq_u16_u8(vzip1q_u8(vcombine_u8(even, even), vcombine_u8(odd, odd))).simd_into(self)
        });
        self.unpack_pixels([blue, green, red])
    }
}
