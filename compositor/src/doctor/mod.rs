//! `imagepipe doctor`: what this machine offers the compositor, what it will use, and how to get what is missing.

mod checks;
mod pattern;
mod producer;
mod trial;

use std::fmt::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use imagepipe_graphics::{Diagnosis, Finding, Quirks};
use imagepipe_sdk::testing::{Launcher, Renderer};
use imagepipe_sdk::{Modifier, PixelFormat};
use imagepipe_tools::console::print;

use self::trial::Candidate;
use crate::config_file;
use crate::features::{kms, version, vulkan};
use crate::serve::BackendKind;

#[derive(Clone, Debug, clap::Args)]
pub struct DoctorArgs {
    /// The configuration file [default: $XDG_CONFIG_HOME/imagepipe/config.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Also light each output, try every path for a moment, and print a report for a bug. Exits 1 if one fails
    #[arg(long)]
    test: bool,
    /// Where the test's frames go. `auto` takes the displays if it can
    #[arg(long, value_enum, default_value = "auto", requires = "test")]
    backend: BackendKind,
    /// An output's mode for the test, as for `serve`. Repeat it for more outputs
    #[arg(long = "output", value_name = "WxH[@HZ]", value_parser = crate::run::mode, requires = "test")]
    outputs: Vec<String>,
}

pub fn run(args: &DoctorArgs) -> anyhow::Result<ExitCode> {
    let config = config_file::load(args.config.as_deref())?;
    let Diagnosis { mut findings, display, render_node, allocators } = kms::diagnose(&config);
    let vulkan = vulkan::diagnose();
    let no_vulkan = vulkan.fix.is_some().then(|| vulkan.detail.clone());
    findings.extend([vulkan, socket()]);

    let mut report = String::new();
    for Finding { subject, detail, fix } in findings {
        let verdict = if fix.is_some() { "MISSING" } else { "ok" };
        let fix = fix.map(|fix| format!("\nTo fix: {fix}")).unwrap_or_default();
        let text = format!("{detail}{fix}").replace('\n', &format!("\n{:18}", ""));
        writeln!(report, "{verdict:<8}{subject:<10}{text}")?;
    }

    let backend = display.map_or("headless".into(), |display| format!("kms, on {display}"));
    let renderer = vulkan::create(render_node.clone(), true, config.quirks)
        .or_else(|_| imagepipe_render_cpu::create(&Default::default()));
    let renderer = renderer.map_err(anyhow::Error::msg)?.info();
    writeln!(report, "\nWith no flags, `imagepipe serve` will use")?;
    writeln!(report, "  back end  {backend}")?;
    writeln!(report, "  renderer  {} ({})", renderer.name, renderer.device)?;
    writeln!(report, "  memory    {}", [&allocators[..], &["memfd"]].concat().join(", "))?;
    print(&report)?;
    let passed =
        !args.test || test(args, no_vulkan.map_or_else(|| Ok(vulkan_modifiers(render_node, config.quirks)), Err))?;
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn test(args: &DoctorArgs, vulkan_modifiers: Result<Vec<Modifier>, String>) -> anyhow::Result<bool> {
    let kernel = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    print(&format!("\nTesting imagepipe {} on Linux {}, {}\n", version(), kernel.trim(), std::env::consts::ARCH))?;
    let launcher =
        Launcher::new().binary(std::env::current_exe()?).arg("--backend").arg(crate::run::name(&args.backend));
    let mut launcher = args.outputs.iter().fold(launcher, |launcher, mode| launcher.output(mode));
    if let Some(config) = args.config.clone().or_else(config_file::find) {
        launcher = launcher.arg("--config").arg(config);
    }
    let cpu = Candidate { name: "CPU", renderer: Renderer::Cpu, modifiers: Ok(vec![Modifier::LINEAR]) };
    trial::run(&launcher, &[cpu, Candidate { name: "Vulkan", renderer: Renderer::Vulkan, modifiers: vulkan_modifiers }])
}

/// A driver that is there and does not start is left for the test to report.
fn vulkan_modifiers(render_node: Option<PathBuf>, quirks: Quirks) -> Vec<Modifier> {
    let formats =
        vulkan::create(render_node, false, quirks).map(|renderer| renderer.info().sampled_formats).unwrap_or_default();
    let rgb = formats.into_iter().filter(|&(format, _)| format == PixelFormat::XRGB8888).map(|(_, modifier)| modifier);
    rgb.filter(|&modifier| modifier != Modifier::LINEAR).chain([Modifier::LINEAR]).collect()
}

fn socket() -> Finding {
    match std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|folder| folder.is_dir()) {
        Some(folder) => Finding::good("socket", folder.join(imagepipe_protocol::wire::DEFAULT_SOCKET).display()),
        None => Finding::missing(
            "socket",
            "XDG_RUNTIME_DIR names no folder",
            "set it, or give `serve` a --socket or a command",
        ),
    }
}
