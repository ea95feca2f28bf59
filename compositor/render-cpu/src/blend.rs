//! Lays rows of premultiplied pixels over one another. Several layers are blended in registers between one load of
//! each and one store.

use fearless_simd::prelude::*;
use imagepipe_graphics::Size;

use crate::buffer::Rows;
use crate::vector::{Lanes, WIDEST, Words, store_all, vectorized};

/// The layers that are blended in one go. Each is a stream for the hardware's prefetcher to follow.
pub const MOST_FUSED: usize = 6;

/// How much of a layer shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    /// Out of 2¹⁶. `None` is full opacity.
    pub opacity: Option<u16>,
    /// Set in every pixel: the alpha of an opaque image, or nothing.
    pub alpha: u32,
}

impl Coverage {
    pub fn new(opacity: f32, opaque_image: bool) -> Self {
        Self {
            opacity: (opacity < 1.0).then(|| (opacity * 65536.0).round() as u16),
            alpha: if opaque_image { 0xff00_0000 } else { 0 },
        }
    }

    pub fn hides_what_is_below(self) -> bool {
        self.opacity.is_none() && self.alpha != 0
    }
}

/// A row of a layer that does not hide what is below it. It may be longer than what is drawn.
#[derive(Clone, Copy, Default)]
pub struct Overlay<'a> {
    pub pixels: &'a [u8],
    pub coverage: Coverage,
}

/// What lies under the first overlay.
#[derive(Clone, Copy)]
pub enum Base<'a> {
    Black,
    /// What the output row already holds. Never for a display's memory.
    Output,
    Row(&'a [u8]),
}

/// Vectors that are blended together, to share the cost of looking at each layer.
const UNROLL: usize = 4;

pub fn blend<S: Lanes>(simd: S, base: Base<'_>, overlays: &[Overlay<'_>], out: &mut [u8]) {
    vectorized!(simd, {
        let (base, overlays, mut offset) = (base, overlays, 0);
        let mut chunks = out.chunks_exact_mut(UNROLL * S::BYTES);
        for chunk in &mut chunks {
            store_all(simd, blend_vectors::<S, UNROLL>(simd, base, overlays, offset, chunk), chunk);
            offset += UNROLL * S::BYTES;
        }
        for chunk in chunks.into_remainder().chunks_mut(S::BYTES) {
            store_all(simd, blend_vectors::<S, 1>(simd, base, overlays, offset, chunk), chunk);
            offset += S::BYTES;
        }
    });
}

/// How many rows of a narrow part are asked for before they are blended.
const ROWS_AHEAD: usize = 4;

/// A part of a layer, as it lies in its image's own memory.
#[derive(Clone, Copy, Default)]
pub struct Patch<'a> {
    pub first_row: Overlay<'a>,
    pub stride: usize,
}

/// [`blend`], for all rows of a narrow part. Each row is in other pages than the last, where the hardware's prefetcher
/// does not look, and is too short to pay for a call of its own.
pub fn blend_patches<S: Lanes>(simd: S, base: Base<'_>, patches: &[Patch<'_>], size: Size, mut out: Rows<'_>) {
    let (width, height) = (size.width as usize, size.height as usize);
    let has_floor = patches.first().is_some_and(|patch| patch.first_row.coverage.hides_what_is_below());
    let mut rows = [Overlay::default(); MOST_FUSED];
    vectorized!(simd, {
        for coming in 0..height + ROWS_AHEAD {
            if coming < height {
                for offset in (0..width * 4 + WIDEST - 1).step_by(WIDEST) {
                    for patch in patches {
                        simd.prefetch(patch.first_row.pixels, coming * patch.stride + offset);
                    }
                    simd.prefetch(out.bytes, coming * out.stride + offset);
                }
            }
            let Some(y) = coming.checked_sub(ROWS_AHEAD) else { continue };
            for (row, Patch { first_row, stride }) in rows.iter_mut().zip(patches) {
                *row = Overlay { pixels: &first_row.pixels[y * stride..], ..*first_row };
            }
            let base = if has_floor { Base::Row(rows[0].pixels) } else { base };
            let overlays = &rows[usize::from(has_floor)..patches.len()];
            for (index, chunk) in out.row(y, width).chunks_mut(S::BYTES).enumerate() {
                let [blended] = blend_vectors(simd, base, overlays, index * S::BYTES, chunk);
                simd.store(blended, chunk, 0);
            }
        }
    });
}

/// Lays a patch at full opacity over what `out` holds. Each of many small layers comes this way, from pages of its own,
/// so the `next` one's memory is asked for meanwhile.
pub fn lay_over<S: Lanes>(simd: S, patch: Patch<'_>, next: Patch<'_>, size: Size, out: Rows<'_>) {
    vectorized!(simd, {
        let (patch, next, width, mut out) = (patch, next, size.width as usize, out);
        for y in 0..size.height as usize {
            let (row, above) = (out.row(y, width), &patch.first_row.pixels[y * patch.stride..]);
            let (lines, rest) = row.as_chunks_mut::<WIDEST>();
            for (index, (line, above)) in lines.iter_mut().zip(above.as_chunks::<WIDEST>().0).enumerate() {
                simd.prefetch(next.first_row.pixels, y * next.stride + index * WIDEST);
                for offset in (0..WIDEST).step_by(S::BYTES) {
                    let blended = over(simd, simd.load(above, offset), simd.load(line, offset));
                    simd.store(blended | simd.black(), line, offset);
                }
            }
            for (chunk, offset) in rest.chunks_mut(S::BYTES).zip((lines.len() * WIDEST..).step_by(S::BYTES)) {
                simd.prefetch(next.first_row.pixels, y * next.stride + offset);
                simd.store(over(simd, simd.load(above, offset), simd.load(chunk, 0)) | simd.black(), chunk, 0);
            }
        }
    });
}

/// What belongs in `out`.
#[inline(always)]
fn blend_vectors<S: Lanes, const N: usize>(
    simd: S,
    base: Base<'_>,
    overlays: &[Overlay<'_>],
    offset: usize,
    out: &[u8],
) -> [Words<S>; N] {
    let mut below: [Words<S>; N] = match base {
        Base::Black => [simd.black(); N],
        Base::Output => simd.load_all_next(out, 0),
        Base::Row(pixels) => simd.load_all_next(pixels, offset),
    };
    for overlay in overlays {
        let above: [Words<S>; N] = simd.load_all_next(overlay.pixels, offset);
        if let Some(opacity) = overlay.coverage.opacity {
            let alpha: Words<S> = S::u32s::splat(simd, overlay.coverage.alpha).bitcast();
            for index in 0..N {
                below[index] = faded_over(simd, above[index] | alpha, below[index], simd.words(opacity));
            }
        } else {
            for index in 0..N {
                below[index] = over(simd, above[index], below[index]);
            }
        }
    }
    for pixels in &mut below {
        *pixels |= simd.black();
    }
    below
}

#[inline(always)]
fn over<S: Lanes>(simd: S, above: Words<S>, below: Words<S>) -> Words<S> {
    let kept = !simd.shuffle(above, [3; 4]) & 0xff;
    let below = simd.mul_255(below & 0xff, kept) | (simd.mul_255(below >> 8, kept) << 8);
    above.to_bytes().saturating_add(below.to_bytes()).bitcast()
}

/// Both terms keep eight bits of fraction until they are added.
#[inline(always)]
fn faded_over<S: Lanes>(simd: S, above: Words<S>, below: Words<S>, opacity: Words<S>) -> Words<S> {
    let kept = !simd.mul_high(simd.shuffle(above, [3; 4]), opacity);
    let even = (simd.mul_high(above << 8, opacity) + 128).saturating_add(simd.mul_high(below << 8, kept));
    let odd = (simd.mul_high(above & 0xff00, opacity) + 128).saturating_add(simd.mul_high(below & 0xff00, kept));
    (even >> 8) | (odd & 0xff00)
}
