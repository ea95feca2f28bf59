//! `imagepipe doctor --test`: starts a compositor with each renderer, and tries each path through it as a producer would.

use std::time::Duration;

use anyhow::{Context, ensure};
use imagepipe_sdk::testing::{Clock, Launcher, Renderer, TestCompositor};
use imagepipe_sdk::{Fence, Modifier};
use imagepipe_tools::console::print;
use serde_json::Value;

use super::checks::{self, Seen};
use super::producer::{Memory, Place, Unavailable, text};

/// How long anything may take before the compositor counts as stuck.
const PATIENCE: Duration = Duration::from_secs(60);

/// A renderer to try.
pub struct Candidate {
    pub name: &'static str,
    pub renderer: Renderer,
    /// The layouts in which it reads RGB, or why it cannot run here.
    pub modifiers: Result<Vec<Modifier>, String>,
}

/// Prints as it goes, so that a machine that hangs leaves what came before.
struct Report {
    failures: u64,
    /// The compositor has stopped answering, so each later check would only wait.
    stuck: bool,
}

impl Report {
    fn check(&mut self, subject: &str, check: impl FnOnce() -> anyhow::Result<Seen>) -> anyhow::Result<()> {
        let (verdict, detail) = match (!self.stuck).then(check) {
            None => ("skipped", "the compositor has stopped answering".into()),
            Some(Ok(Seen::Good(detail))) => ("ok", detail),
            Some(Ok(Seen::Slow(detail))) => ("SLOW", detail),
            Some(Err(error)) if error.is::<Unavailable>() => ("skipped", error.to_string()),
            Some(Err(error)) => {
                self.failures += 1;
                self.stuck = matches!(error.downcast_ref(), Some(imagepipe_sdk::Error::TimedOut));
                ("FAILED", format!("{error:#}"))
            }
        };
        let detail = detail.trim_end().replace('\n', &format!("\n{:34}", ""));
        print(&format!("{verdict:<8}{subject:<25} {detail}\n"))
    }
}

/// `launcher` has the back end and the configuration. Returns whether nothing failed.
pub fn run(launcher: &Launcher, candidates: &[Candidate]) -> anyhow::Result<bool> {
    let mut report = Report { failures: 0, stuck: false };
    for candidate in candidates {
        print(&format!("\nWith the {} renderer\n", candidate.name))?;
        report.stuck = false;
        let mut started = None;
        report.check("start", || {
            let modifiers = candidate.modifiers.as_ref().map_err(|reason| Unavailable(reason.clone()))?;
            let launcher = launcher.clone().renderer(candidate.renderer).clock(Clock::Real).timeout(PATIENCE);
            let compositor = launcher.start()?;
            let status = compositor.control().status()?;
            let seen = format!("{}, drawing with {}", text(&status["backend"]), text(&status["renderer"]["device"]));
            started = Some((compositor, status, modifiers));
            Ok(Seen::Good(seen))
        })?;
        let Some((mut compositor, status, modifiers)) = started else { continue };
        try_paths(&mut report, &compositor, &status, modifiers)?;
        report.check("end", || {
            let renderer = &compositor.control().status()?["renderer"];
            ensure!(renderer["name"] == status["renderer"]["name"], "{} had to take over", text(&renderer["name"]));
            let exit = compositor.terminate()?;
            ensure!(exit.success(), "the compositor ended with {exit}");
            Ok(Seen::Good("the renderer lasted, and the compositor exited cleanly".into()))
        })?;
        print(&format!(
            "Its log:\n{}",
            compositor.log().lines().map(|line| format!("  {line}\n")).collect::<String>()
        ))?;
    }
    print(&match report.failures {
        0 => "\nNothing failed.".into(),
        count => format!("\n{count} FAILED."),
    })?;
    print(" Pictures were read back from the renderer, so say too whether each screen showed a grid of colours.\n")?;
    Ok(report.failures == 0)
}

fn try_paths(
    report: &mut Report,
    compositor: &TestCompositor,
    status: &Value,
    modifiers: &[Modifier],
) -> anyhow::Result<()> {
    let outputs = status["outputs"].as_array().into_iter().flatten().map(|output| {
        let side = |key: &str| output[key].as_u64().unwrap_or(1) as u32;
        Place { compositor, output: text(&output["name"]), size: (side("width"), side("height")) }
    });
    let outputs: Vec<_> = outputs.collect();
    for &output in &outputs {
        let subject = |what| format!("{} {what}", output.output);
        report.check(&subject("picture"), || checks::picture(output))?;
        report.check(&subject("pacing"), || checks::pacing(output))?;
        report.check(&subject("primary plane"), || checks::primary_plane(output))?;
        report.check(&subject("overlay plane"), || checks::overlay_plane(output))?;
    }
    let Some(&first) = outputs.first() else { return report.check("outputs", || None.context("none is lit")) };
    report.check("memfd", || checks::memory(first, Memory::MEMFD))?;
    report.check("DMA-BUF for the CPU", || checks::memory(first, Memory::FOR_CPU))?;
    report.check("DMA-BUF for scanout", || checks::memory(first, Memory::FOR_SCANOUT))?;
    report.check("DMA-BUF for a GPU", || checks::gpu_memory(first, modifiers))?;
    report.check("eventfd", || checks::fence(first, || checks::twice(Fence::new()?)))?;
    report.check("socket pair", || checks::fence(first, || Ok(Fence::pair()?)))?;
    let timeline = || checks::twice(Fence::timeline().map_err(|error| Unavailable(error.to_string()))?);
    report.check("syncobj", || checks::fence(first, timeline))?;
    report.check("sync_file", || checks::sync_file(first))
}
