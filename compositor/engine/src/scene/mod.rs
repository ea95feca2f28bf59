//! Where each image goes, and what changed from one frame to the next. Pure arithmetic.

mod history;
mod kept;
mod mirror;
mod placed;
mod placement;
mod targets;

pub use history::{History, same_appearance};
pub use kept::Kept;
pub use mirror::mirrored;
pub use placed::{Placed, Pose, frame_of};
pub use placement::{LayerState, Spot, check_changes, contained};
pub use targets::{Target, Targets};
