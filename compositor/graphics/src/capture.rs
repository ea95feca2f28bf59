use std::fs::File;
use std::io::{self, Write};

use imagepipe_os::{huge_pages, memfd};
use imagepipe_protocol::MemoryKind;

use crate::geometry::{Orientation, Rect, Size};
use crate::image::Image;
use crate::memory::Memory;

/// Rows are gathered this many at a time, so that a turned picture is read in whole cache lines.
const STRIP_ROWS: usize = 16;
const OPAQUE: u32 = 0xff00_0000;

/// A picture of an output in a sealed memfd: tightly packed rows of B, G, R, 255.
#[derive(Debug)]
pub struct Capture {
    pub pixels: Memory,
    pub size: Size,
}

impl Capture {
    /// Copies a canvas that has been drawn. `orientation` is how the output turns its picture, which is undone here.
    /// If frames `can_wait`, it takes [huge pages](huge_pages::prefer).
    pub fn new(canvas: &Image, orientation: Orientation, can_wait: bool) -> io::Result<Self> {
        let size = orientation.size(canvas.size());
        let bytes = Rect::from_size(size).area() * 4;
        let mut file = File::from(memfd::create("capture", bytes)?);
        if can_wait {
            huge_pages::prefer(&file, bytes);
        }
        let (source, stride) = (canvas.read()?, i64::from(canvas.layout().planes[0].stride / 4));
        let source = source.plane(0).as_chunks::<4>().0;
        let index = |x, y| {
            let at = orientation.rect(Rect::new(x, y, Size::new(1, 1)), size);
            at.top * stride + at.left
        };
        let (origin, width) = (index(0, 0), size.width as usize);
        let (across, down) = (index(1, 0) - origin, index(0, 1) - origin);
        let opaque = |pixel: [u8; 4]| (u32::from_le_bytes(pixel) | OPAQUE).to_le_bytes();

        let mut strip = vec![[0; 4]; width * STRIP_ROWS];
        for top in (0..size.height as usize).step_by(STRIP_ROWS) {
            let rows = STRIP_ROWS.min(size.height as usize - top);
            let at = |x: usize, y: usize| (origin + x as i64 * across + (top + y) as i64 * down) as usize;
            if across == 1 {
                for (y, row) in strip.chunks_exact_mut(width).take(rows).enumerate() {
                    row.iter_mut().zip(&source[at(0, y)..]).for_each(|(to, &from)| *to = opaque(from));
                }
            } else {
                (0..width).for_each(|x| (0..rows).for_each(|y| strip[y * width + x] = opaque(source[at(x, y)])));
            }
            file.write_all(strip[..rows * width].as_flattened())?;
        }
        memfd::freeze(&file)?;
        Ok(Self { pixels: Memory::new(file.into(), MemoryKind::Memfd)?, size })
    }
}
