//! The cursor's pictures, and its layer on each output.

use std::collections::HashMap;
use std::error::Error;

use imagepipe_graphics::{Image, Layer, LayerId, Point, Rect, RenderThread, Size};
use imagepipe_protocol::{AlphaFormat, Cursor, PixelFormat};
use tracing::warn;

use crate::ids::ClientId;

/// `#` is black and `.` is white. It points with its top left pixel.
const ARROW: [&str; 17] = [
    "#           ",
    "##          ",
    "#.#         ",
    "#..#        ",
    "#...#       ",
    "#....#      ",
    "#.....#     ",
    "#......#    ",
    "#.......#   ",
    "#........#  ",
    "#.........# ",
    "#......#####",
    "#...#..#    ",
    "#..# #..#   ",
    "#.#  #..#   ",
    "##    #..#  ",
    "       ##   ",
];

pub struct Cursors {
    chosen: HashMap<ClientId, Cursor>,
    /// The latest that was drawn, with its hotspot at the origin, and whose it is. `None` is the arrow.
    drawn: Option<(Option<ClientId>, Option<Layer>)>,
    render: RenderThread,
}

impl Cursors {
    pub fn new(render: RenderThread) -> Self {
        Self { chosen: HashMap::new(), drawn: None, render }
    }

    pub fn choose(&mut self, id: ClientId, cursor: Cursor) {
        self.drawn.take_if(|(owner, _)| *owner == Some(id));
        match cursor {
            Cursor::Arrow => self.chosen.remove(&id),
            cursor => self.chosen.insert(id, cursor),
        };
    }

    /// What to draw for a pointer at this point among the outputs, over the layer of `hovered`.
    pub fn layer(&mut self, hovered: Option<ClientId>, (x, y): Point) -> Option<Layer> {
        let owner = hovered.filter(|id| self.chosen.contains_key(id));
        self.drawn.take_if(|(drawn, _)| *drawn != owner);
        let (_, layer) = self.drawn.get_or_insert_with(|| {
            let drawn = draw(owner.map_or(&arrow(), |id| &self.chosen[&id]), &self.render);
            (owner, drawn.inspect_err(|error| warn!("the cursor cannot be drawn: {error}")).ok().flatten())
        });
        let layer = layer.clone()?;
        Some(Layer { destination: layer.destination.moved(x.floor() as i64, y.floor() as i64), ..layer })
    }
}

fn arrow() -> Cursor {
    let pixels = ARROW.concat().into_bytes().into_iter().flat_map(|mark| match mark {
        b'#' => [0, 0, 0, 255],
        b'.' => [255; 4],
        _ => [0; 4],
    });
    Cursor::Picture { size: (ARROW[0].len() as u32, ARROW.len() as u32), hotspot: (0, 0), pixels: pixels.collect() }
}

fn draw(cursor: &Cursor, render: &RenderThread) -> Result<Option<Layer>, Box<dyn Error>> {
    let &Cursor::Picture { size: (width, height), hotspot: (x, y), ref pixels } = cursor else { return Ok(None) };
    let canvas = Image::canvas(Size::new(width, height))?;
    let stride = canvas.layout().planes[0].stride as usize;
    for (to, from) in canvas.write()?.bytes().chunks_mut(stride).zip(pixels.chunks(width as usize * 4)) {
        to[..from.len()].copy_from_slice(from);
    }
    let format = canvas.layout().to_format().pixel_format(PixelFormat::ARGB8888);
    let image = Image::new(&format.alpha_format(AlphaFormat::Premultiplied), None, canvas.memory().to_vec())?;
    render.adopt(&image);
    Ok(Some(Layer::new(LayerId::CURSOR, image, Rect::new(-i64::from(x), -i64::from(y), canvas.size()))))
}
