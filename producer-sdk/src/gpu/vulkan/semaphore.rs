//! Fences as semaphores.

use std::os::fd::{AsFd, AsRawFd, IntoRawFd};
use std::sync::Arc;
use std::thread::JoinHandle;

use ash::vk::{self, ExternalSemaphoreFeatureFlags as Sharing, ExternalSemaphoreHandleTypeFlags as Handle};
use imagepipe_os::descriptor::Kind;
use imagepipe_os::poll_until;
use imagepipe_vulkan::{Driver, Owned};
use rustix::event::{PollFd, PollFlags};

use crate::gpu::{Doing, from_vulkan};
use crate::{Fence, Result};

/// A [`Fence`] in a form that a submission can wait for. Keep it until that submission has finished.
pub struct Semaphore {
    raw: Owned<vk::Semaphore>,
    value: Option<u64>,
    /// The thread that signals a timeline, and the fence that tells it to stop waiting.
    relay: Option<(JoinHandle<()>, Fence)>,
}

impl Semaphore {
    pub(super) fn from_fence(driver: &Arc<Driver>, relays: &Arc<()>, fence: &Fence) -> Result<Self> {
        if fence.is_signalled()? {
            return Ok(Self { raw: timeline(driver, 1)?, value: Some(1), relay: None });
        }
        if has_sync_files(driver) && fence.kind() == Kind::SyncFile {
            return Ok(Self { raw: import(driver, fence)?, value: None, relay: None });
        }
        let (raw, stop) = (timeline(driver, 0)?, Fence::new()?);
        let watched = [fence.pollable()?.try_clone_to_owned()?, stop.try_clone()?.into()];
        let (driver, semaphore, unsignalled) = (driver.clone(), *raw, relays.clone());
        let thread = std::thread::Builder::new().name("imagepipe-fence".into()).spawn(move || {
            let _ = poll_until(&mut watched.each_ref().map(|fd| PollFd::new(fd, PollFlags::IN)), None);
            let signal = vk::SemaphoreSignalInfo::default().semaphore(semaphore).value(1);
            // SAFETY: the semaphore is at 0, and is destroyed only after this thread has ended.
            let _ = unsafe { driver.raw.signal_semaphore(&signal) };
            drop(unsignalled);
        })?;
        Ok(Self { raw, value: Some(1), relay: Some((thread, stop)) })
    }

    /// The semaphore. Do not destroy it.
    pub fn handle(&self) -> vk::Semaphore {
        *self.raw
    }

    /// The value to wait for, or `None` if it is binary.
    pub fn value(&self) -> Option<u64> {
        self.value
    }
}

impl Drop for Semaphore {
    fn drop(&mut self) {
        if let Some((thread, stop)) = self.relay.take() {
            let _ = stop.signal();
            let _ = thread.join();
        }
    }
}

impl std::fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Semaphore").field("handle", &self.handle()).field("value", &self.value).finish()
    }
}

pub fn has_sync_files(driver: &Driver) -> bool {
    driver.sync_files.contains(Sharing::IMPORTABLE | Sharing::EXPORTABLE)
}

fn create(driver: &Arc<Driver>, info: vk::SemaphoreCreateInfo<'_>) -> Result<Owned<vk::Semaphore>> {
    // SAFETY: the callers ask only for what the device has enabled.
    driver.own(unsafe { driver.raw.create_semaphore(&info, None) }, "make a semaphore").map_err(from_vulkan)
}

pub fn timeline(driver: &Arc<Driver>, value: u64) -> Result<Owned<vk::Semaphore>> {
    let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    kind.initial_value = value;
    create(driver, vk::SemaphoreCreateInfo::default().push_next(&mut kind))
}

/// A binary semaphore that can be exported, if the driver has sync_files. None may be exported behind a wait whose
/// signal is still to come, and the queue may hold one for any timeline that a thread has not yet signalled.
pub fn exportable(driver: &Arc<Driver>, relays: &Arc<()>) -> Result<Option<Owned<vk::Semaphore>>> {
    let mut export = vk::ExportSemaphoreCreateInfo::default().handle_types(Handle::SYNC_FD);
    let can_export = has_sync_files(driver) && Arc::strong_count(relays) == 1;
    can_export.then(|| create(driver, vk::SemaphoreCreateInfo::default().push_next(&mut export))).transpose()
}

/// A sync_file as a binary semaphore. The driver must have those.
pub fn import(driver: &Arc<Driver>, fence: &Fence) -> Result<Owned<vk::Semaphore>> {
    let (semaphore, fd) = (create(driver, vk::SemaphoreCreateInfo::default())?, fence.as_fd().try_clone_to_owned()?);
    let info = vk::ImportSemaphoreFdInfoKHR::default().semaphore(*semaphore).fd(fd.as_raw_fd());
    let info = info.handle_type(Handle::SYNC_FD).flags(vk::SemaphoreImportFlags::TEMPORARY);
    // SAFETY: the semaphore is new, and the descriptor is a sync_file.
    unsafe { driver.semaphore_fd.import_semaphore_fd(&info) }.doing("import a sync_file")?;
    // A success takes the descriptor.
    let _ = fd.into_raw_fd();
    Ok(semaphore)
}
