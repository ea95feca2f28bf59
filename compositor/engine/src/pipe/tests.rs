//! Random lists of operations on a pipe with real fences, checked against a model written from the protocol's rules.

use std::collections::VecDeque;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Image, Lease, Memory};
use imagepipe_protocol::{ErrorKind, ImageFormat, LayerChanges, PixelFormat, PresentationInfo, Time};
use proptest::prelude::*;
use rustix::event::{EventfdFlags, eventfd};

use super::images::PipeImage;
use super::queue::{Pick, Pipe, Present};
use super::retirement::Release;
use crate::account::{Account, Resource, Totals};
use crate::config::Limits;
use crate::fence::{Fences, Offered, ReleaseFence, Waiter};
use crate::ids::{ClientId, Ticket, Topic};
use crate::outbox::{Answer, Notice, Outbox};

const CLIENT: ClientId = ClientId(1);
const INTERVAL: u64 = 10;
/// Each image is two rows of one buffer, starting at one of these.
const FIRST_ROWS: [u32; 4] = [0, 1, 2, 4];

fn share_bytes(first: usize, second: usize) -> bool {
    FIRST_ROWS[first].abs_diff(FIRST_ROWS[second]) < 2
}

#[derive(Clone, Debug)]
enum Operation {
    Present {
        image: usize,
        delay: u64,
        fenced: bool,
    },
    Signal(prop::sample::Index),
    Refresh,
    /// The oldest frame has been drawn, or flipped off its plane.
    FrameDone,
    Flush,
}

fn operation() -> impl Strategy<Value = Operation> {
    prop_oneof![
        6 => (0..FIRST_ROWS.len(), 0..3 * INTERVAL, any::<bool>())
            .prop_map(|(image, delay, fenced)| Operation::Present { image, delay, fenced }),
        3 => any::<prop::sample::Index>().prop_map(Operation::Signal),
        5 => Just(Operation::Refresh),
        4 => Just(Operation::FrameDone),
        1 => Just(Operation::Flush),
    ]
}

struct Sent {
    image: usize,
    time: u64,
    unsignalled: Option<OwnedFd>,
    release: OwnedFd,
    releases: u64,
}

struct World {
    pipe: Pipe,
    account: Account,
    fences: Fences,
    outbox: Outbox,
    images: Vec<PipeImage>,
    now: u64,
    sent: Vec<Sent>,
    /// Presents before this one have left the queue.
    answered: usize,
    on_screen: Option<usize>,
    frames: VecDeque<(usize, Lease)>,
}

fn new_eventfd() -> OwnedFd {
    eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).unwrap()
}

fn offered(eventfd: &OwnedFd) -> Offered<'_> {
    Offered { fd: eventfd.as_fd(), kind: imagepipe_os::descriptor::Kind::EventFd }
}

impl Sent {
    fn count_releases(&mut self) -> u64 {
        let mut count = [0; 8];
        if rustix::io::read(&self.release, &mut count).is_ok() {
            self.releases += u64::from_ne_bytes(count);
        }
        self.releases
    }
}

impl World {
    fn new() -> Self {
        let memory = Arc::new(Memory::allocate("test", 24).unwrap());
        let image = |row: &u32| {
            let format = ImageFormat::new(1, 2).pixel_format(PixelFormat::XRGB8888).offset(row * 4);
            PipeImage::new(Image::new(&format, None, vec![memory.clone()]).unwrap())
        };
        let outbox = Outbox::default();
        Self {
            pipe: Pipe::new(CLIENT, Limits::default(), outbox.clone()),
            account: Totals::default().open_account(),
            fences: Fences::new(Err(std::io::ErrorKind::Unsupported.into())).unwrap(),
            outbox,
            images: FIRST_ROWS.iter().map(image).collect(),
            now: 0,
            sent: Vec::new(),
            answered: 0,
            on_screen: None,
            frames: VecDeque::new(),
        }
    }

    fn present(&mut self, image: usize, delay: u64, fenced: bool) {
        let time = if delay == 0 { 0 } else { self.now + delay };
        let backwards = self.sent[self.answered..].iter().any(|queued| time < queued.time);
        let checked = self.pipe.check_present(Time::from_nanos(time), &Limits::default());
        assert_eq!(checked.err().map(|error| error.kind), backwards.then_some(ErrorKind::TimeWentBackwards));
        if backwards {
            return;
        }
        let sent = Sent { image, time, unsignalled: fenced.then(new_eventfd), release: new_eventfd(), releases: 0 };
        let watch = |fd: &OwnedFd| {
            self.fences.watch_for(Waiter::Present, CLIENT, &self.account).descriptor(offered(fd)).unwrap()
        };
        self.pipe.enqueue(Present {
            ticket: Ticket { client: CLIENT, number: self.sent.len() as u64, topic: Topic::Pipe },
            image: self.images[image].clone(),
            time: Time::from_nanos(time),
            acquire: sent.unsignalled.iter().filter_map(watch).collect(),
            release: Release {
                claim: None,
                fences: vec![ReleaseFence::descriptor(offered(&sent.release), &self.account).unwrap()],
            },
            layer: LayerChanges::default().z(self.sent.len() as i32),
            damage: None,
            feedback: None,
            group: None,
        });
        self.sent.push(sent);
    }

    fn signal(&mut self, which: prop::sample::Index) {
        let count = self.sent.len();
        if let Some(fd) = self.sent.get_mut(which.index(count.max(1))).and_then(|sent| sent.unsignalled.take()) {
            rustix::io::write(&fd, &1u64.to_ne_bytes()).unwrap();
        }
        self.fences.finished(true).iter().for_each(|fence| self.pipe.fence_finished(fence.key, fence.outcome.is_ok()));
    }

    /// Runs `act`, which must answer exactly the presents before `end`, in order.
    fn expect_answers(&mut self, end: usize, act: impl FnOnce(&mut Pipe, PresentationInfo)) {
        let info = PresentationInfo::new(Time::from_nanos(self.now), Duration::from_nanos(INTERVAL));
        let outbox = &self.outbox;
        act(&mut self.pipe, info);
        for number in self.answered..end {
            let Some(Notice::Answer(ticket, Ok(Answer::Presented(given)))) = outbox.pop() else { panic!("no answer") };
            assert_eq!((ticket.number, given), (number as u64, info));
        }
        assert!(outbox.pop().is_none(), "answered too many");
        self.answered = end;
    }

    fn refresh(&mut self) {
        self.now += INTERVAL;
        let ready = |index: &usize| self.sent[*index].unsignalled.is_none();
        let earliest = (self.answered..self.sent.len()).filter(ready).map(|index| self.sent[index].time).min();
        assert_eq!(self.pipe.next_due(), earliest.map(Time::from_nanos));
        let winner = (self.answered..self.sent.len()).filter(ready).rfind(|&index| self.sent[index].time <= self.now);
        self.expect_answers(winner.map_or(self.answered, |index| index + 1), |pipe, info| {
            pipe.latch(pipe.leaving(info.time, Pick::Newest), info);
            pipe.retirement.sweep();
        });
        self.on_screen = winner.or(self.on_screen);
        if let Some(index) = self.on_screen {
            let shown = self.pipe.on_screen.as_ref().unwrap();
            assert_eq!(shown.image.image.key(), self.images[self.sent[index].image].image.key());
            assert_eq!(self.pipe.layer.z, index as i32);
            self.frames.push_back((index, shown.lease.clone()));
        }
    }
}

/// A present that has left the queue is released as soon as nothing reads its bytes, and no sooner.
fn check_releases(sent: &mut [Sent], answered: usize, readers: impl Iterator<Item = usize>) {
    let read: Vec<usize> = readers.map(|index| sent[index].image).collect();
    for (index, present) in sent.iter_mut().enumerate() {
        let free = index < answered && !read.iter().any(|&image| share_bytes(image, present.image));
        let expected = u64::from(present.releases > 0 || free);
        assert_eq!(present.count_releases(), expected, "present {index}");
    }
}

proptest! {
    #[test]
    fn the_queue_follows_its_rules(operations in prop::collection::vec(operation(), 0..60)) {
        let mut world = World::new();
        for operation in operations {
            match operation {
                Operation::Present { image, delay, fenced } => world.present(image, delay, fenced),
                Operation::Signal(which) => world.signal(which),
                Operation::Refresh => world.refresh(),
                Operation::Flush => world.expect_answers(world.sent.len(), Pipe::flush),
                Operation::FrameDone => {
                    world.frames.pop_front();
                    world.pipe.retirement.sweep();
                }
            }
            let readers = world.frames.iter().map(|(index, _)| *index).chain(world.on_screen);
            check_releases(&mut world.sent, world.answered, readers);
        }

        let mut retirement = world.pipe.close();
        loop {
            check_releases(&mut world.sent, usize::MAX, world.frames.iter().map(|(index, _)| *index));
            if world.frames.pop_front().is_none() {
                break;
            }
            retirement.sweep();
        }
        prop_assert!(retirement.is_finished());
        prop_assert!(world.sent.iter().all(|sent| sent.releases == 1));
        prop_assert_eq!(world.account.held(Resource::Descriptors), 0);
    }
}
