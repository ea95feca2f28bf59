//! The parts that a build can leave out. Each has a stand-in that says so, and the rest of the binary does not care.

#[cfg_attr(not(feature = "kms"), path = "no_kms.rs")]
pub mod kms;
#[cfg_attr(not(feature = "vulkan"), path = "no_vulkan.rs")]
pub mod vulkan;

/// What `--version` prints.
pub const VERSION: &str = match (cfg!(feature = "kms"), cfg!(feature = "vulkan")) {
    (true, true) => env!("CARGO_PKG_VERSION"),
    (true, false) => concat!(env!("CARGO_PKG_VERSION"), " (built without vulkan)"),
    (false, true) => concat!(env!("CARGO_PKG_VERSION"), " (built without kms)"),
    (false, false) => concat!(env!("CARGO_PKG_VERSION"), " (built without kms and vulkan)"),
};
