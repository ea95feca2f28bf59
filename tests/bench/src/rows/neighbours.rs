//! The refreshes that a small, steady producer misses on the real clock while another process is as heavy as it may be.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use imagepipe_sdk::{LayerChanges, PresentOptions, Swapchain, SwapchainConfig, Time};
use imagepipe_tests_support::neighbours::{HABITS, Neighbour};
use imagepipe_tests_support::{Clock, Compositor};

use crate::line::{Group, Line, Measured, Target};
use crate::producer::launcher;

/// A neighbour repeats its habit until this is over.
const AT_LEAST: Duration = Duration::from_secs(5);
/// Frames that the bystander shows before its neighbour starts, and after that has left.
const MARGIN: u32 = 30;

/// The other process. Past the last habit it does nothing, which shows what the machine misses by itself.
pub fn misbehave(habit: usize) -> Result<()> {
    let (address, start) = (std::env::var("IMAGEPIPE_ADDRESS")?, Instant::now());
    while start.elapsed() < AT_LEAST {
        HABITS.get(habit).into_iter().for_each(|(_, habit)| habit(&Neighbour::new(&address, 1)));
        // Its connections must have gone, or the next round would pass the limit on them.
        let control = imagepipe_sdk::Connection::connect()?;
        while control.status()?["counters"]["connections"].as_u64() > Some(3) {}
        std::thread::sleep(Duration::from_millis(if habit < HABITS.len() { 0 } else { 1000 }));
    }
    Ok(())
}

pub fn beside_each() -> Measured {
    let names = HABITS.iter().map(|(name, _)| *name).chain(["an idle process"]);
    let measure = |(habit, name): (usize, &str)| {
        let launcher = match name {
            "a recorder" => {
                launcher(Clock::Real).output("3840x2160").config("[output]\nname = 'HEADLESS-1'\nrotation = 90")
            }
            _ => launcher(Clock::Real),
        };
        let compositor = Compositor::with(launcher);
        let (missed, refreshes) = bystand(&compositor, habit)?;
        let turn = compositor.status()["counters"]["longest_turn"].as_u64().context("the status lacks longest_turn")?;
        let line = Line::new(Group::Neighbours, format!("Beside {name}"), missed).note(" of {}", refreshes);
        let line = line.note("; longest turn {}", Duration::from_nanos(turn));
        Ok(line.must(if habit < HABITS.len() { Target::AtMost(0.0) } else { Target::None }))
    };
    names.enumerate().map(measure).collect()
}

/// Presents each frame as soon as the last is latched, below the neighbour's layers. Returns how many refreshes showed
/// no new frame, and how many there were.
fn bystand(compositor: &Compositor, habit: usize) -> Result<(u64, u64)> {
    let mut swapchain = Swapchain::new(compositor.connect(), SwapchainConfig::new(64, 64))?;
    swapchain.set_layer(&LayerChanges::default().position((300, 600)).z(-1))?;
    let (interval, mut presented) = (swapchain.connection().timing(0)?.interval, 0);
    let mut present = |counts: bool| -> Result<()> {
        let mut frame = swapchain.acquire()?;
        frame.fill(|x, y| [x as u8, y as u8, presented as u8, 255]);
        let options = if counts { PresentOptions::default().feedback(presented) } else { PresentOptions::default() };
        presented += u64::from(counts);
        Ok(frame.present_with(Time::ASAP, options)?.wait().map(drop)?)
    };
    (0..MARGIN).try_for_each(|_| present(false))?;
    let mut neighbour = Command::new(std::env::current_exe()?);
    let neighbour = neighbour.arg(format!("--neighbour={habit}")).env("IMAGEPIPE_ADDRESS", compositor.address());
    let mut neighbour = neighbour.spawn()?;
    while neighbour.try_wait()?.is_none() {
        present(true)?;
    }
    ensure!(neighbour.wait()?.success(), "the neighbour failed");
    (0..MARGIN).try_for_each(|_| present(true))?;

    let feedback: Result<Vec<_>, _> = (0..presented).map(|_| swapchain.connection().wait_for_feedback()).collect();
    let shown: Vec<Time> = feedback?.iter().filter_map(|feedback| feedback.shown).collect();
    let span = shown.iter().max().zip(shown.iter().min()).map(|(last, first)| last.since(*first));
    let refreshes = span.context("nothing was shown")?.div_duration_f64(interval).round() as u64 + 1;
    Ok((refreshes.saturating_sub(shown.len() as u64), refreshes))
}
