//! The compositor's CPU time, on all its threads, for many small pipes. The manual clock lets every present be latched.

use std::time::Duration;

use anyhow::{Result, ensure};
use imagepipe_graphics::Size;
use imagepipe_sdk::{LayerChanges, Swapchain, SwapchainConfig};
use imagepipe_tests_support::{Clock, Compositor};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::line::{Group, Line, Measured, Ratio, Target};
use crate::pictures::Picture;
use crate::process::cpu_time;
use crate::producer::{launcher, output_figure, paint};
use crate::timing::race;

const TILE: Size = Size::new(32, 32);
/// In each trial, whatever the number of pipes.
const PRESENTS: usize = 1000;

struct Crowd {
    pipes: Vec<Swapchain>,
    compositor: Compositor,
    picture: Picture,
}

impl Crowd {
    fn new(count: i32) -> Result<Self> {
        let compositor = Compositor::with(launcher(Clock::Manual));
        let connect = |index| {
            let mut pipe = Swapchain::new(compositor.connect(), SwapchainConfig::new(TILE.width, TILE.height))?;
            pipe.set_layer(&LayerChanges::default().position((index % 40 * 48, index / 40 * 42)))?;
            Ok(pipe)
        };
        let pipes = (0..count).map(connect).collect::<Result<_>>()?;
        let mut crowd = Self { pipes, compositor, picture: Picture::opaque(TILE, 1) };
        crowd.refresh(count as usize)?;
        Ok(crowd)
    }

    fn refresh(&mut self, presenting: usize) -> Result<()> {
        for pipe in &mut self.pipes[..presenting] {
            let mut frame = pipe.acquire()?;
            paint(&mut frame, &self.picture);
            frame.present()?;
        }
        self.compositor.step(1);
        Ok(())
    }

    fn cost_of_a_present(&mut self, presenting: usize) -> Result<Duration> {
        let before = cpu_time(self.compositor.pid())?;
        (0..PRESENTS / presenting).try_for_each(|_| self.refresh(presenting))?;
        Ok((cpu_time(self.compositor.pid())? - before) / PRESENTS as u32)
    }

    fn pixels_drawn(&mut self, presenting: usize) -> Result<u64> {
        let before = output_figure(&self.compositor, "pixels_damaged")?;
        self.refresh(presenting)?;
        Ok(output_figure(&self.compositor, "pixels_damaged")? - before)
    }
}

pub fn many() -> Measured {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;
    let [mut few, mut some, mut many] = [Crowd::new(10)?, Crowd::new(100)?, Crowd::new(1000)?];
    let mut costs = race(
        11,
        [&mut || few.cost_of_a_present(10), &mut || some.cost_of_a_present(100), &mut || many.cost_of_a_present(1000)],
    )?;
    ensure!(many.compositor.status()["counters"]["skipped"] == 0, "presents were skipped");
    costs.sort();
    let (pixels, pixels_alone) = (many.pixels_drawn(10)?, few.pixels_drawn(10)?);
    ensure!(pixels_alone > 0, "nothing was drawn");
    let [cost, cost_alone] = race(11, [&mut || many.cost_of_a_present(10), &mut || few.cost_of_a_present(10)])?;
    Ok(vec![
        Line::new(Group::Compositor, "CPU time for a present, the most with 10, 100 or 1,000 busy pipes", costs[2])
            .beside("the least", costs[0], Ratio::Cost)
            .must(Target::AtMost(2.0)),
        Line::new(Group::Compositor, "CPU time for a present, with 10 busy pipes beside 990 idle ones", cost)
            .beside("10 alone", cost_alone, Ratio::Cost)
            .must(Target::AtMost(1.3)),
        Line::new(Group::Compositor, "Pixels drawn for 10 busy pipes beside 990 idle ones", pixels)
            .beside("10 alone", pixels_alone, Ratio::Cost)
            .must(Target::AtMost(1.0)),
    ])
}
