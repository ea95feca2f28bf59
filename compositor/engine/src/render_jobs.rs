//! The jobs that clients' calls give the render thread. Each runs between frames.

use std::sync::Arc;

use imagepipe_graphics::{RenderThread, RendererInfo};
use imagepipe_protocol::{ErrorKind, ImageId};
use imagepipe_workers::janitor;

use crate::account::Account;
use crate::event::{Event, Events};
use crate::ids::Ticket;
use crate::outbox::Answer;
use crate::pipe::PipeImage;

pub struct RenderJobs {
    render: RenderThread,
    events: Events,
    imports: usize,
    cleanups: usize,
}

impl RenderJobs {
    pub fn new(render: RenderThread, events: Events) -> Self {
        Self { render, events, imports: 0, cleanups: 0 }
    }

    pub fn renderer(&self) -> Arc<RendererInfo> {
        self.render.info()
    }

    /// Ends in [`Event::Imported`].
    pub fn import(&mut self, ticket: Ticket, id: ImageId, added: &mut PipeImage, account: &Account) {
        if !self.renderer().draws_with_cpu {
            added.charge_for_import(account);
        }
        let image = added.image.clone();
        self.imports += 1;
        self.render.adopt(&image);
        let events = self.events.clone();
        self.render.run_later(move |renderer| {
            let refused =
                |why| ErrorKind::InvalidImage.because(format!("{id} can be neither imported nor copied: {why}"));
            let result = renderer.import(&image).map(|()| renderer.reads_in_place(image.key())).map_err(refused);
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

    pub fn cleaned(&mut self) {
        self.cleanups -= 1;
    }

    /// Whether descriptors and memory that were given up may still be on their way out.
    pub fn is_cleaning(&self) -> bool {
        self.cleanups > 0
    }

    pub fn is_busy(&self) -> bool {
        self.imports + self.cleanups > 0
    }

    pub fn stop(self) {
        self.render.stop();
    }
}
