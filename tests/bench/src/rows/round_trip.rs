//! A present is answered only at its latch, so a `Ping` follows it. Calls act in order: once the `Ping` is answered, the
//! compositor has examined both fences and queued the present. `EndAccess` is one call that carries two
//! fences and is answered at once.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::ensure;
use imagepipe_graphics::Size;
use imagepipe_sdk::{AccessMode, Fence, LayerChanges, SharedImageDescription, Time, Usage};
use imagepipe_tests_support::{Clock, Compositor};

use crate::line::{Group, Line, Measured, Ratio, Target};
use crate::peers::raw_socket::RawSocket;
use crate::pictures::Picture;
use crate::producer::launcher;
use crate::timing::{elapsed, race};

const ROUNDS: usize = 301;
/// Four kinds of call take turns. A round is a little longer than a refresh, so calls fall on every part of one.
const PAUSE: Duration = Duration::from_micros(4100);

pub fn two_fences() -> Measured {
    let (compositor, mut raw) = (Compositor::with(launcher(Clock::Real)), RawSocket::start()?);
    let (pipe, picture) = (compositor.pipe(), Picture::opaque(Size::new(64, 64), 1));
    pipe.configure(&LayerChanges::default().position((0, 0)))?;
    let images = [(); 2].map(|()| pipe.image(&picture.format, &picture.bytes));
    let mut turns = images.iter().cycle();
    // The same before every kind of call, since reading from a socket warms the caches for the next one.
    let rest = || {
        std::thread::sleep(PAUSE);
        pipe.dispatch()
    };
    let fences = || -> anyhow::Result<_> {
        let (acquire, release) = (Fence::new()?, Fence::new()?);
        acquire.signal()?;
        rest()?;
        Ok((acquire, release))
    };
    let mut ours = || {
        let ((acquire, release), image) = (fences()?, turns.next().expect("it cycles"));
        elapsed(|| {
            pipe.present_image(image.id, Time::ASAP, &[&acquire], &[&release])?;
            Ok(pipe.round_trip()?)
        })
    };
    let mut theirs = || {
        let (acquire, release) = fences()?;
        elapsed(|| raw.round_trip(&[acquire.as_fd(), release.as_fd()]))
    };
    let mut ping = || {
        rest()?;
        elapsed(|| Ok(pipe.round_trip()?))
    };
    let description = SharedImageDescription::new(picture.format.clone(), [Usage::CpuWrite]).initialized(true);
    let shared = pipe.create_shared_image(&description)?;
    let mut one_call = || {
        let (scope, first, second) = (shared.begin_access(AccessMode::Write)?, Fence::new()?, Fence::new()?);
        rest()?;
        let took = elapsed(|| Ok(scope.end(&[&first, &second])?))?;
        first.signal()?;
        second.signal()?;
        Ok(took)
    };
    let [ours, theirs, ping, one_call] = race(ROUNDS, [&mut ours, &mut theirs, &mut ping, &mut one_call])?;
    ensure!(compositor.status()["counters"]["presents"].as_u64() >= Some(ROUNDS as u64), "presents were lost");
    let line = |work, time| Line::new(Group::Compositor, work, time).beside("raw `SCM_RIGHTS`", theirs, Ratio::Cost);
    Ok(vec![
        line("Round trip of a call with two fences", one_call).must(Target::AtMost(2.0)),
        line("Round trip of a present with two fences, and a `Ping`", ours).must(Target::AtMost(2.0)),
        line("Round trip of a `Ping` alone", ping),
    ])
}
