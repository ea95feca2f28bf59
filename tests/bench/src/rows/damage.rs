//! Two real compositors show the same moving layer, one of them with damage tracking switched off.

use std::time::Duration;

use anyhow::{Result, ensure};
use imagepipe_graphics::Size;
use imagepipe_sdk::LayerChanges;
use imagepipe_tests_support::{Clock, Compositor, Pipe, Renderer};

use crate::pictures::Picture;
use crate::producer::{launcher, output_figure, show, show_all};
use crate::table::{self, Line, Measured};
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

fn moving_layer(renderer: Renderer, name: &str, rounds: usize) -> Measured {
    let still = Picture::four_layers();
    let (mut tracked, mut whole) = (Scene::new(renderer, &still, true)?, Scene::new(renderer, &still, false)?);
    let [ours, full] = race(rounds, [&mut || tracked.step(), &mut || whole.step()])?;
    ensure!(tracked.compositor.capture().to_rgb() == whole.compositor.capture().to_rgb(), "the pictures differ");
    let share = ours.div_duration_f64(full) * 100.0;
    let work = format!("A 64×64 layer moving over four still ones, {name}");
    let line =
        Line::new(work, table::show(ours), format!("full redraw: {}", table::show(full)), format!("{share:.1}%"));
    Ok(vec![line.must("at most 5%", share <= 5.0)])
}

pub fn on_the_cpu() -> Measured {
    moving_layer(Renderer::Cpu, "CPU", 201)
}

pub fn with_vulkan() -> Measured {
    moving_layer(Renderer::Vulkan, "Vulkan", 101)
}
