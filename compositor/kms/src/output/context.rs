use std::rc::Rc;

use imagepipe_graphics::{EventSender, RenderThread};

use crate::card::Card;
use crate::mailbox::Mailbox;

/// What outputs work with.
pub struct Context {
    pub card: Rc<dyn Card>,
    pub render: RenderThread,
    pub events: EventSender,
    pub mailbox: Mailbox,
    pub direct_scanout: bool,
}
