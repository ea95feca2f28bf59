//! Checks of upstream's own memory. The host runs them with memfds, and the virtual machine with DMA-BUFs.

use std::os::fd::AsFd;

use crate::{BLUE, Compositor, GREEN, RED, WHITE, assert_all, assert_picture};
use gst_video::{VideoCropMeta, VideoFormat, VideoFrameFlags, VideoMeta};
use imagepipe_sdk::{Buffer, Constraints, MemoryKind, Usage};

use super::{Counts, Feed, memory, solid, video_caps};

/// Memory that starts with these bytes. A DMA-BUF comes from udmabuf, by way of a connection that is not the sink's.
pub fn filled(compositor: &Compositor, kind: MemoryKind, bytes: &[u8]) -> Buffer {
    let mut buffer = if kind == MemoryKind::DmaBuf {
        let (allocator, wanted) = (compositor.connect(), Constraints::default().usage([Usage::CpuWrite]));
        let token = allocator.allocate_shared_collection().unwrap();
        allocator.set_constraints(&token, &wanted.memory([kind]).min_size_bytes(bytes.len() as u64)).unwrap();
        allocator.wait_for_buffers_allocated(&token).unwrap().wait().unwrap().buffers.remove(0)
    } else {
        Buffer::memfd(bytes.len() as u64).unwrap()
    };
    assert_eq!(buffer.memory(), kind);
    buffer.view_mut().unwrap()[..bytes.len()].copy_from_slice(bytes);
    buffer
}

/// With descriptors and memories that are new each time.
pub fn wrapped(parts: &[&Buffer]) -> gst::Buffer {
    let wrap = |part: &&Buffer| memory(part.as_fd().try_clone_to_owned().unwrap(), part.memory(), part.size());
    parts.iter().map(wrap).collect()
}

pub fn each_buffer_is_imported_once_and_never_copied(kind: MemoryKind, caps: &str) {
    let compositor = Compositor::start();
    let feed = Feed::new(&compositor, "", caps);
    let colours = [RED, GREEN, BLUE];
    let mut buffers = colours.map(|colour| filled(&compositor, kind, &solid(colour)));
    for number in 0..12 {
        feed.push(number as u64, wrapped(&[&buffers[number % 3]]));
        compositor.step(1);
        assert_all(&compositor.capture(), colours[number % 3]);
    }
    assert_eq!(feed.counts(), Counts { presents: 12, copies: 0, imports: 3 });
    let pipe = compositor.pipe_status("sink");
    assert_eq!([&pipe["collections"], &pipe["images"]], [3, 3]);
    assert_eq!(pipe["image"]["memory"], kind.to_string());

    // Only if the compositor reads these very pages can a write after the present reach the screen.
    feed.push(12, wrapped(&[&buffers[0]]));
    buffers[0].view_mut().unwrap().fill(255);
    compositor.step(1);
    assert_all(&compositor.capture(), WHITE);
}

/// Full-range NV12 of 80x60, with padded rows, planes at odd places in files of their own, and a crop.
pub fn planes_strides_and_crop_are_honoured(kind: MemoryKind) {
    let compositor = Compositor::start();
    let feed = Feed::new(&compositor, "", &(video_caps("NV12", 64, 48) + ",colorimetry=1:4:0:0"));
    let grey = |x: u32, y: u32| (2 * x + y) as u8;
    let rows = (0..60).flat_map(|y| (0..112).map(move |x| if x < 80 { grey(x, y) } else { 0 }));
    let luma = filled(&compositor, kind, &[vec![0; 100], rows.collect()].concat());
    let chroma = filled(&compositor, kind, &[vec![0; 20], [&[128; 80][..], &[0; 16]].concat().repeat(30)].concat());

    let mut shared = wrapped(&[&luma, &chroma]);
    // The first 60 of the luma's 100 are the memory's own offset.
    shared.make_mut().peek_memory_mut(0).unwrap().resize(60..);
    let offsets = [40, luma.size() as usize - 60 + 20];
    let mut private = vec![0; shared.size()];
    shared.copy_to_slice(0, &mut private).unwrap();
    for (number, mut buffer) in (0..).zip([shared, gst::Buffer::from_slice(private)]) {
        let flags = VideoFrameFlags::empty();
        VideoMeta::add_full(buffer.make_mut(), flags, VideoFormat::Nv12, 80, 60, &offsets, &[112, 96]).unwrap();
        VideoCropMeta::add(buffer.make_mut(), (10, 6, 64, 48));
        feed.push(number, buffer);
        compositor.step(1);
        assert_picture(&compositor.capture(), 0, |x, y| [grey(x + 10, y + 6); 3]);
        assert_eq!(feed.counts().copies, number);
    }
}
