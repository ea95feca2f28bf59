//! Producers' fences, behind types that can neither block the loop nor be forgotten.

mod acquire;
mod eventfd;
mod offered;
mod release;

pub use acquire::{AcquireFence, FenceKey, Fences, Finished, Waiter};
pub use eventfd::prepare_signalling;
pub use offered::{Offered, check_count, no_room};
pub use release::ReleaseFence;
