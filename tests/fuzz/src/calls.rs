//! Sequences of calls from three clients, with fences signalled and connections dropped in between.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use imagepipe_protocol::wire::{
    ALLOCATOR, COMPOSITOR, Dict, IMAGE_PIPE, LAYER, OUTPUTS, PresentExtras, RECORDER, SHARED_IMAGES,
};
use imagepipe_protocol::{ImageFormat, PixelFormat, PresentOptions, SharedImageDescription, Usage};
use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;
use rustix::net::{SendFlags, send};
use zbus::{Fd, Message, Structure, Variant};

use crate::stage::{Client, Stage};
use crate::values::Values;

const MOST_CALLS: usize = 200;

struct Actor {
    client: Client,
    /// The presents not yet answered, with their times.
    presents: VecDeque<(NonZeroU32, u64)>,
    /// The calls whose replies start with a name that later calls can use, and which list it goes in.
    naming: Vec<(NonZeroU32, Names)>,
    last_id: u32,
    last_time: u64,
    scopes: u32,
    flushed: bool,
}

#[derive(Clone, Copy)]
enum Names {
    Tokens,
    Mailboxes,
    SyncTokens,
}

struct Play<'a> {
    values: Values<'a>,
    stage: Stage,
    actors: Vec<Actor>,
    names: [Vec<String>; 3],
    /// The producer's ends of acquire fences.
    unsignalled: Vec<OwnedFd>,
    release: Vec<OwnedFd>,
    latched: usize,
}

fn new_eventfd() -> OwnedFd {
    eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).expect("an eventfd")
}

fn actor(stage: &mut Stage) -> Actor {
    let (presents, naming) = Default::default();
    Actor { client: stage.connect(), presents, naming, last_id: 0, last_time: 0, scopes: 0, flushed: false }
}

/// Returns how many presents were answered without an error.
pub fn check(input: &[u8]) -> usize {
    let mut values = Values::new(input);
    let mut stage = Stage::new(values.one_in(3));
    let actors = (0..3).map(|_| actor(&mut stage)).collect();
    let (names, unsignalled, release) = Default::default();
    let mut play = Play { values, stage, actors, names, unsignalled, release, latched: 0 };
    for _ in 0..MOST_CALLS {
        if play.values.is_empty() {
            break;
        }
        let index = play.values.below(3) as usize;
        play.act(index);
        if !play.values.one_in(4) {
            play.settle();
        }
    }
    play.settle();
    drop(play.actors);
    play.stage.finish();
    for fence in play.release {
        let mut count = [0; 8];
        rustix::io::read(&fence, &mut count).expect("a release fence was lost");
        assert_eq!(u64::from_ne_bytes(count), 1, "a release fence was signalled more than once");
    }
    play.latched
}

impl Play<'_> {
    /// Usually one of the latest.
    fn name(&mut self, names: Names) -> String {
        let back = self.values.below(4) as usize;
        self.names[names as usize].iter().rev().cycle().nth(back).cloned().unwrap_or_default()
    }

    fn known_id(&mut self, index: usize) -> u32 {
        self.actors[index].last_id.saturating_sub(self.values.pick(&[0, 0, 0, 1, 2]))
    }

    fn new_id(&mut self, index: usize) -> u32 {
        self.actors[index].last_id += 1;
        self.actors[index].last_id
    }

    fn send(
        &mut self,
        index: usize,
        interface: &str,
        member: &str,
        arguments: &(impl serde::Serialize + zbus::DynamicType),
    ) {
        let serial = self.actors[index].client.send(interface, member, arguments);
        let names = match member {
            "AllocateSharedCollection" | "DuplicateToken" | "ImportCollection" => Some(Names::Tokens),
            "CreateSharedImage" => Some(Names::Mailboxes),
            "GenSyncToken" => Some(Names::SyncTokens),
            _ => None,
        };
        self.actors[index].naming.extend(names.map(|names| (serial, names)));
    }

    fn act(&mut self, index: usize) {
        match self.values.below(32) {
            _ if self.actors[index].last_id == 0 => self.add_image(index),
            0..9 => self.present(index),
            9..13 => {
                let refreshes = self.values.number(3);
                self.send(index, COMPOSITOR, "Step", &refreshes);
            }
            13..15 if !self.unsignalled.is_empty() => {
                let fence = self.unsignalled.remove(self.values.below(self.unsignalled.len() as u32) as usize);
                // Writing to a closed socket would raise SIGPIPE, which libFuzzer does not ignore.
                if !self.values.one_in(8) && send(&fence, &[1], SendFlags::NOSIGNAL) == Err(Errno::NOTSOCK) {
                    let _ = rustix::io::write(&fence, &1u64.to_ne_bytes());
                }
            }
            13..16 => self.add_image(index),
            16..20 => self.allocate(index),
            20..27 => self.share(index),
            27..31 => self.control(index),
            _ => self.actors[index] = actor(&mut self.stage),
        }
    }

    fn add_image(&mut self, index: usize) {
        let memory = imagepipe_os::memfd::create("fuzz", 4096).expect("a memfd");
        self.send(index, ALLOCATOR, "ImportCollection", &vec![vec![Fd::from(&memory)]]);
        self.settle();
        let (id, token) = (self.new_id(index), self.names[Names::Tokens as usize].last().cloned().unwrap_or_default());
        self.send(index, IMAGE_PIPE, "AddBufferCollection", &(id, token));
        let format = self.values.image_format(12);
        self.send(index, IMAGE_PIPE, "AddImage", &(id, id, 0u32, format.to_dict()));
    }

    fn acquire_fences(&mut self) -> Vec<Fd<'static>> {
        let count = self.values.pick(&[0, 0, 0, 0, 1, 1, 2]);
        let fences = (0..count).map(|_| {
            let (ours, theirs): (OwnedFd, OwnedFd) = match self.values.one_in(2) {
                true => UnixStream::pair().map(|(ours, theirs)| (ours.into(), theirs.into())).expect("a socket pair"),
                false => {
                    Some(new_eventfd()).map(|fd| (fd.try_clone().expect("a descriptor"), fd)).expect("it is there")
                }
            };
            self.unsignalled.push(ours);
            Fd::from(theirs)
        });
        fences.collect()
    }

    fn present(&mut self, index: usize) {
        let (image, acquire, release) = (self.known_id(index), self.acquire_fences(), new_eventfd());
        let mut options = PresentOptions::default().layer(self.values.layer());
        options.damage = self.values.sometimes(2, |values| values.list(3, Values::region));
        options.feedback = self.values.sometimes(2, |_| 1);
        options.group = self.values.sometimes(4, Values::group);
        let actor = &mut self.actors[index];
        actor.last_time = match self.values.below(64) {
            63 => self.values.pick(&[0, u64::MAX, u64::MAX - 50_000_000]),
            later => actor.last_time.saturating_add(u64::from(later % 4) * 9_000_000),
        };
        let arguments = (
            image,
            actor.last_time,
            acquire,
            vec![Fd::from(&release)],
            PresentExtras { options, ..Default::default() }.to_dict(),
        );
        let call =
            Message::method_call("/org/imagepipe", "Present").interface(LAYER).build(&arguments).expect("encoding");
        actor.presents.push_back((call.primary_header().serial_num(), actor.last_time));
        actor.client.channel.queue(call);
        drop(arguments);
        if actor.client.channel.flush().is_ok_and(|all| all) {
            self.release.push(release);
        }
    }

    fn allocate(&mut self, index: usize) {
        let token = self.name(Names::Tokens);
        match self.values.below(8) {
            0 | 1 => self.send(index, ALLOCATOR, "AllocateSharedCollection", &()),
            2 => self.send(index, ALLOCATOR, "DuplicateToken", &token),
            3 | 4 => {
                let constraints = self.values.constraints();
                self.send(index, ALLOCATOR, "SetConstraints", &(token, constraints.to_dict()));
            }
            5 => self.send(index, ALLOCATOR, "WaitForBuffersAllocated", &token),
            6 => self.send(index, ALLOCATOR, "CloseToken", &token),
            _ => {
                let id = 100 + self.values.below(8);
                self.send(index, IMAGE_PIPE, "AddBufferCollection", &(id, token));
            }
        }
    }

    fn share(&mut self, index: usize) {
        let (mailbox, mut sync_token) = (self.name(Names::Mailboxes), self.name(Names::SyncTokens));
        if self.values.one_in(4) {
            sync_token = format!("{}:{}", sync_token.rsplit_once(':').unwrap_or_default().0, self.values.number(4));
        }
        let number = self.values.number(8);
        match self.values.below(13) {
            0 | 1 => {
                let plain = ImageFormat::new(number, number).pixel_format(PixelFormat::NV12);
                let format = self.values.sometimes(4, |values| values.image_format(12)).unwrap_or(plain);
                let description =
                    SharedImageDescription::new(format, [Usage::CpuWrite]).initialized(self.values.one_in(2));
                self.send(index, SHARED_IMAGES, "CreateSharedImage", &(description.to_dict(), Vec::<Fd<'_>>::new()));
            }
            2 => self.send(index, SHARED_IMAGES, "ImportSharedImage", &(mailbox, Vec::<&str>::new())),
            3 => self.send(index, SHARED_IMAGES, "ReleaseSharedImage", &mailbox),
            4 => self.send(index, SHARED_IMAGES, "DestroySharedImage", &(mailbox, sync_token)),
            5 => {
                let id = self.new_id(index);
                self.send(index, SHARED_IMAGES, "AddToPipe", &(id, mailbox));
            }
            6 | 7 => {
                self.actors[index].scopes += 1;
                self.send(index, SHARED_IMAGES, "BeginAccess", &(mailbox, ["read", "write"][number as usize % 2]));
            }
            8 => {
                let (scope, fences) = (1 + self.values.below(self.actors[index].scopes), self.acquire_fences());
                self.send(index, SHARED_IMAGES, "EndAccess", &(u64::from(scope), fences, Dict::new()));
            }
            9 => self.send(index, SHARED_IMAGES, "GenSyncToken", &0u64),
            10 => self.send(index, SHARED_IMAGES, "WaitSyncToken", &sync_token),
            11 => match number % 4 {
                0 => self.send(index, SHARED_IMAGES, "LockSharedImage", &mailbox),
                1 => self.send(index, SHARED_IMAGES, "LockSharedImages", &(vec![mailbox; 2],)),
                2 => self.send(index, SHARED_IMAGES, "UnlockSharedImages", &(vec![mailbox; 2],)),
                _ => self.send(index, SHARED_IMAGES, "RenewSharedImage", &(mailbox, Vec::<Fd<'_>>::new())),
            },
            _ => self.send(index, SHARED_IMAGES, "Trim", &u64::from(number)),
        }
    }

    fn control(&mut self, index: usize) {
        let (id, layer) = (self.known_id(index), self.values.layer());
        let options =
            Dict::from([("lossless", self.values.one_in(8).into()), ("latched_only", self.values.one_in(2).into())]);
        match self.values.below(18) {
            0 | 1 => self.send(index, LAYER, "Configure", &layer.to_dict()),
            2 => {
                self.actors[index].flushed = true;
                self.send(index, LAYER, "Flush", &());
            }
            3 => self.send(index, LAYER, "GetTiming", &id),
            4 => self.send(index, IMAGE_PIPE, "RemoveImage", &id),
            5 => self.send(index, IMAGE_PIPE, "RemoveBufferCollection", &[id, 100 + id][id as usize % 2]),
            6 => self.send(index, COMPOSITOR, "Capture", &layer.output.unwrap_or_default()),
            7 => self.send(index, COMPOSITOR, "Status", &()),
            8 => self.send(index, RECORDER, "Start", &options),
            9 => self.send(index, RECORDER, "NextFrame", &()),
            10 => self.send(index, RECORDER, "Stop", &()),
            11 => self.send(index, OUTPUTS, "WatchOutputs", &(id % 4 != 0)),
            12 => self.send(index, OUTPUTS, "ListOutputs", &()),
            13..17 => {
                let mut event = self.values.input().to_dict();
                event.extend(layer.output.map(|name| ("output", name.into())));
                self.send(index, COMPOSITOR, "Inject", &event);
            }
            _ => {
                let arguments = (layer.output.unwrap_or_default(), self.values.output().to_dict());
                self.send(index, COMPOSITOR, "ConfigureOutput", &arguments);
            }
        }
    }

    /// Lets the compositor work, and checks what it says.
    fn settle(&mut self) {
        self.stage.compositor.settle();
        for one in &mut self.actors {
            for message in one.client.receive() {
                let (header, body) = (message.header(), message.body());
                let Some(serial) = header.reply_serial().filter(|_| header.error_name().is_none()) else { continue };
                if one.presents.iter().any(|(sent, _)| *sent == serial) {
                    let (oldest, wanted) = one.presents.pop_front().expect("it is there");
                    let (time, interval): (u64, u64) = body.deserialize().expect("a time and an interval");
                    assert_eq!(oldest, serial, "presents were answered out of order");
                    assert!(interval > 0 && (time >= wanted || one.flushed), "shown at {time}, before {wanted}");
                    self.latched += 1;
                }
                if let Some((_, names)) = one.naming.iter().find(|(sent, _)| *sent == serial)
                    && let Some(Variant::Str(name)) =
                        body.deserialize::<Structure<'_>>().expect("fields").fields().first()
                {
                    self.names[*names as usize].push(name.to_string());
                }
            }
            if one.client.closed {
                *one = actor(&mut self.stage);
            }
        }
    }
}
