//! Chooses the back end and the renderer.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{anyhow, bail};
use imagepipe_engine::{Config, Event, Events, Heartbeat, Parts, descriptor_budget};
use imagepipe_graphics::{RenderThread, RendererFactory};
use imagepipe_os::syncobj::SyncobjDevice;
use imagepipe_protocol::DeviceNode;
use tracing::{debug, info, warn};

use super::args::{BackendKind, ClockArg, RendererKind, ServeArgs};
use super::splash;
use crate::features::kms::{self, Display};
use crate::features::vulkan;
use crate::headless::Headless;

pub fn open(args: &ServeArgs, config: Config, heartbeat: Option<Heartbeat>, events: Events) -> anyhow::Result<Parts> {
    let display = open_display(args, &config)?;
    let node = display.as_ref().and_then(Display::render_node).or(config.devices.render.clone());
    let render =
        RenderThread::spawn(renderers(args.renderer, node.clone(), &config)).map_err(|reason| anyhow!(reason))?;
    info!("drawing with {} ({})", render.info().name, render.info().device);

    let dma_bufs = kms::dma_bufs(node.as_deref(), display.as_ref(), &render, &config);
    let gpu = node.or_else(kms::default_render_node);
    let gpu = gpu.and_then(|path| Some(DeviceNode::new(path.metadata().ok()?.rdev(), path)));
    // Before the displays are lit, so that they do not wait for their first frame.
    let splashes = splash::load(&config);
    let backend_events = Event::from_backend(&events);
    let backend = match display {
        Some(display) => display.start(render.clone(), backend_events),
        None => Box::new(
            Headless::start(&args.outputs, &config, render.clone(), backend_events).inspect_err(|_| render.stop())?,
        ),
    };
    info!("the back end is {}", backend.name());
    let syncobjs = SyncobjDevice::find();
    let descriptor_budget = descriptor_budget().inspect_err(|_| render.stop())?;
    let clock = args.clock.into();
    Ok(Parts {
        config,
        clock,
        render,
        backend,
        splashes,
        gpu,
        dma_bufs,
        syncobjs,
        heartbeat,
        descriptor_budget,
        events,
    })
}

/// `None` means headless.
fn open_display(args: &ServeArgs, config: &Config) -> anyhow::Result<Option<Display>> {
    let open = || kms::open_display(config, &args.outputs);
    match (args.backend, args.clock) {
        (BackendKind::Kms, ClockArg::Real) => {
            open().map(Some).map_err(|reason| anyhow!("--backend kms has no display to use: {reason}"))
        }
        (BackendKind::Kms, _) => bail!("a display keeps real time, so a virtual --clock needs --backend headless"),
        (BackendKind::Auto, ClockArg::Real) => Ok(open().map_err(|reason| info!("running headless: {reason}")).ok()),
        _ => Ok(None),
    }
}

/// A lost Vulkan device is made again once. If that fails or is soon lost too, the CPU takes over until Vulkan works again.
fn renderers(kind: RendererKind, drm_node: Option<PathBuf>, config: &Config) -> RendererFactory {
    let cpu = imagepipe_render_cpu::Options { threads: config.render.threads };
    let quirks = config.quirks;
    Box::new(move |losses| {
        if kind != RendererKind::Cpu && losses <= 1 {
            match vulkan::create(drm_node.clone(), kind == RendererKind::Auto, quirks) {
                Ok(renderer) => return Ok(renderer),
                Err(reason) if losses > 0 => warn!("Vulkan cannot be started again: {reason}"),
                Err(reason) if kind == RendererKind::Auto => debug!("no GPU to draw with: {reason}"),
                Err(reason) => return Err(format!("--renderer vulkan cannot start: {reason}")),
            }
        }
        imagepipe_render_cpu::create(&cpu)
    })
}
