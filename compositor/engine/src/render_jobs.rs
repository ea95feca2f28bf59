//! Gives clients' images to the renderer, and takes them away again. Both happen between frames.

use std::collections::VecDeque;
use std::sync::Arc;

use imagepipe_graphics::{RenderThread, RendererInfo};
use imagepipe_protocol::{ErrorKind, ImageId};
use imagepipe_workers::janitor;

use crate::account::Account;
use crate::event::{Event, Events};
use crate::ids::Ticket;
use crate::outbox::Answer;
use crate::pipe::Added;

/// How many images of closed connections are dropped in one turn of the loop.
const DROPS_AT_ONCE: usize = 32;

pub struct RenderJobs {
    render: RenderThread,
    events: Events,
    imports: usize,
    cleanups: usize,
    /// For each closed connection: every step drops one of its images.
    leftovers: VecDeque<Box<dyn Iterator<Item = ()>>>,
}

impl RenderJobs {
    pub fn new(render: RenderThread, events: Events) -> Self {
        let tell = events.clone();
        render.on_replaced(move || tell(Event::RendererReplaced));
        Self { render, events, imports: 0, cleanups: 0, leftovers: VecDeque::new() }
    }

    pub fn renderer(&self) -> Arc<RendererInfo> {
        self.render.info()
    }

    /// Ends in [`Event::Imported`].
    pub fn import(&mut self, ticket: Ticket, id: ImageId, added: &mut Added, account: &Account) {
        let image = added.image().expect("an image has memory when it is added").image;
        if !self.renderer().draws_with_cpu {
            added.charge_for_import(&image, account);
        }
        self.imports += 1;
        self.render.adopt(&image);
        let events = self.events.clone();
        self.render.run_later(move |renderer| {
            let refused =
                |why| ErrorKind::InvalidImage.because(format!("{id} can be neither imported nor copied: {why}"));
            let result = renderer.import(&image).map_err(refused);
            drop(image);
            events(Event::Imported(ticket, id, result));
        });
    }

    pub fn imported(&mut self) {
        self.imports -= 1;
    }

    /// Ends in [`Event::Cleaned`], once the images and buffers that were dropped so far have really been closed.
    pub fn clean_up(&mut self, answer: Option<(Ticket, Answer)>) {
        self.cleanups += 1;
        let events = self.events.clone();
        self.render.run_later(move |_| janitor::after_freeing(move || events(Event::Cleaned(answer))));
    }

    pub fn dismantle(&mut self, leftovers: impl Iterator<Item = ()> + 'static) {
        self.leftovers.push_front(Box::new(leftovers));
    }

    /// Drops a few leftovers of the latest connection to close, or `all`. Returns whether there are more.
    pub fn go_on_dismantling(&mut self, all: bool) -> bool {
        let most = if all { usize::MAX } else { DROPS_AT_ONCE };
        if self.leftovers.front_mut().is_some_and(|leftovers| leftovers.take(most).count() < most) {
            self.leftovers.pop_front();
            self.clean_up(None);
        }
        !self.leftovers.is_empty()
    }

    pub fn cleaned(&mut self) {
        self.cleanups -= 1;
    }

    /// Whether descriptors and memory that were given up may still be on their way out.
    pub fn is_cleaning(&self) -> bool {
        self.cleanups > 0 || !self.leftovers.is_empty()
    }

    pub fn is_busy(&self) -> bool {
        self.imports + self.cleanups > 0
    }

    pub fn stop(self) {
        self.render.stop();
    }
}
