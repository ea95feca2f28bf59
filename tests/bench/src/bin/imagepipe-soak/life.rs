//! Starts a producer, kills it at some point, and checks that each of its release fences was signalled.

use std::os::fd::AsFd;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use clap::ValueEnum;
use imagepipe_sdk::{Buffer, Connection, Fence, Input, LayerChanges, Scaling};
use imagepipe_tests_support::{BLACK, Compositor, PATIENCE, eventually};

use crate::args::Args;
use crate::producer::Counts;
use crate::square::{Role, Square};

/// A producer that has sent this many presents has had a buffer back that it sent meanwhile, so one was latched.
const A_FEW: u64 = 6;

#[derive(Default)]
pub struct Progress {
    pub presents: AtomicU64,
    pub kills: AtomicU64,
    /// Kills of a lingerer that was on screen.
    pub lingered: AtomicU64,
    pub touches: AtomicU64,
    pub keys: AtomicU64,
    pub stop: AtomicBool,
}

/// Covers the screen for a moment, which ends whatever lingers. The first time, the compositor also makes what it makes
/// only once.
pub fn wipe(compositor: &Compositor, real_clock: bool) -> anyhow::Result<()> {
    let pipe = compositor.pipe();
    pipe.configure(&LayerChanges::default().scaling(Scaling::Fill))?;
    let presented = pipe.show(pipe.solid(2, 2, BLACK).id);
    if !real_clock {
        compositor.step(1);
    }
    presented.wait()?;
    compositor.capture();
    drop(pipe);
    eventually("every producer has gone", || compositor.status()["memory"]["imported_bytes"] == 0);
    Ok(())
}

struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn repeat(square: Square, address: &str, args: &Args, progress: &Progress) -> anyhow::Result<()> {
    let (mean_presents, hand) = (args.presents.div_ceil(args.kills), Connection::connect_to_address(address)?);
    for life in (0u64..).take_while(|_| !progress.stop.load(Relaxed)) {
        let random = (life << 16 | u64::from(square.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        // Every present names this as one of its release fences, so it counts them, and it outlives the producer.
        let (tally, counts) = (Fence::new()?, Buffer::memfd(Counts::BYTES)?);
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--square", &square.0.to_string()]);
        command.args(
            args.sabotage.and_then(|how| how.to_possible_value()).map(|how| format!("--sabotage={}", how.get_name())),
        );
        command.env("IMAGEPIPE_ADDRESS", address);
        command.stdin(tally.as_fd().try_clone_to_owned()?).stdout(counts.as_fd().try_clone_to_owned()?);
        let mut producer = KillOnDrop(command.spawn()?);

        // A fifth die while they connect and negotiate. The others die after some number of presents.
        let (target, start) = (if random % 5 == 0 { 0 } else { random / 5 % (mean_presents * 5 / 2) }, Instant::now());
        // Returns whether it got that far before the soak ended.
        let mut run_until = |target| {
            while Counts::read(&counts)?.sent < target && !progress.stop.load(Relaxed) {
                ensure!(
                    start.elapsed() < PATIENCE && producer.0.try_wait()?.is_none(),
                    "a producer stopped getting its frames"
                );
                std::thread::sleep(Duration::from_millis(8));
            }
            anyhow::Ok(Counts::read(&counts)?.sent >= target)
        };
        std::thread::sleep(Duration::from_micros(random % 8000));
        if square.role() == Role::Listener && target >= 2 * A_FEW && run_until(target - A_FEW)? {
            // Both are still down when it is killed, and when the next producer starts.
            let ((x, y), (across, down)) = (square.corner(), square.touch_point());
            let position = (f64::from(x) + across, f64::from(y) + down);
            hand.inject("", Input::TouchDown { id: square.0, position })?;
            hand.inject("", Input::KeyDown { code: square.0 })?;
            if run_until(Counts::read(&counts)?.sent + A_FEW)? {
                ensure!(Counts::read(&counts)?.touches == 1, "square {} did not hear its touch once", square.0);
            }
        }
        run_until(target)?;
        if let Some(status) = producer.0.try_wait()? {
            bail!("a producer ended by itself: {status}");
        }
        drop(producer);

        let (Counts { begun, sent, touches, keys }, mut released) = (Counts::read(&counts)?, 0);
        while released < sent || tally.is_signalled()? {
            ensure!(tally.wait(PATIENCE)?, "only {released} of {sent} release fences were signalled");
            let mut count = [0; 8];
            rustix::io::read(&tally, &mut count)?;
            released += u64::from_ne_bytes(count);
        }
        ensure!(released <= begun, "{begun} presents were released {released} times");
        progress.presents.fetch_add(released, Relaxed);
        progress.kills.fetch_add(1, Relaxed);
        progress.lingered.fetch_add(u64::from(square.role() == Role::Lingerer && sent >= A_FEW), Relaxed);
        progress.touches.fetch_add(touches, Relaxed);
        progress.keys.fetch_add(keys, Relaxed);
    }
    Ok(())
}
