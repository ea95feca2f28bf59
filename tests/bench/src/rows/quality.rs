//! What the CPU renderer takes, on one thread, for a better picture: the `smooth` filter and HDR.

use imagepipe_graphics::{Frame, Image, Layer, Rect, Size};
use imagepipe_sdk::{Filter, Primaries, Transfer};

use super::one_thread::{AVX2, BEST, Content, drawing, instruction_sets, line};
use crate::line::{Measured, Ratio, Target};
use crate::peers::libyuv::Libyuv;
use crate::pictures::{Picture, SCREEN, check_alike, frame_of};
use crate::timing::{on_this_thread, race};

const ROUNDS: usize = 41;

/// libyuv has a box filter only for planes of bytes, so it gets each channel as one.
pub fn smooth() -> Measured {
    let (from, to) = (Size::new(3840, 2160), Size::new(1280, 720));
    let (picture, libyuv, canvas) = (Picture::opaque(from, 1), Libyuv::load()?, Image::canvas(to)?);
    let planes = [0, 1, 2, 3].map(|channel| picture.bytes[channel..].iter().step_by(4).copied().collect::<Vec<_>>());
    let mut boxed = [(); 4].map(|()| vec![0; Rect::from_size(to).area() as usize]);
    let layer = frame_of(&[picture])?.layers.remove(0);
    let frame = Frame::new(to, vec![Layer { filter: Filter::Smooth, destination: Rect::from_size(to), ..layer }], true);
    let measure = |(set, target)| {
        let [mut video, mut still] = [Content::Moving, Content::Still].map(|it| drawing(&frame, &canvas, set, it));
        let mut shrink =
            || planes.iter().zip(&mut boxed).try_for_each(|(plane, out)| libyuv.box_filter(plane, from, out, to));
        let [ours, again, theirs] = race(ROUNDS, [&mut video, &mut still, &mut || on_this_thread(&mut shrink)])?;
        let together: Vec<u8> = (0..boxed[0].len()).flat_map(|at| boxed.each_ref().map(|plane| plane[at])).collect();
        check_alike(canvas.read()?.plane(0), &together, 10)?;
        let line = line("4K scaled down to 720p, `smooth`", set, ours).note("; {} once still", again);
        Ok(line.beside("libyuv", theirs, Ratio::Speed).must(target))
    };
    instruction_sets(&[(AVX2, Target::AtLeast(1.0)), (BEST, Target::None)]).map(measure).collect()
}

pub fn pq() -> Measured {
    let (plain, canvas) = (Picture::p010(SCREEN, 1), Image::canvas(SCREEN)?);
    let format = plain.format.clone().primaries(Primaries::Bt2020).transfer(Transfer::Pq);
    let frames = [frame_of(&[Picture { format, bytes: plain.bytes.clone() }])?, frame_of(&[plain])?];
    let measure = |(set, _)| {
        let [mut converted, mut plain] = frames.each_ref().map(|frame| drawing(frame, &canvas, set, Content::Moving));
        let [converted, plain] = race(ROUNDS, [&mut converted, &mut plain])?;
        Ok(line("P010 in PQ and BT.2020", set, converted).beside("unconverted", plain, Ratio::Cost))
    };
    instruction_sets(&[(AVX2, Target::None), (BEST, Target::None)]).map(measure).collect()
}
