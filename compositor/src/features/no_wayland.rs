use std::ffi::OsString;
use std::process::ExitStatus;

use imagepipe_sdk::LayerChanges;

pub fn run(_: LayerChanges, _: String, _: &[OsString]) -> anyhow::Result<ExitStatus> {
    anyhow::bail!("this imagepipe was built without the Cargo feature wayland; install it with its default features")
}
