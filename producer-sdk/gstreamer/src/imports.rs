//! Gives the compositor each piece of memory once, however many frames it then carries.
//!
//! Memory is known by its file's device and inode, since upstream may wrap it anew or duplicate its descriptor for
//! each frame. The compositor keeps the file open for as long as it is listed here, so no other can take its inode.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use gst_allocators::FdMemoryRef;
use imagepipe_protocol::ImageLayout;
use imagepipe_sdk::{Buffer, CollectionId, Connection, Error, ImageFormat, ImageId, Plane, Result};

use crate::counts::Counts;
use crate::frame::InFiles;
use crate::support::LOG;

/// More than a decoder has buffers, and fewer than the 64 collections that a pipe may have.
const MOST_IMPORTS: usize = 48;
/// Memory that has not come back within this many frames is taken to be freed.
const MOST_IDLE_FRAMES: u64 = 2 * MOST_IMPORTS as u64;
/// A crop that moves makes a new image for each frame.
const MOST_IMAGES_OF_ONE_IMPORT: usize = 4;

/// A device and an inode.
type FileId = (u64, u64);

struct Import {
    files: Vec<FileId>,
    sizes: Vec<u64>,
    collection: CollectionId,
    images: VecDeque<(ImageFormat, ImageId)>,
    last_frame: u64,
}

pub struct Image {
    pub id: ImageId,
    /// Equal for images of the same bytes.
    pub bytes: (CollectionId, Option<Vec<Plane>>),
}

pub struct Imports {
    connection: Arc<Connection>,
    /// The most recently used is last.
    known: VecDeque<Import>,
    last_id: u32,
    frame: u64,
    counts: Arc<Counts>,
}

#[allow(unsafe_code)]
fn descriptor(memory: &FdMemoryRef) -> BorrowedFd<'_> {
    // SAFETY: a GstFdMemory's descriptor is open for as long as the memory lives.
    unsafe { BorrowedFd::borrow_raw(memory.fd()) }
}

impl Imports {
    pub fn new(connection: Arc<Connection>, counts: Arc<Counts>) -> Self {
        Self { connection, known: VecDeque::new(), last_id: 0, frame: 0, counts }
    }

    /// `None` if the compositor cannot take this memory.
    pub fn image(&mut self, frame: &InFiles<'_>) -> Result<Option<Image>> {
        let mut fds: Vec<_> = frame.memories.iter().map(|memory| descriptor(memory)).collect();
        let identify = |fd| rustix::fs::fstat(fd).map(|status| (status.st_dev, status.st_ino));
        let mut files: Vec<FileId> =
            fds.iter().map(identify).collect::<Result<_, _>>().map_err(std::io::Error::from)?;
        if files.iter().all(|file| *file == files[0]) {
            files.truncate(1);
            fds.truncate(1);
        }
        self.frame += 1;
        let position = self.known.iter().position(|import| import.files == files);
        let mut import = match position.and_then(|position| self.known.remove(position)) {
            Some(import) => import,
            None => match self.import(files, &fds) {
                Err(error @ (Error::InvalidInput(_) | Error::Refused(_))) => {
                    gst::debug!(LOG, "cannot import the memory: {error}");
                    return Ok(None);
                }
                imported => imported?,
            },
        };
        import.last_frame = self.frame;
        let id = self.image_of(&mut import, &frame.format);
        let bytes = (import.collection, frame.format.planes.clone());
        self.known.push_back(import);
        while self.known.len() > MOST_IMPORTS || self.frame - self.known[0].last_frame > MOST_IDLE_FRAMES {
            self.forget_oldest()?;
        }
        Ok(id?.map(|id| Image { id, bytes }))
    }

    /// Frames that are queued or on screen carry on.
    pub fn forget_all(&mut self) -> Result<()> {
        (0..self.known.len()).try_for_each(|_| self.forget_oldest())
    }

    fn forget_oldest(&mut self) -> Result<()> {
        self.known.pop_front().map_or(Ok(()), |import| self.connection.remove_buffer_collection(import.collection))
    }

    fn next_id(&mut self) -> u32 {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.last_id
    }

    fn import(&mut self, files: Vec<FileId>, fds: &[BorrowedFd<'_>]) -> Result<Import> {
        let buffers = fds.iter().map(|fd| Buffer::from_fd(fd.try_clone_to_owned()?)).collect::<Result<Vec<_>>>()?;
        let token = self.connection.import_planar_collection(&[buffers.iter().map(AsFd::as_fd).collect::<Vec<_>>()])?;
        let collection = CollectionId(self.next_id());
        self.connection.add_buffer_collection(collection, &token)?;
        self.counts.imports.fetch_add(1, Relaxed);
        let sizes = buffers.iter().map(Buffer::size).collect();
        Ok(Import { files, sizes, collection, images: VecDeque::new(), last_frame: 0 })
    }

    fn image_of(&mut self, import: &mut Import, format: &ImageFormat) -> Result<Option<ImageId>> {
        if let Some(&(_, id)) = import.images.iter().find(|(known, _)| known == format) {
            return Ok(Some(id));
        }
        // AddImage would close the pipe.
        if ImageLayout::new(format, None, &import.sizes).is_err() {
            return Ok(None);
        }
        if import.images.len() == MOST_IMAGES_OF_ONE_IMPORT
            && let Some((_, oldest)) = import.images.pop_front()
        {
            self.connection.remove_image(oldest)?;
        }
        let id = ImageId(self.next_id());
        self.connection.add_image(id, import.collection, 0, format)?;
        import.images.push_back((format.clone(), id));
        Ok(Some(id))
    }
}
