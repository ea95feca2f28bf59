//! Single x86 instructions for what [`Lanes`] otherwise spells out.
//!
//! A token such as [`Avx2`] exists only on a machine that has its instructions, which is what makes them safe to run.

use std::arch::asm;
use std::arch::x86_64::*;

use fearless_simd::prelude::*;
use fearless_simd::{Avx2, Avx512, Sse2, Sse4_2};

use super::{Lanes, Signed, Words, load_through_copy, store_through_copy};

/// The intrinsics for this instruction are written as widening arithmetic, which the compiler fails to put together again
/// when one factor is the same throughout a loop. It then takes six instructions.
macro_rules! mul_high {
    ($name:ident, $feature:literal, $vector:ty, $register:ident, $instruction:literal) => {
        #[inline]
        #[target_feature(enable = $feature)]
        fn $name(mut a: $vector, b: $vector) -> $vector {
            // SAFETY: it touches only these registers, and the function has the feature.
            unsafe { asm!($instruction, inout($register) a, in($register) b, options(pure, nomem, nostack, preserves_flags)) };
            a
        }
    };
}
mul_high!(mul_high_128, "sse2", __m128i, xmm_reg, "pmulhuw {0}, {1}");
mul_high!(mul_high_256, "avx2", __m256i, ymm_reg, "vpmulhuw {0}, {0}, {1}");
mul_high!(mul_high_512, "avx512bw", __m512i, zmm_reg, "vpmulhuw {0}, {0}, {1}");

macro_rules! multiplies_and_prefetch {
    ($mul_high:ident, $mul_round:ident, $mul_pairs:ident) => {
        #[inline(always)]
        fn mul_high(self, a: Words<Self>, b: Words<Self>) -> Words<Self> {
            // SAFETY: `self` vouches for the instruction.
            unsafe { $mul_high(a.into(), b.into()) }.simd_into(self)
        }

        #[inline(always)]
        fn mul_round(self, a: Signed<Self>, b: Signed<Self>) -> Signed<Self> {
            // SAFETY: `self` vouches for the instruction.
            unsafe { $mul_round(a.into(), b.into()) }.simd_into(self)
        }

        #[inline(always)]
        fn mul_255(self, a: Words<Self>, b: Words<Self>) -> Words<Self> {
            self.mul_high(a * b + 128, self.words(257))
        }

        #[inline(always)]
        fn sum_and_difference(self, pairs: Words<Self>) -> [Signed<Self>; 2] {
            // The factors of the high and the low byte: 64 and 64, then 64 and −64.
            let (pairs, sum, difference) = (pairs.into(), self.words(0x4040).into(), self.words(0x40c0).into());
            // SAFETY: `self` vouches for the instruction.
            unsafe { [$mul_pairs(pairs, sum).simd_into(self), $mul_pairs(pairs, difference).simd_into(self)] }
        }

        #[inline(always)]
        fn prefetch_far(self, bytes: &[u8], offset: usize) {
            // SAFETY: a prefetch accesses nothing, whatever the address.
            unsafe { _mm_prefetch::<_MM_HINT_T1>(bytes.as_ptr().wrapping_add(offset).cast()) }
        }

        #[inline(always)]
        fn prefetch(self, bytes: &[u8], offset: usize) {
            // SAFETY: a prefetch accesses nothing, whatever the address.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(offset).cast()) }
        }
    };
}

macro_rules! zip_blocks {
    ($low8:ident, $high8:ident, $low16:ident, $high16:ident) => {
        #[inline(always)]
        fn zip_blocks(self, a: Words<Self>, b: Words<Self>, words: bool) -> [Words<Self>; 2] {
            let (a, b) = (a.into(), b.into());
            // SAFETY: `self` vouches for the instructions.
            let both = unsafe { if words { [$low16(a, b), $high16(a, b)] } else { [$low8(a, b), $high8(a, b)] } };
            [both[0].simd_into(self), both[1].simd_into(self)]
        }
    };
}

/// Where a column is in a block that was packed from eight even columns and eight odd ones.
const fn packed_at(column: usize) -> u8 {
    (column / 16 * 16 + column % 2 * 8 + column % 16 / 2) as u8
}

/// The order of bytes that [`Lanes::unpack_pixels`] needs for vectors of `N` bytes, as places in a packed channel.
const fn unpacking_order<const N: usize>() -> [u8; N] {
    let (mut order, mut byte) = ([0; N], 0);
    while byte < N {
        let (block, group) = (byte / 16, byte % 16 / 4);
        order[byte] = packed_at((group * (N / 16) + block) * 4 + byte % 4);
        byte += 1;
    }
    order
}

/// This one keeps the portable forms, which other processors use too, so that they are tested on every x86 machine.
impl Lanes for Sse2 {}

impl Lanes for Sse4_2 {
    multiplies_and_prefetch!(mul_high_128, _mm_mulhrs_epi16, _mm_maddubs_epi16);

    #[inline(always)]
    fn pack_pixels(self, [blue, green, red]: [[Signed<Self>; 2]; 3]) -> [Words<Self>; 4] {
        #[inline(always)]
        fn pack(simd: Sse4_2, low: Signed<Sse4_2>, high: Signed<Sse4_2>) -> Words<Sse4_2> {
            // SAFETY: `simd` vouches for the instruction.
            unsafe { _mm_packus_epi16(low.into(), high.into()) }.simd_into(simd)
        }
        let [blue, red] = self.zip_blocks(pack(self, blue[0], red[0]), pack(self, blue[1], red[1]), false);
        let green = pack(self, green[0], green[1]).swizzle_dyn(const { unpacking_order::<16>() });
        self.unpack_pixels([blue, green, red])
    }
}

impl Lanes for Avx2 {
    multiplies_and_prefetch!(mul_high_256, _mm256_mulhrs_epi16, _mm256_maddubs_epi16);
    zip_blocks!(_mm256_unpacklo_epi8, _mm256_unpackhi_epi8, _mm256_unpacklo_epi16, _mm256_unpackhi_epi16);

    /// No one instruction moves bytes between the halves of a vector.
    #[inline(always)]
    fn pair_up(self, pixels: Words<Self>, places: Words<Self>) -> Words<Self> {
        self.pair_neighbours(self.permute(pixels, places.bitcast()))
    }

    #[inline(always)]
    fn pair_places(self, indices: Self::u32s) -> Words<Self> {
        indices.bitcast()
    }

    /// The loads put each row in the half where it belongs.
    #[inline(always)]
    fn columns(self, rows: &[[u8; 16]]) -> [Words<Self>; 4] {
        let [a, b, c, d] = self.load_all([0, 4, 1, 5, 2, 6, 3, 7].map(|row| rows[row]).as_flattened());
        let (a, b, c, d) = (a.into(), b.into(), c.into(), d.into());
        // SAFETY: `self` vouches for the instructions.
        unsafe {
            let left = (_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d));
            let right = (_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d));
            [
                _mm256_unpacklo_epi64(left.0, left.1).simd_into(self),
                _mm256_unpackhi_epi64(left.0, left.1).simd_into(self),
                _mm256_unpacklo_epi64(right.0, right.1).simd_into(self),
                _mm256_unpackhi_epi64(right.0, right.1).simd_into(self),
            ]
        }
    }

    #[inline(always)]
    fn load_short(self, bytes: &[u8]) -> Words<Self> {
        if !bytes.len().is_multiple_of(4) || !is_maskable::<Self>(bytes) {
            return load_through_copy(self, bytes);
        }
        // SAFETY: `self` vouches for the instruction, and the mask keeps it inside the slice.
        unsafe { _mm256_maskload_epi32(bytes.as_ptr().cast(), pixel_mask(self, bytes)) }.simd_into(self)
    }

    #[inline(always)]
    fn store_short(self, vector: Words<Self>, pixels: &mut [u8]) {
        if !is_maskable::<Self>(pixels) {
            return store_through_copy::<Self>(vector, pixels);
        }
        let mask = pixel_mask(self, pixels);
        // SAFETY: `self` vouches for the instruction, and the mask keeps it inside the slice.
        unsafe { _mm256_maskstore_epi32(pixels.as_mut_ptr().cast(), mask, vector.into()) }
    }

    #[inline(always)]
    fn permute(self, pixels: Words<Self>, indices: Self::u32s) -> Words<Self> {
        // SAFETY: `self` vouches for the instruction.
        unsafe { _mm256_permutevar8x32_epi32(pixels.into(), indices.into()) }.simd_into(self)
    }

    #[inline(always)]
    fn pack_pixels(self, [blue, green, red]: [[Signed<Self>; 2]; 3]) -> [Words<Self>; 4] {
        #[inline(always)]
        fn pack(simd: Avx2, [even, odd]: [Signed<Avx2>; 2]) -> Words<Avx2> {
            // SAFETY: `simd` vouches for the instruction.
            let packed: Words<Avx2> = unsafe { _mm256_packus_epi16(even.into(), odd.into()) }.simd_into(simd);
            let order = <Avx2 as Simd>::u8s::block_splat(const { unpacking_order::<16>() }.simd_into(simd));
            simd.permute(packed.swizzle_dyn_within_blocks(order), [0, 2, 4, 6, 1, 3, 5, 7].simd_into(simd))
        }
        self.unpack_pixels([pack(self, blue), pack(self, green), pack(self, red)])
    }
}

/// Whether a whole vector from the start of `bytes` is mapped. A masked access that reaches an unmapped page is slow on
/// hardware, and under QEMU's emulation it faults.
#[inline(always)]
fn is_maskable<S: Lanes>(bytes: &[u8]) -> bool {
    const PAGE: usize = 4096;
    !bytes.is_empty() && bytes.as_ptr().addr() % PAGE + S::BYTES <= PAGE
}

/// Set for each whole pixel that `bytes` holds.
#[inline(always)]
fn pixel_mask(simd: Avx2, bytes: &[u8]) -> __m256i {
    let lanes: <Avx2 as Simd>::i32s = [0, 1, 2, 3, 4, 5, 6, 7].simd_into(simd);
    (lanes - (bytes.len() / 4).min(8) as i32).into()
}

impl Lanes for Avx512 {
    multiplies_and_prefetch!(mul_high_512, _mm512_mulhrs_epi16, _mm512_maddubs_epi16);
    zip_blocks!(_mm512_unpacklo_epi8, _mm512_unpackhi_epi8, _mm512_unpacklo_epi16, _mm512_unpackhi_epi16);

    #[inline(always)]
    fn load_short(self, bytes: &[u8]) -> Words<Self> {
        if !is_maskable::<Self>(bytes) {
            return load_through_copy(self, bytes);
        }
        // SAFETY: `self` vouches for the instruction, and the mask keeps it inside the slice.
        unsafe { _mm512_maskz_loadu_epi8(byte_mask(bytes), bytes.as_ptr().cast()) }.simd_into(self)
    }

    #[inline(always)]
    fn store_short(self, vector: Words<Self>, pixels: &mut [u8]) {
        if !is_maskable::<Self>(pixels) {
            return store_through_copy::<Self>(vector, pixels);
        }
        // SAFETY: `self` vouches for the instruction, and the mask keeps it inside the slice.
        unsafe { _mm512_mask_storeu_epi8(pixels.as_mut_ptr().cast(), byte_mask(pixels), vector.into()) }
    }

    #[inline(always)]
    fn permute(self, pixels: Words<Self>, indices: Self::u32s) -> Words<Self> {
        // SAFETY: `self` vouches for the instruction.
        unsafe { _mm512_permutexvar_epi32(indices.into(), pixels.into()) }.simd_into(self)
    }

    #[inline(always)]
    fn pack_pixels(self, [blue, green, red]: [[Signed<Self>; 2]; 3]) -> [Words<Self>; 4] {
        #[inline(always)]
        fn pack(simd: Avx512, [even, odd]: [Signed<Avx512>; 2]) -> Words<Avx512> {
            // SAFETY: `simd` vouches for the instruction.
            let packed: Words<Avx512> = unsafe { _mm512_packus_epi16(even.into(), odd.into()) }.simd_into(simd);
            packed.swizzle_dyn(const { unpacking_order::<64>() })
        }
        self.unpack_pixels([pack(self, blue), pack(self, green), pack(self, red)])
    }
}

/// Set for each of `bytes`, which are fewer than 64.
#[inline(always)]
fn byte_mask(bytes: &[u8]) -> u64 {
    (1 << (bytes.len() % 64)) - 1
}
