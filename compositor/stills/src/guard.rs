//! Keeps a decoder's panic or appetite from ending the program.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use anyhow::{anyhow, ensure};

/// As libpng has it. A longer row would need more to shrink it than its pixels are counted for.
const LONGEST_SIDE: u32 = 1_000_000;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Turns a panic into an error, and keeps its message off standard error.
pub fn without_panic<T>(decode: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                report(info);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_GUARDED.set(was_guarded);
    outcome.unwrap_or_else(|_| Err(anyhow!("it is damaged, or of a kind that the decoder fails on")))
}

/// The memory that one picture may take.
#[derive(Clone, Copy)]
pub struct Budget {
    pub limit: u64,
    pub file_bytes: u64,
}

impl Budget {
    /// Goes by the header alone. A decoder's own buffers and the copies that convert and turn a picture come to at most
    /// four times its decoded size, if grey counts as colour.
    pub fn admit(self, (width, height): (u32, u32), bytes_per_pixel: u8) -> anyhow::Result<()> {
        ensure!(width > 0 && height > 0, "it is {width}x{height}, which has no pixels");
        ensure!(width.max(height) <= LONGEST_SIDE, "it is too large: {width}x{height} has a side over {LONGEST_SIDE}");
        let needed = self.file_bytes + u64::from(width) * u64::from(height) * 4 * u64::from(bytes_per_pixel.max(3));
        ensure!(
            needed <= self.limit,
            "it is too large: {width}x{height} may take {} MiB to decode, and --memory-limit is {} MiB",
            needed.div_ceil(1 << 20),
            self.limit >> 20
        );
        Ok(())
    }
}
