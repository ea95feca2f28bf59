//! Takes in a driver's opaque handle, and decides whether the renderer may be given it.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use imagepipe_graphics::{Image, Memory};
use imagepipe_os::descriptor::Kind;
use imagepipe_os::memfd;
use imagepipe_protocol::wire::Recipe;
use imagepipe_protocol::{Error, ErrorKind, ImageFormat, Modifier, SharedImageDescription, Usage};
use imagepipe_workers::janitor::Foreign;
use rustix::fs::{AtFlags, FileType, StatxFlags, fstat, statx};

use crate::account::{Account, Resource};
use crate::buffers::Backing;
use crate::config::{Limit, Limits};
use crate::fence::no_room;

const LONGEST_TEXT: usize = 1024;

/// Descriptors that a client offers as an image's memory.
pub struct Existing<'a> {
    pub descriptors: Vec<BorrowedFd<'a>>,
    pub is_from_restricted: bool,
}

/// With its size, which is 0 unless the text gives it.
pub fn adopt(
    description: &SharedImageDescription,
    existing: &Existing<'_>,
    (payer, limits): (&Account, &Limits),
) -> Result<(Backing, u64), Error> {
    let text = description.opaque.as_deref().unwrap_or_default();
    if text.len() > LONGEST_TEXT {
        return Err(ErrorKind::InvalidArgument.because(format!("opaque may have at most {LONGEST_TEXT} bytes")));
    }
    if let Some(usage) = description.usage.iter().find(|usage| !matches!(usage, Usage::Gpu | Usage::Video)) {
        return Err(ErrorKind::UsageDenied.because(format!("an opaque image can be for gpu and video, not {usage}")));
    }
    let fd = match existing.descriptors.iter().map(|&fd| (fd, Kind::of(fd))).collect::<Vec<_>>()[..] {
        [(fd, kind @ (Kind::DmaBuf | Kind::SharedMemory | Kind::Other))] => {
            Foreign::new(fd.try_clone_to_owned().map_err(no_room)?, kind)
        }
        _ => return Err(ErrorKind::InvalidBuffer.because("an opaque image is one descriptor of a driver's memory")),
    };
    let recipe = Recipe::parse(text);
    let size = recipe.as_ref().map_or(0, |recipe| recipe.size);
    limits.check(Limit::ImportedMemory, payer.held(Resource::ImportedBytes).saturating_add(size))?;
    let image = recipe.and_then(|recipe| {
        check_handle(&fd, recipe.size, existing.is_from_restricted)?;
        image_over(&fd, recipe, &description.format)
    });
    let descriptors = 1 + u64::from(image.is_ok());
    let charge = payer.charge(&[(Resource::Descriptors, descriptors), (Resource::ImportedBytes, size)]);
    Ok((Backing::Opaque { fd, charge, image }, size))
}

/// The kernel vouches for a DMA-BUF. Any other handle is believed by the driver, inside this process: lavapipe, for
/// one, keeps the size of its mapping in the shared memory itself.
fn check_handle(fd: &Foreign, size: u64, is_from_restricted: bool) -> Result<(), String> {
    if is_from_restricted && fd.kind() != Kind::DmaBuf {
        return Err("a restricted connection's opaque handle must be a DMA-BUF, or nothing could check it".into());
    }
    if fd.kind() == Kind::Other {
        // Without that flag, a file system could keep this waiting.
        let status = statx(fd, "", AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, StatxFlags::TYPE);
        return match status.map(|status| FileType::from_raw_mode(status.stx_mode.into())) {
            Ok(FileType::CharacterDevice) => Ok(()),
            _ => Err("its opaque handle is an ordinary file, not a driver's".into()),
        };
    }
    if fd.kind() == Kind::SharedMemory {
        memfd::secure(fd).map_err(|error| format!("its opaque handle cannot be sealed against shrinking: {error}"))?;
    }
    match fstat(fd).map_or(0, |status| status.st_size as u64) {
        real if real < size => Err(format!("its opaque text gives {size} bytes, and its handle has {real}")),
        _ => Ok(()),
    }
}

fn image_over(fd: &Foreign, recipe: Recipe, format: &ImageFormat) -> Result<Arc<Image>, String> {
    let memory = Memory::opaque(fd.as_fd().try_clone_to_owned().map_err(|error| error.to_string())?, recipe);
    Image::new(&format.clone().modifier(Modifier::INVALID), None, vec![Arc::new(memory)]).map_err(|error| error.message)
}
