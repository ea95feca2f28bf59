//! What the CPU renderer takes, on one thread, for a better picture: the `smooth` filter and HDR.

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::Result;
use imagepipe_graphics::{Frame, Image, Layer, Lease, Rect, Size};
use imagepipe_render_cpu::{InstructionSet, Options, create_with};
use imagepipe_sdk::{Filter, Primaries, Transfer};

use crate::peers::libyuv::Libyuv;
use crate::pictures::{Picture, SCREEN, check_alike, frame_of};
use crate::table::{Line, Measured, show};
use crate::timing::{on_this_thread, race};

const ROUNDS: usize = 101;

/// The best instructions, and AVX2 if that is another.
fn instruction_sets() -> impl Iterator<Item = InstructionSet> {
    let all = InstructionSet::available().into_iter().enumerate();
    all.filter(|(index, set)| *index == 0 || set.name() == "AVX2").map(|(_, set)| set)
}

/// Times the drawing of the frame: as a video's, which is a new present every time, or else as a still one.
fn drawing(mut frame: Frame, target: &Image, set: InstructionSet, is_video: bool) -> impl FnMut() -> Result<Duration> {
    let mut renderer = create_with(&Options { threads: NonZeroUsize::new(1) }, set);
    move || {
        if is_video {
            frame.layers[0].lease = Lease::default();
        }
        on_this_thread(|| Ok(renderer.draw(&frame, target, &frame.damage).map(drop)?))
    }
}

/// libyuv has a box filter only for planes of bytes, so it gets each channel as one.
pub fn smooth() -> Measured {
    let (from, to) = (Size::new(3840, 2160), Size::new(1280, 720));
    let (picture, libyuv, target) = (Picture::opaque(from, 1), Libyuv::load()?, Image::canvas(to)?);
    let planes = [0, 1, 2, 3].map(|channel| picture.bytes[channel..].iter().step_by(4).copied().collect::<Vec<_>>());
    let mut boxed = [(); 4].map(|()| vec![0; Rect::from_size(to).area() as usize]);
    let layer = frame_of(&[picture])?.layers.remove(0);
    let frame = Frame::new(to, vec![Layer { filter: Filter::Smooth, destination: Rect::from_size(to), ..layer }], true);
    let mut lines = Vec::new();
    for set in instruction_sets() {
        let [mut video, mut still] = [true, false].map(|is_video| drawing(frame.clone(), &target, set, is_video));
        let mut shrink =
            || planes.iter().zip(&mut boxed).try_for_each(|(plane, out)| libyuv.box_filter(plane, from, out, to));
        let [ours, again, theirs] = race(ROUNDS, [&mut video, &mut still, &mut || on_this_thread(&mut shrink)])?;
        let together: Vec<u8> = (0..boxed[0].len()).flat_map(|at| boxed.each_ref().map(|plane| plane[at])).collect();
        check_alike(target.read()?.plane(0), &together, 10)?;
        lines.push(Line::new(
            format!("4K scaled down to 720p, `smooth`, with {}", set.name()),
            format!("{}; {} once it is still", show(ours), show(again)),
            format!("libyuv's box filter: {}", show(theirs)),
            format!("{:.2}× its speed", theirs.div_duration_f64(ours)),
        ));
    }
    Ok(lines)
}

pub fn pq() -> Measured {
    let (plain, target) = (Picture::p010(SCREEN, 1), Image::canvas(SCREEN)?);
    let format = plain.format.clone().primaries(Primaries::Bt2020).transfer(Transfer::Pq);
    let frames = [frame_of(&[Picture { format, bytes: plain.bytes.clone() }])?, frame_of(&[plain])?];
    let line = |set: InstructionSet| {
        let [mut converted, mut plain] = frames.clone().map(|frame| drawing(frame, &target, set, true));
        let [converted, plain] = race(ROUNDS, [&mut converted, &mut plain])?;
        Ok(Line::new(
            format!("P010 in PQ and BT.2020 to the screen, with {}", set.name()),
            show(converted),
            format!("unconverted: {}", show(plain)),
            format!("{:.1}× its time", converted.div_duration_f64(plain)),
        ))
    };
    instruction_sets().map(line).collect()
}
