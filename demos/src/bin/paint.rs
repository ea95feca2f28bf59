//! A producer that takes input: paint with fingers or the mouse, and press any key for a clean sheet.

#![forbid(unsafe_code)]

use std::collections::HashMap;
use std::process::ExitCode;

use imagepipe_demos::{Colour, Result, bgra, mix, report};
use imagepipe_sdk::{Input, InputKind, LayerChanges, Swapchain, SwapchainConfig};

const SIZE: (u32, u32) = (640, 360);
const PAPER: Colour = [250.0, 244.0, 230.0];
const INKS: [Colour; 3] = [[32.0, 24.0, 62.0], [196.0, 60.0, 90.0], [20.0, 130.0, 140.0]];
const BRUSH_RADIUS: f64 = 6.0;

type Point = (f64, f64);

fn main() -> ExitCode {
    report(paint())
}

fn paint() -> Result {
    let mut swapchain = Swapchain::connect(SwapchainConfig::new(SIZE.0, SIZE.1))?;
    swapchain.set_layer(&LayerChanges::default().name("paint").input(InputKind::ALL))?;
    let mut sheet =
        Sheet { pixels: vec![PAPER; (SIZE.0 * SIZE.1) as usize], strokes: HashMap::new(), pointer: (0.0, 0.0) };
    loop {
        let mut frame = swapchain.acquire()?;
        frame.fill(|x, y| bgra(sheet.pixels[(y * SIZE.0 + x) as usize], 1.0));
        frame.present()?;
        swapchain.wait_until_latched()?;
        // Sleep until something happens, and then take all that has, so that one frame shows it.
        let pipe = swapchain.connection();
        match pipe.wait_for_input() {
            Err(error) if error.is_compositor_gone() => return Ok(()),
            event => sheet.hear(event?.input),
        }
        while let Some(event) = pipe.take_input() {
            sheet.hear(event.input);
        }
    }
}

struct Sheet {
    pixels: Vec<Colour>,
    /// Where each finger that is down has got to. `None` is the mouse.
    strokes: HashMap<Option<u32>, Point>,
    pointer: Point,
}

impl Sheet {
    /// Positions are in the sheet's own pixels, wherever it is on screen and however large.
    fn hear(&mut self, input: Input) {
        match input {
            Input::TouchDown { id, position } | Input::TouchMove { id, position } => self.stroke(Some(id), position),
            Input::TouchUp { id } | Input::TouchCancel { id } => _ = self.strokes.remove(&Some(id)),
            Input::PointerMove { position } => {
                self.pointer = position;
                if self.strokes.contains_key(&None) {
                    self.stroke(None, position);
                }
            }
            Input::ButtonDown { .. } => self.stroke(None, self.pointer),
            Input::ButtonUp { .. } => _ = self.strokes.remove(&None),
            Input::KeyDown { .. } => self.pixels.fill(PAPER),
            _ => {}
        }
    }

    fn stroke(&mut self, finger: Option<u32>, to: Point) {
        let from = self.strokes.insert(finger, to).unwrap_or(to);
        let (ink, line) = (INKS[finger.unwrap_or(0) as usize % INKS.len()], (to.0 - from.0, to.1 - from.1));
        let near = |a: f64, b: f64, side: u32| {
            (a.min(b) - BRUSH_RADIUS) as u32..side.min((a.max(b) + BRUSH_RADIUS + 1.0) as u32)
        };
        for (x, y) in near(from.1, to.1, SIZE.1).flat_map(|y| near(from.0, to.0, SIZE.0).map(move |x| (x, y))) {
            let (across, down) = (f64::from(x) + 0.5 - from.0, f64::from(y) + 0.5 - from.1);
            let along =
                ((across * line.0 + down * line.1) / (line.0 * line.0 + line.1 * line.1).max(1.0)).clamp(0.0, 1.0);
            let distance = (across - along * line.0).hypot(down - along * line.1);
            let pixel = &mut self.pixels[(y * SIZE.0 + x) as usize];
            *pixel = mix(*pixel, ink, (BRUSH_RADIUS - distance) as f32);
        }
    }
}
