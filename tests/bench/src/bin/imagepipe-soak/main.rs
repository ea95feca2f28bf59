//! Producers come, present and are killed, while a recorder looks for poison in the frames.
//!
//! Each producer fills a buffer with poison the moment that it is released, presents it, and only then draws the real
//! picture and signals the acquire fence. So poison on screen means an early release or an early latch. Some also
//! present as a group, linger or take input, by their [`square::Role`].

mod args;
mod life;
mod producer;
mod square;
mod watch;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use clap::Parser;
use imagepipe_tests_support::{Clock, Compositor, PATIENCE, Renderer, launcher};

use crate::args::Args;
use crate::life::Progress;
use crate::square::{COLUMNS, SIDE, Square};

/// The allocator keeps some of what the busiest moment needed.
const MOST_GROWTH: u64 = 2 << 20;

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    if let Some(square) = args.square {
        return producer::run(Square(square), args.sabotage);
    }
    let mode = format!("{}x{}@1000", COLUMNS * SIDE, args.producers.div_ceil(COLUMNS) * SIDE);
    // With no damage tracking, each frame reads every buffer on screen again.
    let launcher = launcher()
        .clock(if args.real_clock { Clock::Real } else { Clock::Manual })
        .output(&mode)
        .config(format!("render.damage_tracking = false\nlimits.lingering = {}", 4 * args.producers));
    let compositor = Compositor::with(launcher.renderer(if args.vulkan { Renderer::Vulkan } else { Renderer::Cpu }));
    let holdings = || (compositor.descriptor_count(), compositor.mapping_count());
    let (address, progress, start) = (compositor.address(), Progress::default(), Instant::now());
    life::wipe(&compositor, args.real_clock)?;
    let baseline = holdings();

    let mut resident = Vec::new();
    let seen = std::thread::scope(|scope| {
        let stopping = |result: anyhow::Result<_>| result.inspect_err(|_| progress.stop.store(true, Relaxed));
        let (args, address, progress) = (&args, &address, &progress);
        let watcher = scope.spawn(move || {
            watch::frames(address, args.producers, !args.real_clock, &progress.stop)
                .inspect_err(|_| progress.stop.store(true, Relaxed))
        });
        let lives: Vec<_> = (0..args.producers)
            .map(|square| scope.spawn(move || stopping(life::repeat(Square(square), address, args, progress))))
            .collect();
        while !progress.stop.load(Relaxed) && start.elapsed().as_secs() < args.seconds {
            let done = (progress.presents.load(Relaxed) * 10 / args.presents)
                .min(progress.kills.load(Relaxed) * 10 / args.kills);
            while resident.len() < done.min(10) as usize {
                resident.push(compositor.heap_bytes());
            }
            progress.stop.fetch_or(done >= 10, Relaxed);
            if !args.real_clock {
                compositor.step(1);
            }
            std::thread::sleep(Duration::from_micros(500));
        }
        progress.stop.store(true, Relaxed);
        let seen = watcher.join().expect("the recorder panicked")?;
        lives.into_iter().try_for_each(|life| life.join().expect("a supervisor panicked")).map(|()| seen)
    })?;

    let (presents, kills) = (progress.presents.load(Relaxed), progress.kills.load(Relaxed));
    println!(
        "{presents} fenced presents and {kills} kills over {} producers in {:.0?}",
        args.producers,
        start.elapsed()
    );
    ensure!(resident.len() == 10, "the time ran out");
    println!("every release fence was signalled exactly once");
    println!(
        "no poison in {} frames, {} of them with producers' pictures; {} more were not seen",
        seen.frames, seen.with_pictures, seen.dropped
    );
    ensure!(seen.with_pictures > 0, "the recorder never saw a producer");
    ensure!(args.real_clock || seen.dropped == 0, "frames went unseen");
    let [lingered, touches, keys] = [&progress.lingered, &progress.touches, &progress.keys].map(|it| it.load(Relaxed));
    println!("{} groups were seen whole, and none in part", seen.groups);
    println!("{lingered} killed producers' pictures stayed until the next one's came");
    println!("{touches} touches reached their producers at the right point, and {keys} keys one that had the focus");
    ensure!(![seen.groups, lingered, touches, keys].contains(&0), "the soak was too short to try everything");
    life::wipe(&compositor, args.real_clock)?;
    let end = Instant::now();
    while holdings() != baseline {
        if end.elapsed() > PATIENCE {
            bail!("descriptors and mappings went from {baseline:?} to {:?}", holdings());
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    println!("{} descriptors and {} shared mappings, before and after", baseline.0, baseline.1);
    println!("anonymous memory at each tenth, KiB: {:?}", resident.iter().map(|bytes| bytes >> 10).collect::<Vec<_>>());
    ensure!(resident[9] <= resident[2] + MOST_GROWTH, "memory grew");
    Ok(())
}
