//! The easy way to produce: a few images that go round from free, to drawn, to presented, to released.

mod chain;
mod config;
mod frame;
mod images;

pub use self::chain::Swapchain;
pub use self::config::SwapchainConfig;
pub use self::frame::Frame;
