//! `imagepipe run --expect`, from start to exit, on ten seconds of frames that all differ and all match their goldens.

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use imagepipe_graphics::Size;
use imagepipe_sdk::{Swapchain, SwapchainConfig};
use imagepipe_tests_support::command;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tempfile::TempDir;

use crate::line::{Group, Line, Measured, Ratio, Target};
use crate::pictures::{Picture, SCREEN};
use crate::producer::copy_planes;
use crate::timing::elapsed;

const FRAMES: u32 = 600;

/// The producer. It moves down a tall picture by a row for each frame, so that a frame costs it one copy.
pub fn scroll(file: &Path) -> Result<()> {
    let pixels = fs::read(file)?;
    let mut swapchain = Swapchain::connect(SwapchainConfig::new(SCREEN.width, SCREEN.height))?;
    for top in 0..FRAMES {
        let mut frame = swapchain.acquire()?;
        copy_planes(&mut frame, 1, &pixels[(top * SCREEN.width * 4) as usize..]);
        frame.present()?.wait()?;
    }
    Ok(())
}

fn run(folder: &Path, flags: &[&str]) -> Result<()> {
    let mut run = command("imagepipe");
    run.current_dir(folder).args(["run", "--expect", "goldens"]).args(flags).arg("--");
    let output = run.arg(std::env::current_exe()?).args(["--scroll", "pixels"]).output()?;
    ensure!(output.status.success(), "the frame test failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

/// They take gigabytes, so they go beside this binary: the folder for temporary files may be in memory.
fn make_goldens() -> Result<TempDir> {
    let binary = std::env::current_exe()?;
    let folder = TempDir::with_prefix_in("goldens-", binary.parent().context("the binary is in no folder")?)?;
    fs::write(folder.path().join("pixels"), Picture::opaque(Size::new(SCREEN.width, SCREEN.height + FRAMES), 1).bytes)?;
    run(folder.path(), &["--update"])?;
    let list = fs::read_to_string(folder.path().join("goldens/frames.json"))?;
    let hashes: HashSet<_> = list.split("\"hash\"").skip(1).filter_map(|rest| rest.split('"').nth(1)).collect();
    ensure!(hashes.len() == FRAMES as usize, "there are {} different frames, not {FRAMES}", hashes.len());
    // Or the kernel would write them out during a measurement.
    rustix::fs::syncfs(File::open(folder.path())?)?;
    Ok(folder)
}

/// It holds for the processes that `work` starts too.
fn on_two_cores<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (all, mut two) = (sched_getaffinity(None)?, CpuSet::new());
    (0..CpuSet::MAX_CPU).filter(|&core| all.is_set(core)).take(2).for_each(|core| two.set(core));
    sched_setaffinity(None, &two)?;
    let result = work();
    sched_setaffinity(None, &all)?;
    result
}

/// The first run makes the goldens, and leaves them in `kept` for the others.
pub fn matching(kept: &mut Option<TempDir>) -> Measured {
    let folder = match kept {
        Some(folder) => folder,
        None => kept.insert(make_goldens()?),
    };
    // They are in the page cache, as after a checkout.
    for file in folder.path().join("goldens").read_dir()? {
        fs::read(file?.path())?;
    }
    let took = on_two_cores(|| elapsed(|| run(folder.path(), &[])))?;
    let line = Line::new(Group::Compositor, "`run --expect` on 600 matching frames, two cores", took);
    Ok(vec![line.beside("real time", Duration::from_secs(1) * FRAMES / 60, Ratio::Speed).must(Target::AtLeast(2.0))])
}
