//! Draws one band of a frame.
//!
//! Where a few layers cover a cell from edge to edge, their rows are blended straight into the target. A cell that some
//! cover only in part is cut along their edges. Where that would make too many slivers, as under hundreds of small
//! layers, they are drawn one by one into a tile that stays in the cache, and the tile is copied out. The cost is then
//! in proportion to the pixels that the layers cover.

use imagepipe_graphics::{Rect, Size};

use crate::blend::{Base, MOST_FUSED, Overlay, Patch, blend, blend_patches};
use crate::buffer::{Buffer, Rows, scratch_stride};
use crate::instructions::Task;
use crate::reduce;
use crate::sample::{Sampler, Source};
use crate::vector::Lanes;

/// A cell is worth cutting if it has this many pixels for each of its pieces.
const PIXELS_FOR_A_CUT: u64 = 8192;

/// Few enough for a tile as wide as the screen to stay in the cache.
const BAND_ROWS: u32 = 32;
/// A transposed layer reads a row of its image for each column of a cell, so its bands are higher.
const TRANSPOSED_BAND_ROWS: u32 = 256;
/// The most of a transposed layer that is held in the cache, to be blended.
const TRANSPOSED_CELL: Size = Size::new(256, 128);
/// The hardware's prefetcher follows longer rows than this.
const NARROW: u32 = 128;

pub fn band_rows(sources: &[Source<'_>]) -> u32 {
    if sources.iter().any(Source::is_transposed) { TRANSPOSED_BAND_ROWS } else { BAND_ROWS }
}

/// A part of a layer.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    pub source: &'a Source<'a>,
    pub rect: Rect,
}

/// One thread's scratch memory.
#[derive(Default)]
pub struct Scratch {
    samplers: [Sampler; MOST_FUSED],
    tile: Buffer,
    pub reducing: reduce::Scratch,
}

pub struct Band<'a, 'b> {
    pub rect: Rect,
    /// From the bottom up.
    pub pieces: &'b [Piece<'a>],
    pub repaint: &'b [Rect],
    /// From the band's first pixel.
    pub target: Rows<'b>,
    pub scratch: &'b mut Scratch,
}

impl Task for Band<'_, '_> {
    fn run<S: Lanes>(mut self, simd: S) {
        let band = self.rect;
        for cell in self.repaint.iter().filter_map(|rect| rect.intersection(band)) {
            self.draw_cell(simd, cell, self.pieces);
        }
    }
}

impl<'a> Band<'a, '_> {
    fn draw_cell<S: Lanes>(&mut self, simd: S, cell: Rect, pieces: &[Piece<'a>]) {
        let hides_all = |piece: &Piece<'_>| piece.source.coverage.hides_what_is_below() && piece.rect.contains(cell);
        let shown = &pieces[pieces.iter().rposition(hides_all).unwrap_or(0)..];
        let clipped = shown.iter().filter_map(|&piece| Some(Piece { rect: piece.rect.intersection(cell)?, ..piece }));
        let pieces: Vec<_> = clipped.collect();

        let partial = pieces.iter().map(|piece| piece.rect).filter(|&rect| rect != cell).max_by_key(|rect| rect.area());
        if let Some(cut) = partial
            && cell.area() >= PIXELS_FOR_A_CUT * pieces.len() as u64
        {
            return cell.without(cut).chain([cut]).for_each(|part| self.draw_cell(simd, part, &pieces));
        }
        let is_alone = matches!(pieces[..], [only] if hides_all(&only));
        let is_large = cell.width() > TRANSPOSED_CELL.width || cell.height() > TRANSPOSED_CELL.height;
        if !is_alone && is_large && pieces.iter().any(|piece| piece.source.is_transposed()) {
            return tiles(cell, TRANSPOSED_CELL).for_each(|part| self.draw_cell(simd, part, &pieces));
        }
        let mut target = self.target.at((cell.left - self.rect.left) as usize, (cell.top - self.rect.top) as usize);
        let Scratch { samplers, tile, .. } = self.scratch;
        if partial.is_none() && pieces.len() <= MOST_FUSED {
            return draw_stack(simd, samplers, cell, &pieces, Base::Black, target);
        }

        let (width, height) = (cell.width() as usize, cell.height() as usize);
        let stride = scratch_stride(width);
        let mut tile = Rows { bytes: tile.padded(stride * height), stride };
        if !pieces.first().is_some_and(hides_all) {
            draw_stack(simd, samplers, cell, &[], Base::Black, tile.at(0, 0));
        }
        let stacks =
            pieces.chunk_by(|below, above| below.rect == above.rect && !above.source.coverage.hides_what_is_below());
        for stack in stacks.flat_map(|stack| stack.chunks(MOST_FUSED)) {
            let rect = stack[0].rect;
            let corner = tile.at((rect.left - cell.left) as usize, (rect.top - cell.top) as usize);
            draw_stack(simd, samplers, rect, stack, Base::Output, corner);
        }
        for y in 0..height {
            target.row(y, width).copy_from_slice(tile.row(y, width));
        }
    }
}

/// The parts of `rect` in a grid from its corner, row by row.
fn tiles(rect: Rect, size: Size) -> impl Iterator<Item = Rect> {
    (rect.top..rect.bottom).step_by(size.height as usize).flat_map(move |top| {
        let lefts = (rect.left..rect.right).step_by(size.width as usize);
        lefts.filter_map(move |left| Rect::new(left, top, size).intersection(rect))
    })
}

/// If `rect` is narrow, and no piece needs sampling.
fn narrow_patches<'a>(rect: Rect, stack: &[Piece<'a>]) -> Option<[Patch<'a>; MOST_FUSED]> {
    let mut patches = (rect.width() <= NARROW).then(<[Patch<'_>; MOST_FUSED]>::default)?;
    for (patch, piece) in patches.iter_mut().zip(stack) {
        *patch = piece.source.patch(rect)?;
    }
    Some(patches)
}

/// Blends pieces that all cover `rect` over `base`. Only the first may hide what is below it.
fn draw_stack<S: Lanes>(
    simd: S,
    samplers: &mut [Sampler],
    rect: Rect,
    stack: &[Piece<'_>],
    base: Base<'_>,
    mut out: Rows<'_>,
) {
    if let Some(patches) = narrow_patches(rect, stack) {
        return blend_patches(simd, base, &patches[..stack.len()], rect.size(), out);
    }
    let has_floor = stack.first().is_some_and(|piece| piece.source.coverage.hides_what_is_below());
    if has_floor && stack.len() == 1 {
        return samplers[0].write(simd, stack[0].source, rect, out);
    }
    for (sampler, piece) in samplers.iter_mut().zip(stack) {
        sampler.begin(simd, piece.source, rect);
    }
    for y in 0..rect.height() as usize {
        let out = out.row(y, rect.width() as usize);
        let mut rows = [Overlay::default(); MOST_FUSED];
        for ((row, sampler), piece) in rows.iter_mut().zip(samplers.iter_mut()).zip(stack) {
            *row = Overlay { pixels: sampler.row(simd, piece.source, y), coverage: piece.source.coverage };
        }
        let base = if has_floor { Base::Row(rows[0].pixels) } else { base };
        blend(simd, base, &rows[usize::from(has_floor)..stack.len()], out);
    }
}
