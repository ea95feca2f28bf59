//! One pipe, which shows whichever surface is at its height.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::{Rc, Weak};

use imagepipe_sdk::{
    AlphaFormat, CollectionId, Connection, Fence, Group, ImageFormat, ImageId, LayerChanges, Pending, PresentOptions,
    PresentationInfo, Region, Result, Time, Transform,
};
use smithay::output::Output;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::geometry::{Rect, View};
use crate::picture::{Image, Picture};
use crate::surface::Surface;
use crate::waiters::Waiters;

/// Half of the collections that the compositor allows by default.
const MOST_IMAGES: usize = 32;
/// One may be skipped for the next. A client that commits faster still has its commits merged.
const MOST_QUEUED: usize = 2;

#[derive(Clone)]
pub struct Layer {
    pub surface: WlSurface,
    pub picture: Rc<Picture>,
    pub view: View,
    pub opaque: bool,
}

impl PartialEq for Layer {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.picture, &other.picture)
            && (&self.surface, self.view, self.opaque) == (&other.surface, other.view, other.opaque)
    }
}

impl Layer {
    fn format(&self) -> ImageFormat {
        let alpha = if self.opaque { AlphaFormat::Opaque } else { AlphaFormat::Premultiplied };
        let flip = if self.view.mirrored { Transform::FlipHorizontal } else { Transform::Normal };
        self.picture.image.format.clone().alpha_format(alpha).transform(flip)
    }

    /// Whether the damage since `earlier` is all that differs from its image.
    fn follows(&self, earlier: &Self) -> bool {
        self.surface == earlier.surface && self.format() == earlier.format()
    }
}

struct Added {
    id: u32,
    image: Weak<Image>,
    format: ImageFormat,
}

/// A picture that the compositor may still read.
struct Loan {
    picture: Rc<Picture>,
    release: Fence,
}

/// A present whose feedback has not come.
struct Sent {
    id: u64,
    reply: Pending<PresentationInfo>,
    latched: Option<PresentationInfo>,
    grouped: bool,
    zero_copy: bool,
    waiters: Waiters,
}

pub struct Pipe {
    connection: Connection,
    /// Least recently used first.
    images: Vec<Added>,
    last_image: u32,
    loans: Vec<Loan>,
    sent: VecDeque<Sent>,
    presents: u64,
    /// The image of the newest present.
    newest: Option<u32>,
    pub showing: Option<Layer>,
    /// How many presents in a row reached no display.
    misses: usize,
    /// Another surface hides it, so that misses say nothing of the window.
    pub covered: bool,
    /// The connection may have news, whether or not its socket has.
    pub stirred: bool,
}

impl Pipe {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            images: Vec::new(),
            last_image: 0,
            loans: Vec::new(),
            sent: VecDeque::new(),
            presents: 0,
            newest: None,
            showing: None,
            misses: 0,
            covered: false,
            stirred: false,
        }
    }

    /// A present behind a group's could skip it, and so show without the other members.
    pub fn can_present(&self) -> bool {
        let queued = || self.sent.iter().filter(|sent| sent.latched.is_none());
        queued().count() < MOST_QUEUED && !queued().any(|sent| sent.grouped)
    }

    /// Gives the image for [`present`](Self::present): the layer's, or with none, `clear`.
    pub fn prepare(&mut self, layer: Option<&Layer>, clear: &Rc<Image>) -> Result<u32> {
        let (image, format) =
            layer.map_or((clear, clear.format.clone()), |layer| (&layer.picture.image, layer.format()));
        self.stirred = true;
        let is_it = |added: &Added| added.image.as_ptr() == Rc::as_ptr(image) && added.format == format;
        let added = match self.images.iter().position(is_it) {
            Some(index) => self.images.remove(index),
            None => {
                self.last_image = self.last_image.checked_add(1).unwrap_or(1);
                image.add_to(&self.connection, self.last_image, &format)?;
                Added { id: self.last_image, image: Rc::downgrade(image), format }
            }
        };
        let id = added.id;
        self.images.push(added);
        Ok(id)
    }

    /// With no layer, it hides the pipe.
    pub fn present(&mut self, image: u32, layer: Option<(&Layer, &mut Surface)>, group: Option<Group>) -> Result<()> {
        self.presents += 1;
        let mut options = PresentOptions::default().feedback(self.presents);
        let (grouped, mut waiters, mut loan) = (group.is_some(), Waiters::default(), None);
        options.group = group;
        options.layer = LayerChanges::default().visible(false);
        let earlier = self.showing.take();
        if let Some((layer, surface)) = layer {
            let damage: Vec<Region> = std::mem::take(&mut surface.damage).rectangles().map(Rect::to_region).collect();
            options.damage = earlier.as_ref().is_some_and(|earlier| layer.follows(earlier)).then_some(damage);
            let has_moved = earlier.as_ref().is_none_or(|earlier| earlier.view != layer.view);
            options.layer = if has_moved { layer.view.changes().visible(true) } else { LayerChanges::default() };
            waiters = std::mem::take(&mut surface.waiters);
            // The fence of the same image's last present waits for this one too. More would only pile up.
            if self.newest != Some(image) {
                loan = Some(Loan { picture: layer.picture.clone(), release: Fence::new()? });
            }
            self.showing = Some(layer.clone());
        }
        let release = loan.as_ref().map(|loan| &loan.release);
        let reply = self.connection.present(ImageId(image), Time::ASAP, &[], release.as_slice(), &options)?;
        let zero_copy = self.showing.as_ref().is_some_and(|layer| layer.picture.lent.is_some());
        if earlier.is_none() {
            self.misses = 0;
        }
        self.sent.push_back(Sent { id: self.presents, reply, latched: None, grouped, zero_copy, waiters });
        self.loans.extend(loan);
        self.newest = Some(image);
        Ok(())
    }

    /// The release fences that someone waits for. A copy that its surface will use again can be asked about then.
    pub fn awaited_fences(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let is_awaited = |loan: &&Loan| loan.picture.lent.is_some() || Rc::strong_count(&loan.picture.image) == 1;
        self.loans.iter().filter(is_awaited).map(|loan| loan.release.as_fd())
    }

    /// Lets go of the pictures that the compositor has finished with.
    pub fn reclaim(&mut self) {
        self.loans.retain(|loan| matches!(loan.release.is_signalled(), Ok(false)));
    }

    /// Passes on what the compositor has said. The callbacks of what nobody can see go to `unseen`.
    pub fn collect(&mut self, output: &Output, unseen: &mut Waiters) -> Result<()> {
        let surplus = self.images.len().saturating_sub(MOST_IMAGES);
        let mut oldest = std::iter::repeat_n(true, surplus);
        for added in self.images.extract_if(.., |added| oldest.next().is_some() || added.image.strong_count() == 0) {
            self.connection.remove_buffer_collection(CollectionId(added.id))?;
            self.stirred = true;
        }
        if self.stirred {
            self.connection.dispatch()?;
        }
        while std::mem::take(&mut self.stirred) {
            let feedback = self.connection.take_feedback();
            let is_seen = self.covered || self.misses < MOST_QUEUED;
            for sent in self.sent.iter_mut().filter(|sent| sent.latched.is_none() && sent.reply.is_answered()) {
                let info = sent.reply.wait()?;
                // At the latch, and not the flip, the client has a whole refresh to draw in.
                if is_seen {
                    sent.waiters.call_back(info.time);
                }
                (sent.latched, self.stirred) = (Some(info), true);
            }
            let Some(feedback) = feedback else { continue };
            self.stirred = true;
            let position = self.sent.iter().position(|sent| sent.id == feedback.id);
            let Some(mut sent) = position.and_then(|position| self.sent.remove(position)) else { continue };
            self.misses = if feedback.shown.is_some() { 0 } else { self.misses + 1 };
            if let Some((time, info)) = feedback.shown.zip(sent.latched) {
                sent.waiters.presented(output, time, info.interval, sent.zero_copy && feedback.scanout);
                sent.waiters.call_back(time);
            } else if !is_seen {
                unseen.callbacks.append(&mut sent.waiters.callbacks);
            }
        }
        Ok(())
    }
}

impl AsFd for Pipe {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connection.as_fd()
    }
}
