//! Builds the stand-ins for EGL and GBM here, since the guest has no compiler.

use std::process::Command;

fn main() {
    let [egl, gbm] = ["external-only-egl.c", "gbm-shim.c"].map(|source| {
        println!("cargo::rerun-if-changed={source}");
        std::path::absolute(source).expect("a path").display().to_string()
    });
    // The first is empty. Linking against it only records the name under which the real library will be found.
    for arguments in [
        ["-o", "system-egl.so", "-Wl,-soname,system-egl.so", "-xc", "/dev/null"],
        ["-o", "external-only-egl.so", "-Wl,--no-as-needed", "system-egl.so", &egl],
        ["-o", "gbm-shim.so", "-xc", &gbm, "-ldl"],
    ] {
        let mut cc = Command::new("cc");
        cc.current_dir(std::env::var_os("OUT_DIR").expect("cargo sets it")).args(["-Wall", "-shared", "-fPIC"]);
        assert!(cc.args(arguments).status().expect("running cc").success());
    }
}
