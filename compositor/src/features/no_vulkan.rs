use std::path::PathBuf;

use imagepipe_graphics::{Finding, Quirks, Renderer};

const MISSING: &str = "this imagepipe was built without the Cargo feature vulkan";
const FIX: &str = "install it with its default features";

pub fn create(_: Option<PathBuf>, _: bool, _: Quirks) -> Result<Box<dyn Renderer>, String> {
    Err(format!("{MISSING}; {FIX}"))
}

pub fn diagnose() -> Finding {
    Finding::missing("Vulkan", MISSING, FIX)
}
