//! The CPU renderer alone, on one thread. Both sides read the same memfds and draw into the same one.

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::Result;
use imagepipe_graphics::{Frame, Image, Layer, Rect, Size};
use imagepipe_render_cpu::{InstructionSet, Options, create_with};
use imagepipe_sdk::Rotation;

use crate::peers::libyuv::Libyuv;
use crate::peers::pixman::Pixman;
use crate::pictures::{Picture, SCREEN, check_alike, frame_of};
use crate::table::{Line, Measured, show};
use crate::timing::{on_this_thread, race};

const ROUNDS: usize = 201;

type Draw = dyn Fn(&Frame, &Image) -> Result<()>;

/// A frame, and who else draws it.
struct Contest {
    work: &'static str,
    frame: Frame,
    peer: String,
    draw_as_peer: Box<Draw>,
    /// How far the peer's rounding may be from ours.
    tolerance: u8,
}

impl Contest {
    fn with_pixman(work: &'static str, frame: Frame, tolerance: u8) -> Result<Self> {
        let pixman = Pixman::load()?;
        let peer = pixman.name.clone();
        Ok(Self { work, frame, peer, draw_as_peer: Box::new(move |frame, to| pixman.draw(frame, to)), tolerance })
    }

    /// Our time, and the peer's.
    fn times(&self, instructions: InstructionSet) -> Result<[Duration; 2]> {
        let mut renderer = create_with(&Options { threads: NonZeroUsize::new(1) }, instructions);
        let Self { frame, draw_as_peer, .. } = self;
        let (target, other) = (Image::canvas(SCREEN)?, Image::canvas(SCREEN)?);
        renderer.draw(frame, &target, &frame.damage)?;
        draw_as_peer(frame, &other)?;
        check_alike(target.read()?.plane(0), other.read()?.plane(0), self.tolerance)?;
        let mut ours = || on_this_thread(|| Ok(renderer.draw(frame, &target, &frame.damage).map(drop)?));
        race(ROUNDS, [&mut ours, &mut || on_this_thread(|| draw_as_peer(frame, &target))])
    }

    /// Also gives how many times the peer's speed ours is.
    fn line(&self, work: &str, instructions: InstructionSet) -> Result<(Line, f64)> {
        let [ours, theirs] = self.times(instructions)?;
        let (speed, peer) = (theirs.div_duration_f64(ours), format!("{}: {}", self.peer, show(theirs)));
        Ok((Line::new(work, show(ours), peer, format!("{speed:.2}× its speed")), speed))
    }

    fn must_reach(&self, target: &'static str, least_speed: f64) -> Measured {
        let (line, speed) = self.line(self.work, InstructionSet::best())?;
        Ok(vec![line.must(target, speed >= least_speed)])
    }
}

fn layers_contest() -> Result<Contest> {
    Contest::with_pixman("One opaque and three full translucent layers", frame_of(&Picture::four_layers())?, 0)
}

fn scale_contest() -> Result<Contest> {
    Contest::with_pixman("720p scaled up, bilinear", frame_of(&[Picture::opaque(Size::new(1280, 720), 1)])?, 2)
}

fn nv12_contest() -> Result<Contest> {
    let libyuv = Libyuv::load()?;
    Ok(Contest {
        work: "NV12 to the screen",
        frame: frame_of(&[Picture::nv12(SCREEN, 1)])?,
        peer: "libyuv".into(),
        draw_as_peer: Box::new(move |frame, target| libyuv.draw_nv12(&frame.layers[0].image, target)),
        // libyuv caps the weight of U in blue at 2, where BT.709 has 2.11.
        tolerance: 8,
    })
}

pub fn four_layers() -> Measured {
    layers_contest()?.must_reach("2×", 2.0)
}

pub fn scaled_up() -> Measured {
    scale_contest()?.must_reach("1.5×", 1.5)
}

pub fn nv12() -> Measured {
    nv12_contest()?.must_reach("1×", 1.0)
}

pub fn one_opaque_layer() -> Measured {
    let copy = |frame: &Frame, target: &Image| {
        target.write()?.bytes().copy_from_slice(frame.layers[0].image.read()?.plane(0));
        Ok(())
    };
    let (work, frame) = ("One opaque layer", frame_of(&[Picture::opaque(SCREEN, 1)])?);
    let contest = Contest { work, frame, peer: "memcpy".into(), draw_as_peer: Box::new(copy), tolerance: 0 };
    let [ours, theirs] = contest.times(InstructionSet::best())?;
    let ratio = ours.div_duration_f64(theirs);
    let line = Line::new(work, show(ours), format!("memcpy: {}", show(theirs)), format!("{ratio:.2}× its time"));
    Ok(vec![line.must("at most 1.2×", ratio <= 1.2)])
}

/// What kiosks also draw.
pub fn further_scenes() -> Measured {
    let mut turned = frame_of(&[Picture::opaque(Size::new(SCREEN.height, SCREEN.width), 1)])?;
    turned.layers[0].orientation = Rotation::Clockwise90.into();

    let icon = Size::new(32, 32);
    let icons = (0..1000).map(|seed| Picture::translucent(icon, seed));
    let scattered = frame_of(&std::iter::once(Picture::opaque(SCREEN, 1)).chain(icons).collect::<Vec<_>>())?;
    let place = |(layer, index): (Layer, i64)| match index {
        0 => layer,
        _ => Layer { destination: Rect::new(index * 397 % 1888, index * 211 % 1048, icon), ..layer },
    };
    let scattered = Frame::new(SCREEN, scattered.layers.into_iter().zip(0..).map(place).collect(), true);

    let contests = [
        Contest::with_pixman("One opaque layer, turned a quarter", turned, 0)?,
        Contest::with_pixman("4K scaled down, bilinear", frame_of(&[Picture::opaque(Size::new(3840, 2160), 1)])?, 2)?,
        Contest::with_pixman("1,000 translucent 32×32 layers over an opaque one", scattered, 0)?,
    ];
    contests.iter().map(|contest| Ok(contest.line(contest.work, InstructionSet::best())?.0)).collect()
}

/// What a machine without this one's newest instructions would do. The peers still use their best.
pub fn older_instruction_sets() -> Measured {
    let contests = [layers_contest()?, scale_contest()?, nv12_contest()?];
    let older = InstructionSet::available().into_iter().skip(1).take(2);
    let pairs = older.flat_map(|set| contests.iter().map(move |contest| (set, contest)));
    pairs.map(|(set, contest)| Ok(contest.line(&format!("{}, with {}", contest.work, set.name()), set)?.0)).collect()
}
