//! Draws stacks of layers into one image each, in the time between frames.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use imagepipe_graphics::{Frame, Image, Layer, Rect, RenderThread};
use imagepipe_protocol::{AlphaFormat, Color, PixelFormat};
use imagepipe_workers::Worker;

use crate::backdrop::solid;
use crate::event::{Event, Events};

/// Layers that lie next to one another in a scene.
pub struct Stack {
    /// From the bottom up.
    pub layers: Vec<Layer>,
    /// The part of the frame that they touch.
    pub bounds: Rect,
    /// Whether nothing is below it. Its image is then opaque, and has the very pixels that the frame would.
    pub is_lowest: bool,
}

#[derive(Clone)]
pub struct Flattener {
    render: RenderThread,
    events: Events,
    worker: Arc<Worker>,
}

impl Flattener {
    pub fn new(render: RenderThread, events: Events) -> Self {
        Self { render, events, worker: Arc::new(Worker::polite("flattener")) }
    }

    /// Returns the number with which [`Event::Flattened`] will bring an image for each stack.
    pub fn flatten(&self, stacks: Vec<Stack>) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let (number, render, events) = (NEXT.fetch_add(1, Relaxed), self.render.clone(), self.events.clone());
        self.worker.run(move || {
            let made: Result<Vec<_>, _> = stacks.into_iter().map(|stack| flatten(&render, stack)).collect();
            let made = made.map_err(|error| error.to_string()).map(|made| {
                let took = made.iter().map(|(_, took)| took).sum();
                (made.into_iter().map(|(image, _)| image).collect(), took)
            });
            events(Event::Flattened(number, made));
        });
        number
    }
}

/// With how long it took to draw the layers once.
fn flatten(render: &RenderThread, stack: Stack) -> Result<(Arc<Image>, Duration), Box<dyn Error>> {
    let Stack { mut layers, bounds, is_lowest } = stack;
    layers.iter_mut().for_each(|layer| layer.destination = layer.destination.moved(-bounds.left, -bounds.top));
    let draw = |layers| -> Result<_, Box<dyn Error>> {
        let (canvas, (done, drawn)) = (Image::canvas(bounds.size())?, std::sync::mpsc::channel());
        render.draw_later(Frame::new(bounds.size(), layers, true), canvas.clone(), move |took| drop(done.send(took)));
        Ok((canvas, drawn.recv()??))
    };
    if is_lowest {
        return draw(layers);
    }
    // Renderers draw only opaque pictures. How much shows through is the difference that the background makes.
    let (over_black, took) = draw(layers.clone())?;
    layers.insert(0, solid(render, Color([u8::MAX; 3]), Rect::from_size(bounds.size()))?);
    let (over_white, _) = draw(layers)?;
    let (mut dark, light) = (over_black.write()?, over_white.read()?);
    for (dark, light) in dark.bytes().as_chunks_mut::<4>().0.iter_mut().zip(light.plane(0).as_chunks::<4>().0) {
        let through = (0..3).map(|channel| light[channel].saturating_sub(dark[channel])).max();
        dark[3] = u8::MAX - through.unwrap_or(0);
    }
    let format = over_black.layout().to_format().pixel_format(PixelFormat::ARGB8888);
    let flat = Image::new(&format.alpha_format(AlphaFormat::Premultiplied), None, over_black.memory().to_vec())?;
    render.adopt(&flat);
    Ok((flat, took))
}
