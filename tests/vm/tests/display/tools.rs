//! The subcommands that produce and consume frames, against a real display.

use imagepipe_tests_support::{Compositor, Renderer, Running};
use imagepipe_tests_vm::*;

#[test]
fn play_reaches_the_screen_and_record_gives_the_video_back() {
    let (width, height) = SCREEN;
    let luma = |x: u32, y: u32| 16 + ((x + 2 * y) / 8) as u8;
    let lumas: Vec<u8> = (0..height).flat_map(|y| (0..width).map(move |x| luma(x, y))).collect();
    let frame = [b"FRAME\n", &lumas[..], &vec![128; lumas.len() / 2]].concat();
    // Its only frame lasts for an hour.
    let header = format!("YUV4MPEG2 W{width} H{height} F1:3600 C420\n");
    let video = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&video, [header.as_bytes(), &frame].concat()).unwrap();

    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let _player = Running::spawn(compositor.command("imagepipe").arg("play").arg(video.path()));
    let grey = |x, y| [(f64::from(luma(x, y) - 16) * 255.0 / 219.0).round() as u8; 3];
    await_screen(0, "play", &Picture::painted(SCREEN, grey), 1);

    let recorded = compositor.command("imagepipe").args(["record", "--duration", "0.001", "-"]).output().unwrap();
    assert!(recorded.status.success(), "{}", String::from_utf8_lossy(&recorded.stderr));
    assert!(recorded.stdout.starts_with(b"YUV4MPEG2 W640 H480 ") && recorded.stdout.ends_with(&frame));
}
