//! `imagepipe doctor`: what this machine offers the compositor, what it will use, and how to get what is missing.

use std::fmt::Write as _;
use std::path::PathBuf;

use imagepipe_graphics::{Diagnosis, Finding};

use crate::config_file;
use crate::features::{kms, vulkan};

#[derive(Clone, Debug, clap::Args)]
pub struct DoctorArgs {
    /// The configuration file [default: $XDG_CONFIG_HOME/imagepipe/config.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn run(args: &DoctorArgs) -> anyhow::Result<()> {
    let config = config_file::load(args.config.as_deref())?;
    let Diagnosis { mut findings, display, render_node, allocators } = kms::diagnose(&config);
    findings.extend([vulkan::diagnose(), socket()]);

    let mut report = String::new();
    for Finding { subject, detail, fix } in findings {
        let verdict = if fix.is_some() { "MISSING" } else { "ok" };
        let fix = fix.map(|fix| format!("\nTo fix: {fix}")).unwrap_or_default();
        let text = format!("{detail}{fix}").replace('\n', &format!("\n{:18}", ""));
        writeln!(report, "{verdict:<8}{subject:<10}{text}")?;
    }

    let backend = display.map_or("headless".into(), |display| format!("kms, on {display}"));
    let renderer = vulkan::create(render_node, true, Default::default())
        .or_else(|_| imagepipe_render_cpu::create(&Default::default()));
    let renderer = renderer.map_err(anyhow::Error::msg)?.info();
    writeln!(report, "\nWith no flags, `imagepipe serve` will use")?;
    writeln!(report, "  back end  {backend}")?;
    writeln!(report, "  renderer  {} ({})", renderer.name, renderer.device)?;
    writeln!(report, "  memory    {}", [&allocators[..], &["memfd"]].concat().join(", "))?;
    imagepipe_tools::console::print(&report)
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
