//! The log, and locking that outlives a panic.

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

pub static LOG: LazyLock<gst::DebugCategory> =
    LazyLock::new(|| gst::DebugCategory::new("imagepipesink", gst::DebugColorFlags::empty(), Some("imagepipe sink")));

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
