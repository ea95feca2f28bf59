//! The vector operations that the kernels are written in, once for all instruction sets.
//!
//! `fearless_simd` supplies most operations. [`Lanes`] adds the few that it lacks, in portable form, and
//! x86 and NEON replace those for which they have a single instruction.

#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "x86_64")]
mod x86;

use fearless_simd::prelude::*;

/// The bytes in the widest vector, and in a cache line.
pub const WIDEST: usize = 64;

/// How many bytes ahead images and the target are prefetched. The hardware's own prefetching stops at each page.
const READ_AHEAD: usize = 2048;
const WRITE_AHEAD: usize = 2048;

/// A vector as 16-bit lanes. A pixel takes two: blue and green, then red and alpha.
pub type Words<S> = <S as Simd>::u16s;
pub type Signed<S> = <S as Simd>::i16s;
/// One for each pixel.
pub type Floats<S> = <S as Simd>::f32s;

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
impl<S: Simd> Lanes for S {}

/// Compiles `$body` for the instruction set. Whatever it calls with vectors must be `#[inline(always)]`.
macro_rules! vectorized {
    ($simd:expr, $body:expr) => {
        $simd.vectorize(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// [`fill`], compiled for the instruction set.
macro_rules! fill_with {
    ($simd:expr, $out:expr, |$x:ident| $block:expr) => {
        $crate::vector::vectorized!(
            $simd,
            $crate::vector::fill(
                $simd,
                $out,
                #[inline(always)]
                move |$x| $block
            )
        )
    };
}
pub(crate) use fill_with;

pub trait Lanes: Simd {
    const BYTES: usize = Self::u8s::LEN;
    const PIXELS: usize = Self::u32s::LEN;

    #[inline(always)]
    fn words(self, value: u16) -> Words<Self> {
        Words::<Self>::splat(self, value)
    }

    /// Full alpha and no colour.
    #[inline(always)]
    fn black(self) -> Words<Self> {
        Self::u32s::splat(self, 0xff00_0000).bitcast()
    }

    /// The vector at `offset`, with zeros for whatever lies past the end.
    #[inline(always)]
    fn load(self, bytes: &[u8], offset: usize) -> Words<Self> {
        match bytes.get(offset..offset.wrapping_add(Self::BYTES)) {
            Some(whole) => Self::u8s::from_slice(self, whole).bitcast(),
            None => self.load_short(bytes.get(offset..).unwrap_or_default()),
        }
    }

    /// [`Self::load`], from a row that is read from left to right.
    #[inline(always)]
    fn load_next(self, bytes: &[u8], offset: usize) -> Words<Self> {
        self.read_ahead(bytes, offset);
        self.load(bytes, offset)
    }

    /// [`Self::load_next`] for up to four vectors.
    #[inline(always)]
    fn load_all_next<const N: usize>(self, bytes: &[u8], offset: usize) -> [Words<Self>; N] {
        for line in (0..N * Self::BYTES).step_by(WIDEST) {
            self.read_ahead(bytes, offset + line);
        }
        self.load_at(bytes, offset)
    }

    /// [`Self::load`] for up to four vectors, with one look at the length.
    #[inline(always)]
    fn load_at<const N: usize>(self, bytes: &[u8], offset: usize) -> [Words<Self>; N] {
        if N == 1 {
            return [self.load(bytes, offset); N];
        }
        match bytes.get(offset..offset.wrapping_add(N * Self::BYTES)) {
            Some(whole) => self.load_all(whole),
            None => self.load_all(&padded(bytes.get(offset..).unwrap_or_default())),
        }
    }

    /// The first `N` vectors.
    #[inline(always)]
    fn load_all<const N: usize>(self, bytes: &[u8]) -> [Words<Self>; N] {
        let mut vectors = [self.black(); N];
        for (index, vector) in vectors.iter_mut().enumerate() {
            *vector = Self::u8s::from_slice(self, &bytes[index * Self::BYTES..][..Self::BYTES]).bitcast();
        }
        vectors
    }

    /// Stores as much at `offset` as fits.
    #[inline(always)]
    fn store(self, vector: Words<Self>, pixels: &mut [u8], offset: usize) {
        match pixels.get_mut(offset..offset.wrapping_add(Self::BYTES)) {
            Some(whole) => vector.to_bytes().store_slice(whole),
            None => self.store_short(vector, pixels.get_mut(offset..).unwrap_or_default()),
        }
    }

    /// `bytes` is shorter than a vector.
    #[inline(always)]
    fn load_short(self, bytes: &[u8]) -> Words<Self> {
        load_through_copy(self, bytes)
    }

    /// `pixels` is shorter than a vector.
    #[inline(always)]
    fn store_short(self, vector: Words<Self>, pixels: &mut [u8]) {
        store_through_copy::<Self>(vector, pixels);
    }

    /// `a × b >> 16`.
    #[inline(always)]
    fn mul_high(self, a: Words<Self>, b: Words<Self>) -> Words<Self> {
        let (low, high) = a.widening_mul(b);
        (low >> 16).narrow(high >> 16)
    }

    /// `(a × b + 0x4000) >> 15`. They are never both `i16::MIN`.
    #[inline(always)]
    fn mul_round(self, a: Signed<Self>, b: Signed<Self>) -> Signed<Self> {
        let (low, high) = a.widening_mul(b);
        ((low + 0x4000) >> 15).narrow((high + 0x4000) >> 15)
    }

    /// `a × b / 255`, rounded, for `a` and `b` up to 255.
    #[inline(always)]
    fn mul_255(self, a: Words<Self>, b: Words<Self>) -> Words<Self> {
        let product = a * b + 128;
        (product + (product >> 8)) >> 8
    }

    /// Multiplies each pixel's colours by its alpha.
    #[inline(always)]
    fn premultiply(self, pixels: Words<Self>) -> Words<Self> {
        let alpha = self.shuffle(pixels, [3; 4]) >> 8;
        self.mul_255(pixels & 0xff, alpha) | (self.mul_255((pixels | self.black()) >> 8, alpha) << 8)
    }

    /// The pixels that `indices` name, each modulo [`Self::PIXELS`].
    #[inline(always)]
    fn permute(self, pixels: Words<Self>, indices: Self::u32s) -> Words<Self> {
        let bytes = (indices & (Self::PIXELS as u32 - 1)) * 0x0404_0404 + 0x0302_0100;
        pixels.swizzle_dyn(bytes.to_bytes())
    }

    /// The bytes of each two neighbouring pixels in turn, so that a word has the same channel of both.
    #[inline(always)]
    fn pair_neighbours(self, pixels: Words<Self>) -> Words<Self> {
        let order = [0, 4, 1, 5, 2, 6, 3, 7, 8, 12, 9, 13, 10, 14, 11, 15];
        pixels.swizzle_dyn_within_blocks(Self::u8s::block_splat(order.simd_into(self)))
    }

    /// [`Self::permute`] and then [`Self::pair_neighbours`], with the indices as [`Self::pair_places`] gave them.
    #[inline(always)]
    fn pair_up(self, pixels: Words<Self>, places: Words<Self>) -> Words<Self> {
        pixels.swizzle_dyn(places.to_bytes())
    }

    #[inline(always)]
    fn pair_places(self, indices: Self::u32s) -> Words<Self> {
        self.pair_neighbours((indices * 0x0404_0404 + 0x0302_0100).bitcast())
    }

    /// Each word's high byte plus its low one, and less it, both times 64.
    #[inline(always)]
    fn sum_and_difference(self, pairs: Words<Self>) -> [Signed<Self>; 2] {
        let (low, high) = ((pairs & 0xff) << 6, (pairs >> 8) << 6);
        [(high + low).bitcast(), (high - low).bitcast()]
    }

    /// The bytes of both in turn, or their `words`: from the first half of each 16-byte block, and from the second.
    /// This form is for vectors of one block.
    #[inline(always)]
    fn zip_blocks(self, a: Words<Self>, b: Words<Self>, words: bool) -> [Words<Self>; 2] {
        let (low, high) = a.to_bytes().interleave(b.to_bytes());
        if words { a.interleave(b).into() } else { [low.bitcast(), high.bitcast()] }
    }

    /// The columns of [`Self::PIXELS`] rows of four pixels.
    #[inline(always)]
    fn columns(self, rows: &[[u8; 16]]) -> [Words<Self>; 4] {
        let [a, b, c, d] = self.load_all(rows.as_flattened());
        let upper = a.bitcast::<Self::u32s>().deinterleave(b.bitcast::<Self::u32s>());
        let lower = c.bitcast::<Self::u32s>().deinterleave(d.bitcast::<Self::u32s>());
        let (even, odd) = (upper.0.deinterleave(lower.0), upper.1.deinterleave(lower.1));
        [even.0.bitcast(), odd.0.bitcast(), even.1.bitcast(), odd.1.bitcast()]
    }

    /// Opaque pixels from blue, green and red, which are clamped. Each comes as its even and its odd columns.
    #[inline(always)]
    fn pack_pixels(self, [blue, green, red]: [[Signed<Self>; 2]; 3]) -> [Words<Self>; 4] {
        let blue_green = clamp(self, blue[0]) | (clamp(self, green[0]) << 8);
        let blue_green = blue_green.interleave(clamp(self, blue[1]) | (clamp(self, green[1]) << 8));
        let red_alpha = (clamp(self, red[0]) | 0xff00).interleave(clamp(self, red[1]) | 0xff00);
        let (left, right) = (blue_green.0.interleave(red_alpha.0), blue_green.1.interleave(red_alpha.1));
        [left.0, left.1, right.0, right.1]
    }

    /// Opaque pixels from a vector of each channel's bytes. Unpacking stays within 16-byte blocks, so the result's vector
    /// `v` has in its block `b` what the channels had in group `v` of their block `b`, a group being four bytes.
    #[inline(always)]
    fn unpack_pixels(self, [blue, green, red]: [Words<Self>; 3]) -> [Words<Self>; 4] {
        let (blue_green, red_alpha) =
            (self.zip_blocks(blue, green, false), self.zip_blocks(red, self.words(0xffff), false));
        let left = self.zip_blocks(blue_green[0], red_alpha[0], true);
        let right = self.zip_blocks(blue_green[1], red_alpha[1], true);
        [left[0], left[1], right[0], right[1]]
    }

    /// Rearranges the bytes of every pixel: each is taken from the place that `order` gives.
    #[inline(always)]
    fn shuffle(self, pixels: Words<Self>, order: [u8; 4]) -> Words<Self> {
        let first = u32::from_le_bytes(order);
        let block = [first, first + 0x0404_0404, first + 0x0808_0808, first + 0x0c0c_0c0c];
        pixels.swizzle_dyn_within_blocks(Self::u32s::block_splat(block.simd_into(self)).to_bytes())
    }

    /// Asks for the cache line at `offset`, which may lie anywhere. This does nothing to write-combined memory.
    #[inline(always)]
    fn prefetch(self, _bytes: &[u8], _offset: usize) {}

    /// [`Self::prefetch`], for a line that would not stay in the nearest cache until it is needed.
    #[inline(always)]
    fn prefetch_far(self, _bytes: &[u8], _offset: usize) {}

    /// Asks for what follows `offset`, in a row that is read from left to right.
    #[inline(always)]
    fn read_ahead(self, bytes: &[u8], offset: usize) {
        self.prefetch(bytes, offset + READ_AHEAD);
    }
}

#[inline(always)]
fn clamp<S: Lanes>(simd: S, values: Signed<S>) -> Words<S> {
    values.max(Signed::<S>::splat(simd, 0)).min(Signed::<S>::splat(simd, 255)).bitcast()
}

/// With zeros after them.
#[cold]
#[inline(never)]
pub fn padded(bytes: &[u8]) -> [u8; 4 * WIDEST] {
    let mut padded = [0; 4 * WIDEST];
    padded[..bytes.len()].copy_from_slice(bytes);
    padded
}

#[inline(always)]
fn load_through_copy<S: Lanes>(simd: S, bytes: &[u8]) -> Words<S> {
    let mut padded = [0; WIDEST];
    padded[..bytes.len()].copy_from_slice(bytes);
    S::u8s::from_slice(simd, &padded[..S::BYTES]).bitcast()
}

#[inline(always)]
fn store_through_copy<S: Lanes>(vector: Words<S>, pixels: &mut [u8]) {
    if !pixels.is_empty() {
        pixels.copy_from_slice(&vector.to_bytes().as_slice()[..pixels.len()]);
    }
}

/// Fills `out` from `block`, which is given a count of pixels and returns the `N` vectors that start there.
#[inline(always)]
pub fn fill<S: Lanes, const N: usize>(simd: S, out: &mut [u8], mut block: impl FnMut(usize) -> [Words<S>; N]) {
    let mut x = 0;
    let mut chunks = out.chunks_exact_mut(N * S::BYTES);
    for chunk in &mut chunks {
        store_all(simd, block(x), chunk);
        x += N * S::PIXELS;
    }
    let rest = chunks.into_remainder();
    if !rest.is_empty() {
        store_all(simd, block(x), rest);
    }
}

/// Stores as much as fits, in a row that is written from left to right.
#[inline(always)]
pub fn store_all<S: Lanes, const N: usize>(simd: S, vectors: [Words<S>; N], out: &mut [u8]) {
    for (index, &vector) in vectors.iter().enumerate() {
        if (index * S::BYTES).is_multiple_of(WIDEST) {
            simd.prefetch(out, index * S::BYTES + WRITE_AHEAD);
        }
        simd.store(vector, out, index * S::BYTES);
    }
}
