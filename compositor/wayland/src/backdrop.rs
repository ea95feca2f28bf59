//! A clear layer under all the others, which takes the input for the whole place.
//!
//! Wayland has rules of its own for who gets an event, such as input regions and grabs, so the bridge routes them.

use std::time::Duration;

use imagepipe_sdk::{
    Connection, Cursor, Filter, ImageId, InputKind, LayerChanges, Pending, PresentOptions, PresentationInfo, Result,
    Time,
};

use crate::geometry::{Place, Point, Shape};
use crate::picture::Image;

const IMAGE: u32 = 1;

pub struct Backdrop {
    pub connection: Connection,
    shape: Shape,
    /// `None` until it is first wanted.
    layer: Option<LayerChanges>,
    /// Its one present.
    presented: Option<Pending<PresentationInfo>>,
    cursor: Cursor,
    /// The connection may have news, whether or not its socket has.
    pub stirred: bool,
}

impl Backdrop {
    pub fn new(connection: Connection, clear: &Image) -> Result<Self> {
        clear.add_to(&connection, IMAGE, &clear.format)?;
        let layer = LayerChanges::default().input(InputKind::ALL).filter(Filter::Nearest).linger(Duration::ZERO);
        connection.configure(&layer)?;
        Ok(Self {
            connection,
            shape: Shape::plain(clear.area()),
            layer: None,
            presented: None,
            cursor: Cursor::Arrow,
            stirred: true,
        })
    }

    /// With no place, input goes to whatever is below.
    pub fn cover(&mut self, place: Option<Place>) -> Result<()> {
        let view = place.and_then(|place| place.view(self.shape, place.area()));
        let layer = view.map(|view| view.changes()).unwrap_or_default().visible(view.is_some());
        match &self.layer {
            None if view.is_none() => return Ok(()),
            Some(old) if *old == layer => return Ok(()),
            None => {
                let options = PresentOptions::default().layer(layer.clone());
                self.presented = Some(self.connection.present(ImageId(IMAGE), Time::ASAP, &[], &[], &options)?);
            }
            Some(_) => {}
        }
        // This waits, so whoever sees a window can touch it.
        self.connection.configure(&layer)?;
        (self.layer, self.stirred) = (Some(layer), true);
        Ok(())
    }

    /// Waits until it is on screen, if it is to be, and has been sent all input so far.
    pub fn catch_up(&mut self) -> Result<()> {
        self.stirred = true;
        self.presented.as_ref().map(Pending::wait).transpose()?;
        self.connection.round_trip()
    }

    pub fn set_cursor(&mut self, cursor: Cursor) -> Result<()> {
        if cursor != self.cursor {
            self.connection.set_cursor(&cursor)?;
            (self.cursor, self.stirred) = (cursor, true);
        }
        Ok(())
    }
}

/// The point of the place that an event's position means, which is in the backdrop's one pixel.
pub fn point_of((x, y): (f64, f64), place: Place) -> Point {
    // To Wayland's precision, so that the division's error cannot put an edge in the next pixel.
    let along = |part: f64, side: f64| (part * side * 256.0).round() / 256.0;
    (along(x, place.area().width), along(y, place.area().height)).into()
}
