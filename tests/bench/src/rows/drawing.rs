//! Whole frames, beside a library that draws the same. Both sides read the same memfds and draw into the same one.

use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::Result;
use imagepipe_graphics::{Frame, Image, Layer, Memory, Rect, Size};
use imagepipe_sdk::Rotation;

use super::one_thread::{AVX2, BEST, Content, Plan, SSE4_2, drawing, instruction_sets, line};
use crate::line::Target::{self, AtLeast, AtMost};
use crate::line::{Group, Line, Measured, Ratio};
use crate::peers::libyuv::Libyuv;
use crate::peers::pixman::Pixman;
use crate::pictures::{Picture, SCREEN, check_alike, frame_of};
use crate::timing::{on_this_thread, race};

const ROUNDS: usize = 101;
const PORTRAIT: Size = Size::new(SCREEN.height, SCREEN.width);
/// libyuv caps the weight of U in blue at 2, where BT.709 has 2.11.
const YUV_TOLERANCE: u8 = 8;

struct Contest<'a> {
    work: &'a str,
    frame: &'a Frame,
    /// How far the peer's rounding may be from ours.
    tolerance: u8,
}

impl Contest<'_> {
    fn against(
        &self,
        peer: &str,
        ratio: Ratio,
        plan: Plan<'_>,
        mut draw: impl FnMut(&Image) -> Result<()>,
    ) -> Measured {
        let measure = |(set, target)| {
            let (canvas, other) = (Image::canvas(SCREEN)?, Image::canvas(SCREEN)?);
            let mut ours = drawing(self.frame, &canvas, set, Content::Moving);
            ours()?;
            draw(&other)?;
            check_alike(canvas.read()?.plane(0), other.read()?.plane(0), self.tolerance)?;
            let [ours, theirs] = race(ROUNDS, [&mut ours, &mut || on_this_thread(|| draw(&canvas))])?;
            Ok(line(self.work, set, ours).beside(peer, theirs, ratio).must(target))
        };
        instruction_sets(plan).map(measure).collect()
    }

    fn against_pixman(&self, plan: Plan<'_>) -> Measured {
        let pixman = Pixman::load()?;
        let scene = pixman.scene(self.frame)?;
        self.against(&pixman.name, Ratio::Speed, plan, |canvas| scene.draw(canvas))
    }
}

/// For work that has a target only with AVX2.
fn with_avx2(speed: f64) -> [(&'static str, Target); 2] {
    [(AVX2, AtLeast(speed)), (BEST, Target::None)]
}

/// As on an output that stands upright.
fn turned_frame(picture: Picture) -> Result<Frame> {
    let mut frame = frame_of(&[picture])?;
    frame.layers[0].orientation = Rotation::Clockwise90.into();
    Ok(frame)
}

pub fn four_layers() -> Measured {
    let contest = Contest { work: "Four layers", frame: &frame_of(&Picture::four_layers())?, tolerance: 0 };
    let mut lines = contest.against_pixman(&[(AVX2, AtLeast(3.0)), (BEST, AtLeast(2.0)), (SSE4_2, Target::None)])?;
    lines.push(memory_traffic(contest.frame)?);
    Ok(lines)
}

/// What memory allows: every cache line of the layers is read and every one of the target written, with no arithmetic.
fn memory_traffic(frame: &Frame) -> Result<Line> {
    const LINE: usize = 64;
    let (pixman, canvas) = (Pixman::load()?, Image::canvas(SCREEN)?);
    let layers = frame.layers.iter().map(|layer| layer.image.read()).collect::<Result<Vec<_>, _>>()?;
    let (scene, planes) = (pixman.scene(frame)?, [0, 1, 2, 3].map(|index| layers[index].plane(0)));
    let touch = || {
        for (line, offset) in canvas.write()?.bytes().chunks_exact_mut(LINE).zip((0..).step_by(LINE)) {
            line[0] = planes.iter().fold(0, |all, plane| all ^ plane[offset]);
        }
        Ok(())
    };
    let [ours, theirs] = race(ROUNDS, [&mut || on_this_thread(touch), &mut || on_this_thread(|| scene.draw(&canvas))])?;
    let line = Line::new(Group::OtherInstructions, "Four layers' memory traffic, with no blending", ours);
    Ok(line.beside(&pixman.name, theirs, Ratio::Speed))
}

pub fn one_opaque_layer() -> Measured {
    let frame = &frame_of(&[Picture::opaque(SCREEN, 1)])?;
    let copy = |canvas: &Image| {
        canvas.write()?.bytes().copy_from_slice(frame.layers[0].image.read()?.plane(0));
        Ok(())
    };
    let plan = [(BEST, AtMost(1.2)), (AVX2, Target::None)];
    Contest { work: "One opaque layer", frame, tolerance: 0 }.against("memcpy", Ratio::Cost, &plan, copy)
}

pub fn small_layers() -> Measured {
    let icon = Size::new(32, 32);
    let icons = (0..1000).map(|seed| Picture::translucent(icon, seed));
    let piled = frame_of(&std::iter::once(Picture::opaque(SCREEN, 1)).chain(icons).collect::<Vec<_>>())?;
    let place = |(layer, index): (Layer, i64)| match index {
        0 => layer,
        _ => Layer { destination: Rect::new(index * 397 % 1888, index * 211 % 1048, icon), ..layer },
    };
    let frame = &Frame::new(SCREEN, piled.layers.into_iter().zip(0..).map(place).collect(), true);
    let mut lines =
        Contest { work: "1,000 small translucent layers", frame, tolerance: 0 }.against_pixman(&with_avx2(1.5))?;
    lines.extend(as_for_a_display("The same small layers, as for a display", frame)?);
    Ok(lines)
}

/// The renderer takes the canvas for a display's memory, which it may not read. pixman still reads it.
fn as_for_a_display(work: &str, frame: &Frame) -> Measured {
    let (pixman, canvas) = (Pixman::load()?, Image::canvas(SCREEN)?);
    let (scene, memory) = (pixman.scene(frame)?, canvas.plane_memory(0));
    let memory = Memory::of_device(memory.as_fd().try_clone_to_owned()?, 0, memory.size(), None)?;
    let displayed = Image::new(&canvas.layout().to_format(), None, vec![Arc::new(memory)])?;
    let measure = |(set, _)| {
        let mut ours = drawing(frame, &displayed, set, Content::Moving);
        let [time, theirs] = race(ROUNDS, [&mut ours, &mut || on_this_thread(|| scene.draw(&canvas))])?;
        let expected = canvas.read()?.plane(0).to_vec();
        canvas.write()?.bytes().fill(0);
        ours()?;
        check_alike(canvas.read()?.plane(0), &expected, 0)?;
        Ok(line(work, set, time).beside(&pixman.name, theirs, Ratio::Speed))
    };
    instruction_sets(&[(AVX2, Target::None)]).map(measure).collect()
}

pub fn scaled_up() -> Measured {
    let frame = &frame_of(&[Picture::opaque(Size::new(1280, 720), 1)])?;
    let plan = [(AVX2, AtLeast(3.0)), (SSE4_2, AtLeast(1.3)), (BEST, AtLeast(1.5))];
    Contest { work: "720p scaled up", frame, tolerance: 2 }.against_pixman(&plan)
}

pub fn scaled_down() -> Measured {
    let frame = &frame_of(&[Picture::opaque(Size::new(3840, 2160), 1)])?;
    Contest { work: "4K scaled down, `linear`", frame, tolerance: 2 }.against_pixman(&with_avx2(2.0))
}

pub fn turned() -> Measured {
    let (frame, libyuv) = (&turned_frame(Picture::opaque(PORTRAIT, 1))?, Libyuv::load()?);
    let contest = Contest { work: "One layer turned a quarter", frame, tolerance: 0 };
    let turn = |canvas: &Image| libyuv.turn(&frame.layers[0].image, canvas);
    let mut lines = contest.against_pixman(&with_avx2(2.0))?;
    lines.extend(contest.against("libyuv", Ratio::Speed, &with_avx2(1.0), turn)?);
    Ok(lines)
}

pub fn nv12() -> Measured {
    let (frame, libyuv) = (&frame_of(&[Picture::nv12(SCREEN, 1)])?, Libyuv::load()?);
    let contest = Contest { work: "NV12", frame, tolerance: YUV_TOLERANCE };
    let convert = |canvas: &Image| libyuv.convert(&frame.layers[0].image, canvas);
    let mut lines = contest.against("libyuv", Ratio::Speed, &[(AVX2, AtLeast(1.0)), (BEST, AtLeast(1.0))], convert)?;
    let _held = libyuv.hold_to_sse4_2()?;
    lines.extend(contest.against("libyuv held to SSE4.2", Ratio::Speed, &[(SSE4_2, AtLeast(0.9))], convert)?);
    Ok(lines)
}

/// libyuv needs two steps, and gets whichever order is faster here.
pub fn nv12_turned() -> Measured {
    let (frame, libyuv) = (&turned_frame(Picture::nv12(PORTRAIT, 1))?, Libyuv::load()?);
    let (image, converted, mut planes) = (&frame.layers[0].image, Image::canvas(PORTRAIT)?, Vec::new());
    let convert_first =
        |canvas: &Image| libyuv.convert(image, &converted).and_then(|()| libyuv.turn(&converted, canvas));
    let mut turn_first = |canvas: &Image| libyuv.turn_and_convert(image, &mut planes, canvas);
    let canvas = Image::canvas(SCREEN)?;
    let [converting_first, turning_first] =
        race(11, [&mut || on_this_thread(|| convert_first(&canvas)), &mut || on_this_thread(|| turn_first(&canvas))])?;
    let faster = |to: &Image| if converting_first < turning_first { convert_first(to) } else { turn_first(to) };
    let contest = Contest { work: "NV12 on a portrait output", frame, tolerance: YUV_TOLERANCE };
    contest.against("libyuv", Ratio::Speed, &with_avx2(1.2), faster)
}
