//! What every API's access has in common: who waits for earlier work, and how a scope closes.

use std::time::Duration;

use imagepipe_os::descriptor::Kind;

use crate::{AccessMode, AccessScope, ErrorKind, Fence, Result};

/// The fences that a GPU which takes sync_files must still wait for. If there is any that it cannot be given, the CPU
/// waits for them all here.
///
/// The alternative is to submit work ahead of a signal from the CPU. But then a stalled process would hang the whole
/// queue, and a reader could not be told that the write was abandoned.
pub(super) fn fences_for_gpu(scope: &AccessScope, takes_sync_files: bool) -> Result<&[Fence]> {
    if takes_sync_files
        && scope.fences().iter().all(|fence| fence.kind() == Kind::SyncFile && fence.is_signalled().is_ok())
    {
        return Ok(scope.fences());
    }
    scope.wait().map(|()| &[][..])
}

/// Begins an access. If there is nothing to read, it first makes a write, which `begin` must fill with zeros.
pub(super) fn begin_cleared<Access>(
    mode: AccessMode,
    begin: impl Fn(AccessMode) -> Result<Access>,
    end: impl FnOnce(Access) -> Result<Fence>,
) -> Result<Access> {
    match begin(mode) {
        Err(error) if error.kind() == Some(ErrorKind::Uninitialized) => {
            end(begin(AccessMode::Write)?)?;
            begin(mode)
        }
        begun => begun,
    }
}

/// Closes a scope that was not ended. Its work may be under way, and must not run into the next writer's.
pub(super) fn give_up(scope: AccessScope, work: &Fence) {
    let _ = match scope.mode() {
        AccessMode::Read => scope.end(&[work]),
        // Dropping the scope is what leaves the image uninitialized, and that passes on no fence.
        _ => work.wait(Duration::MAX).map(drop),
    };
}

/// The fence of work that has already finished.
pub(super) fn signalled() -> Result<Fence> {
    let fence = Fence::new()?;
    fence.signal().map(|()| fence)
}
