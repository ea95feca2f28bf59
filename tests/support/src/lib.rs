//! Starts the real compositor for end-to-end tests. Everything here panics on failure, as a test wants.
//!
//! Cargo does not know that tests run the workspace's binaries: `cargo build --workspace --bins` comes first.
//!
//! ```ignore
//! let compositor = Compositor::with(launcher().output("64x48").renderer(Renderer::Vulkan));
//! let pipe = compositor.pipe();
//! let image = pipe.solid(64, 48, RED);
//! pipe.show(image.id);
//! compositor.step(1);
//! assert_all(&compositor.capture(), RED);
//! ```

mod bus;
mod compositor;
#[cfg(feature = "gstreamer")]
pub mod gstreamer;
pub mod neighbours;
mod patience;
mod pipe;
mod pixels;
mod process;
pub mod raw;
pub mod reference;
mod signals;

pub use bus::Bus;
pub use compositor::{Compositor, kms_launcher, launcher};
pub use imagepipe_sdk::testing::{Clock, Launcher, Renderer};
pub use patience::{PATIENCE, eventually};
pub use pipe::{Image, Pipe};
pub use pixels::{
    BLACK, BLUE, GREEN, RED, Rgb, WHITE, assert_all, assert_picture, assert_pixel, assert_pixel_near, solid_blocks,
};
pub use process::{Running, binary, command};
pub use raw::RawClient;
