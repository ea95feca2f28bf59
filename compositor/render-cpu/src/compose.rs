//! Draws one band of a frame.
//!
//! Where a few layers cover a cell from edge to edge, their rows are blended straight into the target. A cell that some
//! cover only in part is cut along their edges. Where that would make too many slivers, as under hundreds of small
//! layers, they are drawn one by one, at a cost in proportion to the pixels that they cover. If the target must not be
//! read, that is done in a tile that stays in the cache, and the tile is copied out.

use imagepipe_graphics::{Rect, Size};

use crate::blend::{Base, Coverage, MOST_FUSED, Overlay, Patch, blend, blend_patches, lay_over};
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

impl<'a> Piece<'a> {
    /// If it is narrow, and needs no sampling.
    fn patch(&self) -> Option<Patch<'a>> {
        (self.rect.width() <= NARROW).then(|| self.source.patch(self.rect))?
    }

    fn hides(&self, rect: Rect) -> bool {
        self.source.coverage.hides_what_is_below() && self.rect.contains(rect)
    }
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
    pub may_read_target: bool,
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
        let shown = &pieces[pieces.iter().rposition(|piece| piece.hides(cell)).unwrap_or(0)..];
        let clipped = shown.iter().filter_map(|&piece| Some(Piece { rect: piece.rect.intersection(cell)?, ..piece }));
        let pieces: Vec<_> = clipped.collect();

        let partial = pieces.iter().map(|piece| piece.rect).filter(|&rect| rect != cell).max_by_key(|rect| rect.area());
        if let Some(cut) = partial
            && cell.area() >= PIXELS_FOR_A_CUT * pieces.len() as u64
        {
            return cell.without(cut).chain([cut]).for_each(|part| self.draw_cell(simd, part, &pieces));
        }
        let is_alone = matches!(pieces[..], [only] if only.hides(cell));
        let is_large = cell.width() > TRANSPOSED_CELL.width || cell.height() > TRANSPOSED_CELL.height;
        if !is_alone && is_large && pieces.iter().any(|piece| piece.source.is_transposed()) {
            return tiles(cell, TRANSPOSED_CELL).for_each(|part| self.draw_cell(simd, part, &pieces));
        }
        let mut target = self.target.at((cell.left - self.rect.left) as usize, (cell.top - self.rect.top) as usize);
        let Scratch { samplers, tile, .. } = self.scratch;
        if partial.is_none() && pieces.len() <= MOST_FUSED {
            return draw_stack(simd, samplers, cell, &pieces, Base::Black, target);
        }

        if self.may_read_target {
            return draw_pile(simd, samplers, cell, &pieces, target);
        }
        let (width, height) = (cell.width() as usize, cell.height() as usize);
        let stride = scratch_stride(width);
        let mut tile = Rows { bytes: tile.padded(stride * height), stride };
        draw_pile(simd, samplers, cell, &pieces, tile.at(0, 0));
        for y in 0..height {
            target.row(y, width).copy_from_slice(tile.row(y, width));
        }
    }
}

/// Draws pieces that lie anywhere in `cell` one after another, which reads `out`.
fn draw_pile<S: Lanes>(simd: S, samplers: &mut [Sampler], cell: Rect, pieces: &[Piece<'_>], mut out: Rows<'_>) {
    if !pieces.first().is_some_and(|piece| piece.hides(cell)) {
        draw_stack(simd, samplers, cell, &[], Base::Black, out.at(0, 0));
    }
    let stacks = pieces.chunk_by(|below, above| below.rect == above.rect && !above.hides(below.rect));
    let mut stacks = stacks.flat_map(|stack| stack.chunks(MOST_FUSED)).peekable();
    while let Some(stack) = stacks.next() {
        let rect = stack[0].rect;
        let corner = out.at((rect.left - cell.left) as usize, (rect.top - cell.top) as usize);
        if let [only] = stack
            && let Some(patch) = only.patch().filter(|patch| patch.first_row.coverage == Coverage::default())
        {
            let next = stacks.peek().and_then(|next| next[0].patch());
            lay_over(simd, patch, next.unwrap_or(patch), rect.size(), corner);
        } else {
            draw_stack(simd, samplers, rect, stack, Base::Output, corner);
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
        *patch = piece.patch()?;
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
