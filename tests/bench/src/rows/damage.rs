//! Two real compositors show the same moving layer, one of them with damage tracking switched off.

use std::time::Duration;

use anyhow::{Result, ensure};
use imagepipe_graphics::Size;
use imagepipe_sdk::LayerChanges;
use imagepipe_tests_support::{Clock, Compositor, Pipe, Renderer};

use crate::line::{Group, Line, Measured, Ratio, Target};
use crate::pictures::Picture;
use crate::producer::{launcher, output_figure, show, show_all};
use crate::timing::race;

struct Scene {
    moving: Pipe,
    _still: Vec<Pipe>,
    compositor: Compositor,
    steps: i32,
}

impl Scene {
    fn new(renderer: Renderer, still: &[Picture], tracking: bool) -> Result<Self> {
        let config = format!("[render]\ndamage_tracking = {tracking}");
        let compositor = Compositor::with(launcher(Clock::Manual).renderer(renderer).config(config));
        let still = show_all(&compositor, still)?;
        let moving = show(&compositor, &Picture::translucent(Size::new(64, 64), 9), &LayerChanges::default())?;
        Ok(Self { moving, _still: still, compositor, steps: 0 })
    }

    /// From handing the frame to the render thread until it is drawn.
    fn step(&mut self) -> Result<Duration> {
        self.steps += 1;
        self.moving.configure(&LayerChanges::default().position((self.steps * 7, self.steps * 4)))?;
        self.compositor.step(1);
        output_figure(&self.compositor, "render_time").map(Duration::from_nanos)
    }
}

fn moving_layer(renderer: Renderer, name: &str, rounds: usize, most_percent: f64) -> Measured {
    let still = Picture::four_layers();
    let (mut tracked, mut whole) = (Scene::new(renderer, &still, true)?, Scene::new(renderer, &still, false)?);
    let [ours, full] = race(rounds, [&mut || tracked.step(), &mut || whole.step()])?;
    ensure!(tracked.compositor.capture().to_rgb() == whole.compositor.capture().to_rgb(), "the pictures differ");
    let line = Line::new(Group::Compositor, format!("A small layer moving, {name}"), ours);
    Ok(vec![line.beside("full redraw", full, Ratio::Percent).must(Target::AtMost(most_percent))])
}

pub fn on_the_cpu() -> Measured {
    moving_layer(Renderer::Cpu, "CPU", 201, 4.0)
}

pub fn with_vulkan() -> Measured {
    moving_layer(Renderer::Vulkan, "Vulkan", 41, 5.0)
}
