//! The parts that a build can leave out. Each has a stand-in that says so, and the rest of the binary does not care.

use std::sync::LazyLock;

#[cfg_attr(not(feature = "kms"), path = "no_kms.rs")]
pub mod kms;
#[cfg_attr(not(feature = "vulkan"), path = "no_vulkan.rs")]
pub mod vulkan;
#[cfg_attr(not(feature = "wayland"), path = "no_wayland.rs")]
pub mod wayland;

/// What `--version` prints.
pub fn version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        let features = [
            ("kms", cfg!(feature = "kms")),
            ("vulkan", cfg!(feature = "vulkan")),
            ("wayland", cfg!(feature = "wayland")),
        ];
        let missing: Vec<_> = features.into_iter().filter(|(_, is_built)| !is_built).map(|(name, _)| name).collect();
        match missing.join(", ") {
            none if none.is_empty() => env!("CARGO_PKG_VERSION").into(),
            missing => format!("{} (built without {missing})", env!("CARGO_PKG_VERSION")),
        }
    });
    &VERSION
}
