//! The heaviest things that one process may do within the default limits. Tests watch the loop's turns beside each, and
//! the benchmark a bystander's refreshes.

use std::os::fd::AsFd;
use std::time::Duration;

use imagepipe_protocol::wire::SHARED_IMAGES;
use imagepipe_sdk::{
    AlphaFormat, Buffer, CollectionId, Connection, Constraints, Fence, ImageConstraints, ImageFormat, LayerChanges,
    MemoryKind, PixelFormat, PresentOptions, RecordOptions, Region, SharedImageDescription, Time, Usage,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::pipe::Pipe;
use crate::pixels::GREEN;
use crate::raw::{ALLOCATOR, Dict, Fd, RawClient};

/// A compositor on the real clock, and by how much to divide each count.
pub struct Neighbour<'a> {
    address: &'a str,
    divisor: usize,
}

/// It does its thing once, and leaves.
pub type Habit = fn(&Neighbour<'_>);

pub const HABITS: &[(&str, Habit)] = &[
    ("a long negotiation", negotiates),
    ("freeing 960 MiB", frees_large_buffers),
    ("closing 4,096 buffers", closes_many_buffers),
    ("Status of 1,000 pipes", asks_for_status),
    ("15,000 discardable images", fills_the_discardable_budget),
    ("skipping 6,400 presents", skips_presents),
    ("6,400 waiters", waits_for_buffers),
    ("1,000 flooding connections", floods),
    ("3,000 rectangles of damage", damages),
    ("a recorder", records),
    ("60 translucent screens", draws_many_layers),
];

impl<'a> Neighbour<'a> {
    pub fn new(address: &'a str, divisor: usize) -> Self {
        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
        Self { address, divisor }
    }

    fn count(&self, most: usize) -> usize {
        most.div_ceil(self.divisor)
    }

    fn pipe(&self) -> Pipe {
        let pipe = Pipe::new(Connection::connect_to_address(self.address).unwrap());
        pipe.set_timeout(Duration::MAX);
        pipe
    }

    /// Each shows one pixel.
    fn pipes(&self, most: usize) -> Vec<(Pipe, imagepipe_sdk::ImageId)> {
        let start = |index: usize| {
            let pipe = self.pipe();
            pipe.configure(&LayerChanges::default().position((index as i32 % 40, index as i32 / 40))).unwrap();
            let image = pipe.solid(1, 1, GREEN).id;
            pipe.show(image);
            (pipe, image)
        };
        (0..self.count(most)).map(start).collect()
    }
}

/// Only the last of each participant's formats suits the first one's, and none of the last participant's does. It
/// leaves before the verdict.
pub fn negotiates(neighbour: &Neighbour<'_>) {
    let (pipe, formats) = (neighbour.pipe(), neighbour.count(512));
    let entry = || ImageConstraints::new(PixelFormat::XRGB8888);
    let (wide, narrow) = (entry().min_coded_width(64), entry().max_coded_width(32));
    let mut last = RawClient::connect(neighbour.address);
    let first = pipe.allocate_shared_collection().unwrap();
    let others: Vec<_> = (1..neighbour.count(64)).map(|_| pipe.duplicate_token(&first).unwrap()).collect();
    let wanting = |entries: Vec<ImageConstraints>| Constraints::default().image_formats(entries);
    pipe.set_constraints(&first, &wanting(vec![wide.clone(); formats])).unwrap();
    let mostly_narrow = wanting([vec![narrow.clone(); formats - 1], vec![wide]].concat());
    others[1..].iter().for_each(|token| pipe.set_constraints(token, &mostly_narrow).unwrap());
    last.send(ALLOCATOR, "SetConstraints", &(others[0].as_str(), wanting(vec![narrow; formats]).to_dict()));
    (0..20).for_each(|_| pipe.show(pipe.solid(1, 1, GREEN).id).wait().map(drop).unwrap());
}

fn allocate(pipe: &Pipe, count: usize, size: u64) -> Vec<Buffer> {
    let token = pipe.allocate_shared_collection().unwrap();
    let wants = Constraints::default().usage([Usage::CpuWrite]).memory([MemoryKind::Memfd]);
    pipe.set_constraints(&token, &wants.min_buffer_count(count as u32).min_size_bytes(size)).unwrap();
    pipe.wait_for_buffers_allocated(&token).unwrap().wait().unwrap().buffers
}

pub fn frees_large_buffers(neighbour: &Neighbour<'_>) {
    let pipe = neighbour.pipe();
    for buffer in allocate(&pipe, neighbour.count(64), 15 << 20) {
        rustix::fs::fallocate(&buffer, rustix::fs::FallocateFlags::empty(), 0, 15 << 20).unwrap();
    }
    // The compositor is also left with the last descriptor of memory that it never asked for.
    let (mut raw, size) = (RawClient::connect(neighbour.address), neighbour.count(512 << 20) as u64);
    let stray = Buffer::memfd(size).unwrap();
    rustix::fs::fallocate(&stray, rustix::fs::FallocateFlags::empty(), 0, size).unwrap();
    let ping = crate::raw::Message::method_call("/", "Ping").build(&Fd::from(stray.as_fd())).unwrap();
    let (first, rest) = (&ping.data()[..1], ping.data()[1..].to_vec());
    send_with_descriptor(&raw, first, &stray);
    drop((stray, ping));
    rustix::io::write(&raw.channel, &rest).unwrap();
    raw.expect_open();
}

fn send_with_descriptor(raw: &RawClient, bytes: &[u8], fd: impl AsFd) {
    use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
    let (mut space, fds) = ([std::mem::MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [fd.as_fd()]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&fds));
    sendmsg(&raw.channel, &[std::io::IoSlice::new(bytes)], &mut control, SendFlags::empty()).unwrap();
}

/// With as many images as a pipe may have.
pub fn closes_many_buffers(neighbour: &Neighbour<'_>) {
    let pipe = neighbour.pipe();
    (1..neighbour.count(64)).for_each(|_| drop(allocate(&pipe, 64, 4096)));
    let image = pipe.solid(1, 1, GREEN);
    let format = ImageFormat::new(1, 1).pixel_format(PixelFormat::XRGB8888);
    let collection: CollectionId = image.collection;
    for id in 1..neighbour.count(1000) as u32 {
        pipe.add_image(imagepipe_sdk::ImageId(id), collection, 0, &format).unwrap();
    }
}

pub fn asks_for_status(neighbour: &Neighbour<'_>) {
    let pipes = neighbour.pipes(1000);
    (0..3).for_each(|_| assert!(pipes[0].0.status().unwrap()["pipes"].as_array().unwrap().len() >= pipes.len()));
}

/// Their locks are never undone, so the last ones find the budget full and nothing to evict. Then all are.
pub fn fills_the_discardable_budget(neighbour: &Neighbour<'_>) {
    let format = ImageFormat::new(64, 80).pixel_format(PixelFormat::XRGB8888);
    let description = SharedImageDescription::new(format, [Usage::CpuWrite]).to_dict();
    let mut holders: Vec<RawClient> = (0..15).map(|_| RawClient::connect(neighbour.address)).collect();
    let mut tables = Vec::new();
    for raw in &mut holders {
        for index in 0..neighbour.count(1000) {
            let made =
                raw.call(SHARED_IMAGES, "CreateSharedImage", &(&description, Vec::<Fd<'_>>::new())).unwrap().body();
            let (mailbox, ..): (&str, Vec<Fd<'_>>, Dict<'_>) = made.deserialize().unwrap();
            let lock = raw.call(SHARED_IMAGES, "LockSharedImage", &mailbox).unwrap().body();
            let (table, ..): (Fd<'_>, u32, bool) = lock.deserialize().unwrap();
            tables.extend((index == 0).then(|| imagepipe_os::lock_table::LockTable::open(table).unwrap()));
        }
    }
    tables.iter().flat_map(|table| (0..1000).filter_map(|index| table.slot(index))).for_each(|slot| slot.unlock());
    assert!(neighbour.pipe().trim(0).unwrap() > 0);
}

/// Full queues with release fences, all of which become ready at once.
pub fn skips_presents(neighbour: &Neighbour<'_>) {
    let (pipes, [go, release]) = (neighbour.pipes(100), [(); 2].map(|()| Fence::new().unwrap()));
    let queue = |(pipe, shown): &(Pipe, _)| {
        pipe.show(*shown).wait().unwrap();
        let (skipped, never) = (pipe.solid(1, 1, GREEN).id, Fence::new().unwrap());
        (1..64).for_each(|_| drop(pipe.present_image(skipped, Time::ASAP, &[&never], &[&release]).unwrap()));
        let last = pipe.present_image(*shown, Time::ASAP, &[&go], &[]).unwrap();
        pipe.round_trip().unwrap();
        last
    };
    let last: Vec<_> = pipes.iter().map(queue).collect();
    go.signal().unwrap();
    last.iter().for_each(|present| _ = present.wait().unwrap());
}

pub fn waits_for_buffers(neighbour: &Neighbour<'_>) {
    let pipes: Vec<Pipe> = (0..neighbour.count(100)).map(|_| neighbour.pipe()).collect();
    let token = pipes[0].allocate_shared_collection().unwrap();
    let wait = |pipe: &Pipe| {
        let last = (0..64).map(|_| pipe.wait_for_buffers_allocated(&token).unwrap()).reduce(|_, later| later);
        pipe.round_trip().unwrap();
        last.unwrap()
    };
    let last: Vec<_> = pipes.iter().map(wait).collect();
    pipes[0].set_constraints(&token, &Constraints::default().min_size_bytes(1)).unwrap();
    last.iter().for_each(|wait| drop(wait.wait().unwrap()));
}

pub fn floods(neighbour: &Neighbour<'_>) {
    let mut clients: Vec<RawClient> =
        (0..neighbour.count(1000)).map(|_| RawClient::connect(neighbour.address)).collect();
    let ping = crate::raw::Message::method_call("/", "Ping").build(&()).unwrap();
    let pings = ping.data().repeat(20);
    clients.iter().for_each(|raw| _ = rustix::io::write(&raw.channel, &pings).unwrap());
    clients.iter_mut().for_each(RawClient::expect_open);
}

pub fn damages(neighbour: &Neighbour<'_>) {
    let (pipe, count) = (neighbour.pipe(), neighbour.count(3000) as u32);
    let image = pipe.solid(256, 256, GREEN).id;
    let spots: Vec<Region> = (0..count).map(|index| Region::new(index * 37 % 256, index * 101 % 251, 1, 1)).collect();
    let options = PresentOptions::default().damage(spots).layer(LayerChanges::default().position((0, 0)));
    let presents: Vec<_> = (0..20).map(|_| pipe.present(image, Time::ASAP, &[], &[], &options).unwrap()).collect();
    presents.iter().for_each(|present| _ = present.wait().unwrap());
}

pub fn records(neighbour: &Neighbour<'_>) {
    let (pipe, image) = neighbour.pipes(1).remove(0);
    pipe.start_recording(&RecordOptions::default()).unwrap();
    for _ in 0..neighbour.count(10) {
        pipe.show(image);
        pipe.next_frame().unwrap().wait().unwrap();
    }
}

/// Full-screen layers, half clear, of which the lowest keeps presenting.
pub fn draws_many_layers(neighbour: &Neighbour<'_>) {
    let format =
        ImageFormat::new(16, 9).pixel_format(PixelFormat::ARGB8888).alpha_format(AlphaFormat::NonPremultiplied);
    let pipes: Vec<Pipe> = (0..neighbour.count(60)).map(|_| neighbour.pipe()).collect();
    let images: Vec<_> = pipes.iter().map(|pipe| pipe.image(&format, &[0, 255, 0, 128].repeat(16 * 9)).id).collect();
    pipes.iter().zip(&images).for_each(|(pipe, &image)| drop(pipe.show(image)));
    (0..10).for_each(|_| _ = pipes[0].show(images[0]).wait().unwrap());
}
