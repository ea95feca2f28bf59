//! A buffer pool in the compositor's memory, so that upstream draws where the compositor reads.
//!
//! Each buffer is a collection of its own. So the pool can grow whenever it is empty, and a decoder that keeps many
//! reference frames never waits for one that is on screen. Each also takes a descriptor, so past a bound they are plain
//! memory instead: making upstream wait could stall a queue that has to fill.

use std::os::fd::{IntoRawFd, OwnedFd};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};

use gst::glib;
use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_allocators::prelude::*;
use gst_allocators::{DmaBufAllocator, FdAllocator, FdMemoryFlags};
use gst_video::prelude::*;
use gst_video::{VideoAlignment, VideoFrameFlags, VideoInfo, VideoMeta};
use imagepipe_protocol::wire::alignment;
use imagepipe_sdk::{Buffer, Connection, Constraints, MemoryKind, Usage};

use crate::error::Result;
use crate::formats;
use crate::support::{LOG, lock};

/// For drivers, and for decoders, which read past the end.
const SPARE_ROWS: usize = alignment::IMAGE_ROWS as usize;
/// Twice what the greediest decoders keep, and a twelfth of the descriptors that a process has by default.
const MOST_SHARED: usize = 80;
const VIDEO_META: &str = "GstBufferPoolOptionVideoMeta";
const VIDEO_ALIGNMENT: &str = "GstBufferPoolOptionVideoAlignment";

static MEMFDS: LazyLock<FdAllocator> = LazyLock::new(FdAllocator::new);
static DMA_BUFS: LazyLock<DmaBufAllocator> = LazyLock::new(DmaBufAllocator::new);

/// Gets a buffer of at least this many bytes from the compositor.
type Supply = Box<dyn Fn(u64) -> Option<Buffer> + Send>;

glib::wrapper! {
    pub struct Pool(ObjectSubclass<PoolState>) @extends gst::BufferPool, gst::Object;
}

impl Pool {
    /// Once `supply` has given nothing, buffers are memfds of the pool's own.
    pub fn new(supply: impl Fn(u64) -> Option<Buffer> + Send + 'static) -> Self {
        let pool: Self = glib::Object::new();
        *lock(&pool.imp().supply) = Some(Box::new(supply));
        pool
    }

    pub fn configure(&self, caps: &gst::Caps, least_buffers: u32, video_meta: bool) -> Result<()> {
        let mut config = self.config();
        config.set_params(Some(caps), 0, least_buffers, 0);
        if video_meta {
            config.add_option(VIDEO_META);
        }
        Ok(self.set_config(config)?)
    }

    /// Whether a pool of this kind made all of the buffer's memory.
    pub fn made(buffer: &gst::BufferRef) -> bool {
        let ours: [&gst::Allocator; 2] = [MEMFDS.upcast_ref(), DMA_BUFS.upcast_ref()];
        buffer.iter_memories().all(|memory| memory.allocator().is_some_and(|allocator| ours.contains(&allocator)))
    }
}

#[derive(Default)]
pub struct PoolState {
    supply: Mutex<Option<Supply>>,
    shared: AtomicUsize,
    /// And whether buffers carry it as a video meta.
    layout: Mutex<Option<(VideoInfo, bool)>>,
}

#[glib::object_subclass]
impl ObjectSubclass for PoolState {
    const NAME: &str = "GstImagePipeBufferPool";
    type Type = Pool;
    type ParentType = gst::BufferPool;
}

impl ObjectImpl for PoolState {}
impl GstObjectImpl for PoolState {}

impl BufferPoolImpl for PoolState {
    fn options() -> &'static [&'static str] {
        &[VIDEO_META, VIDEO_ALIGNMENT]
    }

    fn set_config(&self, config: &mut gst::BufferPoolConfigRef) -> bool {
        let Some((Some(caps), size, least, most)) = config.params() else { return false };
        let Ok(mut info) = formats::video_info(&caps) else { return false };
        // Without the meta, upstream assumes the default strides.
        let video_meta = config.has_option(VIDEO_META);
        if video_meta {
            let asked = config.video_alignment().filter(|_| config.has_option(VIDEO_ALIGNMENT));
            let mut alignment = asked.unwrap_or_else(|| VideoAlignment::new(0, 0, 0, 0, &[0; 4]));
            alignment.stride_align_mut().iter_mut().for_each(|mask| *mask |= alignment::STRIDE - 1);
            if info.align(&mut alignment).is_err() {
                return false;
            }
            if asked.is_some() {
                config.set_video_alignment(&alignment);
            }
        }
        let Ok(needed) = u32::try_from(info.size()) else { return false };
        config.set_params(Some(&caps), size.max(needed), least, most);
        *lock(&self.layout) = Some((info, video_meta));
        self.parent_set_config(config)
    }

    fn alloc_buffer(&self, _: Option<&gst::BufferPoolAcquireParams>) -> Result<gst::Buffer, gst::FlowError> {
        let (info, video_meta) = lock(&self.layout).clone().ok_or(gst::FlowError::NotNegotiated)?;
        let (_, size, ..) = self.obj().config().params().ok_or(gst::FlowError::NotNegotiated)?;
        self.new_buffer(&info, size as usize, video_meta).map_err(|error| {
            gst::error!(LOG, imp = self, "cannot allocate a buffer: {error}");
            gst::FlowError::Error
        })
    }

    fn free_buffer(&self, buffer: gst::Buffer) {
        if Pool::made(&buffer) {
            let _ = self.shared.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
        }
        self.parent_free_buffer(buffer);
    }

    fn release_buffer(&self, mut buffer: gst::Buffer) {
        // The pool then frees it, so that copying ends when the queue has shrunk.
        if let Some(plain) = buffer.get_mut().filter(|buffer| !Pool::made(buffer)) {
            plain.set_flags(gst::BufferFlags::TAG_MEMORY);
        }
        self.parent_release_buffer(buffer);
    }
}

impl PoolState {
    fn new_buffer(&self, info: &VideoInfo, size: usize, video_meta: bool) -> Result<gst::Buffer> {
        let room = (size + SPARE_ROWS * info.stride()[0] as usize) as u64;
        let is_full = self.shared.load(Relaxed) >= MOST_SHARED;
        let memory = if is_full { gst::Memory::with_size(room as usize) } else { self.shared_memory(room)? };
        let mut buffer = gst::Buffer::new();
        let writable = buffer.make_mut();
        writable.append_memory(memory);
        writable.set_size(size);
        if video_meta {
            let (format, width, height) = (info.format(), info.width(), info.height());
            VideoMeta::add_full(
                writable,
                VideoFrameFlags::empty(),
                format,
                width,
                height,
                info.offset(),
                info.stride(),
            )?;
        }
        Ok(buffer)
    }

    fn shared_memory(&self, size: u64) -> Result<gst::Memory> {
        // A lost compositor is for the sink to report, not for whichever element next wants a buffer.
        let mut supply = lock(&self.supply);
        let allocated = supply.as_ref().and_then(|supply| supply(size));
        supply.take_if(|_| allocated.is_none());
        let mut memory = wrap(allocated.map_or_else(|| Buffer::memfd(size), Ok)?)?;
        // The first mapping is kept, and must allow all that later ones want.
        memory.make_mut().map_writable()?;
        self.shared.fetch_add(1, Relaxed);
        Ok(memory)
    }
}

/// Names no image format: the layout is GStreamer's, and decoders need cached memory, which a GPU's often is not.
pub fn allocate(connection: &Connection, size: u64) -> Result<Option<Buffer>> {
    let token = connection.allocate_shared_collection()?;
    let constraints = Constraints::default().usage([Usage::CpuRead, Usage::CpuWrite]).min_size_bytes(size);
    let allocated = connection
        .set_constraints(&token, &constraints)
        .and_then(|()| connection.wait_for_buffers_allocated(&token)?.wait());
    connection.close_token(&token)?;
    Ok(allocated?.buffers.pop())
}

#[allow(unsafe_code)]
fn wrap(buffer: Buffer) -> Result<gst::Memory, glib::BoolError> {
    let (kind, size) = (buffer.memory(), buffer.size() as usize);
    let fd = OwnedFd::from(buffer).into_raw_fd();
    // SAFETY: the memory takes over a descriptor that nothing else owns, of this size, which cannot shrink.
    unsafe {
        match kind {
            MemoryKind::DmaBuf => DMA_BUFS.alloc_dmabuf_with_flags(fd, size, FdMemoryFlags::KEEP_MAPPED),
            _ => MEMFDS.alloc_fd(fd, size, FdMemoryFlags::KEEP_MAPPED),
        }
    }
}
