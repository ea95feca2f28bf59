//! The compositor's own layers, which lie under everyone's. Renderers and planes take them like any other.

use std::io;
use std::sync::Arc;

use imagepipe_graphics::{Image, Layer, LayerId, Orientation, Rect, RenderThread, Size};
use imagepipe_protocol::{Color, Filter};

use crate::ids::Peer;
use crate::scene::{Placed, contained};

/// No pipe has either.
const BACKGROUND: LayerId = LayerId(0);
const SPLASH: LayerId = LayerId(LayerId::CURSOR.0 - 1);

/// A layer of one colour, for any area.
pub fn solid(render: &RenderThread, Color([red, green, blue]): Color, area: Rect) -> io::Result<Layer> {
    let image = Image::canvas(Size::new(1, 1))?;
    image.write()?.bytes()[..4].copy_from_slice(&[blue, green, red, u8::MAX]);
    render.adopt(&image);
    Ok(Layer { filter: Filter::Nearest, ..Layer::new(BACKGROUND, image, area) })
}

#[derive(Clone, Default)]
pub struct Backdrop {
    color: Color,
    /// `None` for black, which every frame starts as.
    background: Option<Layer>,
    splash: Option<Layer>,
}

impl Backdrop {
    pub fn color(&self) -> Color {
        self.color
    }

    pub fn set_color(&mut self, color: Color, render: &RenderThread) -> io::Result<()> {
        if color != self.color {
            self.background = (color != Color::default()).then(|| solid(render, color, Rect::default())).transpose()?;
            self.color = color;
        }
        Ok(())
    }

    pub fn set_splash(&mut self, picture: Arc<Image>, render: &RenderThread) {
        render.adopt(&picture);
        self.splash = Some(Layer { filter: Filter::Smooth, ..Layer::new(SPLASH, picture, Rect::default()) });
    }

    /// What stands in for an empty scene, on a screen of this upright size.
    pub fn splash(&self, screen: Size, turn: Orientation) -> Option<Placed> {
        let splash = self.splash.clone()?;
        let destination = turn.rect(contained(splash.source.size(), screen), screen);
        Some(lowest(Layer { destination, orientation: turn, ..splash }))
    }

    pub fn background(&self, frame: Size) -> Option<Placed> {
        Some(lowest(Layer { destination: Rect::from_size(frame), ..self.background.clone()? }))
    }
}

fn lowest(layer: Layer) -> Placed {
    Placed { layer, process: Peer::NOBODY, z: i32::MIN, serial: 0, damage: None }
}
