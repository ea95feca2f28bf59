//! Starts a producer, kills it at some point, and checks that each of its release fences was signalled.

use std::os::fd::AsFd;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use imagepipe_sdk::{Buffer, Fence};
use imagepipe_tests_support::{BLACK, Compositor, PATIENCE, eventually};

use crate::args::Args;
use crate::producer::Counts;

#[derive(Default)]
pub struct Progress {
    pub presents: AtomicU64,
    pub kills: AtomicU64,
    pub stop: AtomicBool,
}

/// Has the compositor make what it makes only once, before the baseline is taken.
pub fn warm_up(compositor: &Compositor, real_clock: bool) -> anyhow::Result<()> {
    let pipe = compositor.pipe();
    let presented = pipe.show(pipe.solid(2, 2, BLACK).id);
    if !real_clock {
        compositor.step(1);
    }
    presented.wait()?;
    compositor.capture();
    drop(pipe);
    eventually("the first producer has gone", || compositor.status()["memory"]["imported_bytes"] == 0);
    Ok(())
}

struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn repeat(square: u32, address: &str, args: &Args, progress: &Progress) -> anyhow::Result<()> {
    let mean_presents = args.presents.div_ceil(args.kills);
    for life in (0u64..).take_while(|_| !progress.stop.load(Relaxed)) {
        let random = (life << 16 | u64::from(square)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        // Every present names this as one of its release fences, so it counts them, and it outlives the producer.
        let (tally, counts) = (Fence::new()?, Buffer::memfd(Counts::BYTES)?);
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--square", &square.to_string()]).args(args.sabotage.then_some("--sabotage"));
        command.env("IMAGEPIPE_ADDRESS", address);
        command.stdin(tally.as_fd().try_clone_to_owned()?).stdout(counts.as_fd().try_clone_to_owned()?);
        let mut producer = KillOnDrop(command.spawn()?);

        // A fifth die while they connect and negotiate. The others die after some number of presents.
        let (target, start) = (if random % 5 == 0 { 0 } else { random / 5 % (mean_presents * 5 / 2) }, Instant::now());
        std::thread::sleep(Duration::from_micros(random % 8000));
        while Counts::read(&counts)?.sent < target && !progress.stop.load(Relaxed) {
            ensure!(
                start.elapsed() < PATIENCE && producer.0.try_wait()?.is_none(),
                "a producer stopped getting its frames"
            );
            std::thread::sleep(Duration::from_millis(8));
        }
        if let Some(status) = producer.0.try_wait()? {
            bail!("a producer ended by itself: {status}");
        }
        drop(producer);

        let (Counts { begun, sent }, mut released) = (Counts::read(&counts)?, 0);
        while released < sent || tally.is_signalled()? {
            ensure!(tally.wait(PATIENCE)?, "only {released} of {sent} release fences were signalled");
            let mut count = [0; 8];
            rustix::io::read(&tally, &mut count)?;
            released += u64::from_ne_bytes(count);
        }
        ensure!(released <= begun, "{begun} presents were released {released} times");
        progress.presents.fetch_add(released, Relaxed);
        progress.kills.fetch_add(1, Relaxed);
    }
    Ok(())
}
