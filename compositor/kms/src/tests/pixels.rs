//! `XR24` pixels, read and written through their descriptor.

use std::os::fd::AsFd;

use imagepipe_graphics::{Image, Layer, Rect};

use super::parts::SCREEN;

/// Row by row, of [`SCREEN`]'s size.
pub type Picture = Vec<u32>;

pub fn black() -> Picture {
    vec![0; Rect::from_size(SCREEN).area() as usize]
}

pub fn points(rect: Rect) -> impl Iterator<Item = (usize, usize)> {
    (rect.top..rect.bottom).flat_map(move |y| (rect.left..rect.right).map(move |x| (x as usize, y as usize)))
}

pub fn index((x, y): (usize, usize)) -> usize {
    y * SCREEN.width as usize + x
}

/// Copies memory with rows of `stride` bytes into `place`, unscaled.
pub fn blit(memory: impl AsFd, stride: u32, place: Rect, picture: &mut Picture) {
    let mut bytes = vec![0; (stride * place.height()) as usize];
    rustix::io::pread(memory, &mut bytes[..], 0).unwrap();
    for (x, y) in points(place) {
        let at = (y - place.top as usize) * stride as usize + (x - place.left as usize) * 4;
        picture[index((x, y))] = u32::from_ne_bytes(*bytes[at..].first_chunk().unwrap());
    }
}

/// Opaque, unscaled layers over black.
pub fn composite(layers: &[Layer]) -> Picture {
    let mut picture = black();
    for Layer { image, destination, .. } in layers {
        blit(image.plane_memory(0), image.layout().planes[0].stride, *destination, &mut picture);
    }
    picture
}

pub fn paint(memory: impl AsFd, stride: u32, area: Rect, colour: impl Fn((usize, usize)) -> u32) {
    for y in area.top..area.bottom {
        let row = points(Rect { top: y, bottom: y + 1, ..area }).flat_map(|point| colour(point).to_ne_bytes());
        rustix::io::pwrite(&memory, &row.collect::<Vec<_>>(), y as u64 * u64::from(stride) + area.left as u64 * 4)
            .unwrap();
    }
}

/// Gives every pixel a colour of its own, which differs from `seed` to `seed`.
pub fn fill(image: &Image, seed: u32) {
    let colour = |point| seed << 12 | index(point) as u32;
    paint(image.plane_memory(0), image.layout().planes[0].stride, Rect::from_size(image.size()), colour);
}
