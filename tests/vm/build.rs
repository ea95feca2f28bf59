//! Builds the stand-in for EGL here, since the guest has no compiler.

use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=external-only-egl.c");
    let source = std::path::absolute("external-only-egl.c").expect("a path").display().to_string();
    // The first is empty. Linking against it only records the name under which the real library will be found.
    for arguments in [
        ["-o", "system-egl.so", "-Wl,-soname,system-egl.so", "-xc", "/dev/null"],
        ["-o", "external-only-egl.so", "-Wl,--no-as-needed", "system-egl.so", &source],
    ] {
        let mut cc = Command::new("cc");
        cc.current_dir(std::env::var_os("OUT_DIR").expect("cargo sets it")).args(["-Wall", "-shared", "-fPIC"]);
        assert!(cc.args(arguments).status().expect("running cc").success());
    }
}
