//! The CPU renderer alone, on one thread, with one instruction set after another.

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::Result;
use imagepipe_graphics::{Frame, Image, Lease};
use imagepipe_render_cpu::{InstructionSet, Options, create_with};

use crate::line::{Group, Line, Target};
use crate::timing::on_this_thread;

pub const AVX2: &str = "AVX2";
pub const SSE4_2: &str = "SSE4.2";
/// Whichever the machine would choose.
pub const BEST: &str = "the best";

/// The instruction sets to measure, each with its target. Where two entries mean the same set, the first counts.
pub type Plan<'a> = &'a [(&'a str, Target)];

/// The part of the plan that this machine can carry out.
pub fn instruction_sets(plan: Plan<'_>) -> impl Iterator<Item = (InstructionSet, Target)> {
    let sets = InstructionSet::available().into_iter().enumerate();
    sets.filter_map(|(index, set)| Some((set, target(plan, set.name(), index == 0)?)))
}

fn target(plan: Plan<'_>, set: &str, is_best: bool) -> Option<Target> {
    plan.iter().find(|&&(name, _)| name == set || (is_best && name == BEST)).map(|&(_, target)| target)
}

pub fn line(work: &str, set: InstructionSet, time: Duration) -> Line {
    let group = if set.name() == AVX2 { Group::Avx2 } else { Group::OtherInstructions };
    Line::new(group, format!("{work}, {}", set.name()), time)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    /// Every layer is a new present each time, so the renderer can reuse nothing.
    Moving,
    Still,
}

/// Times the drawing of the whole frame.
pub fn drawing(frame: &Frame, to: &Image, set: InstructionSet, content: Content) -> impl FnMut() -> Result<Duration> {
    let (mut frame, mut renderer) = (frame.clone(), create_with(&Options { threads: NonZeroUsize::new(1) }, set));
    move || {
        if content == Content::Moving {
            frame.layers.iter_mut().for_each(|layer| layer.lease = Lease::default());
        }
        on_this_thread(|| Ok(renderer.draw(&frame, to, &frame.damage).map(drop)?))
    }
}

#[test]
fn each_machine_gets_the_targets_for_what_it_has() {
    let [named, best] = [3.0, 2.0].map(Target::AtLeast);
    let plan = [(AVX2, named), (BEST, best), (SSE4_2, Target::None)];
    let on = |sets: &[&str]| Vec::from_iter(sets.iter().map(|set| target(&plan, set, *set == sets[0])));
    assert_eq!(on(&["AVX-512", AVX2, SSE4_2, "SSE2"]), [Some(best), Some(named), Some(Target::None), None]);
    assert_eq!(on(&[AVX2, SSE4_2]), [Some(named), Some(Target::None)]);
    assert_eq!(on(&["NEON"]), [Some(best)]);
}
