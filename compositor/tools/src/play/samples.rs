//! Moves a Y4M frame's samples into an image. None changes its value; some change their place.

use std::io::Read;
use std::sync::atomic::Ordering::Relaxed;

use imagepipe_sdk::{Frame, PixelFormat, SharedBytesMut};

use crate::y4m::{Chroma, Reader};

pub fn pixel_format(chroma: Chroma) -> PixelFormat {
    match chroma {
        Chroma::C420 | Chroma::Mono => PixelFormat::I420,
        Chroma::C420p10 => PixelFormat::P010,
        Chroma::C422 => PixelFormat::YUYV,
        Chroma::C444 => PixelFormat::YUV444,
    }
}

/// `false` is the end of the video, which leaves the image as it was.
pub fn read_frame(video: &mut Reader<impl Read>, frame: &mut Frame<'_>) -> anyhow::Result<bool> {
    if !video.next_frame()? {
        return Ok(false);
    }
    let header = video.header();
    for (index, (row_bytes, _)) in header.planes().into_iter().enumerate() {
        match header.chroma {
            Chroma::C420 | Chroma::C444 | Chroma::Mono => {
                frame.rows(index).try_for_each(|row| video.read_shared(row))?
            }
            Chroma::C422 => {
                let place = [(0, 2), (1, 4), (3, 4)][index];
                interleave(video, row_bytes, frame.rows(0), place, |byte: [u8; 1]| byte)?;
            }
            Chroma::C420p10 => {
                let (plane, place) = [(0, (0, 1)), (1, (0, 2)), (1, (1, 2))][index];
                let to_top_bits = |word| (u16::from_le_bytes(word).min(1023) << 6).to_le_bytes();
                interleave(video, row_bytes, frame.rows(plane), place, to_top_bits)?;
            }
        }
    }
    if header.chroma == Chroma::Mono {
        (1..3).flat_map(|index| frame.rows(index)).for_each(|row| row.fill(128));
    }
    Ok(true)
}

/// Puts a plane's samples, of `N` bytes each, at every `step`th place from `first` in each row.
fn interleave<'a, const N: usize>(
    video: &mut Reader<impl Read>,
    row_bytes: usize,
    rows: impl Iterator<Item = &'a SharedBytesMut>,
    (first, step): (usize, usize),
    align: impl Fn([u8; N]) -> [u8; N],
) -> anyhow::Result<()> {
    let mut samples = vec![0; row_bytes];
    for row in rows {
        video.read_samples(&mut samples)?;
        for (places, &sample) in row.cells().as_chunks::<N>().0.chunks_exact(step).zip(samples.as_chunks().0) {
            places[first].iter().zip(align(sample)).for_each(|(cell, byte)| cell.store(byte, Relaxed));
        }
    }
    Ok(())
}
