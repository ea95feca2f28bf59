//! `imagepipe doctor --test` on a real kernel.

use imagepipe_tests_support::command;
use imagepipe_tests_vm::VKMS;

#[test]
#[ignore = "slow: ci/hardware runs it"]
fn the_doctors_test_reaches_planes_dma_bufs_and_kernel_fences_with_both_renderers() {
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, format!("devices.display = {VKMS:?}")).unwrap();
    let mut doctor = command("imagepipe");
    doctor.args(["doctor", "--test", "--backend=kms", "--output=640x480", "--config"]).arg(config.path());
    // Other tests validate these paths, and under emulation that takes most of the time.
    let output = doctor.env_remove("IMAGEPIPE_VULKAN_VALIDATION").output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    println!("{report}");
    let report = report.split_whitespace().collect::<Vec<_>>().join(" ");
    for expected in [
        "ok start kms",
        "picture shown and read back at 640x480",
        "driver vkms",
        "frames a second",
        "flipped and released on the primary plane",
        "flipped and released on the overlay plane",
        "ok DMA-BUF for the CPU",
        "ok DMA-BUF for scanout",
        "ok DMA-BUF for a GPU",
        "ok syncobj waited",
        "ok sync_file",
        "ok end",
    ] {
        assert_eq!(report.matches(expected).count(), 2, "{expected}");
    }
    assert!(output.status.success());
}
