//! The three-process demo.

use crate::common::*;

#[test]
fn shared_image_demo_shows_what_its_writer_drew_and_its_reader_saw_just_that() {
    let compositor = Compositor::with(launcher().output("1280x720").clock(Clock::Fast));
    // By the fifth frame, both images have been written again.
    let [first, fifth] = [1, 5].map(|frames| {
        let demo = Running::spawn(compositor.command("demo-sharing").arg(frames.to_string()));
        let report = demo.next_line();
        assert_eq!(demo.next_line(), "done");
        let picture = compositor.capture();
        let shown = || (144..144 + 432).flat_map(|y| (48..48 + 768).map(move |x| (x, y)));
        let [red, green, blue] =
            [0, 1, 2].map(|channel| shown().map(|(x, y)| u64::from(picture.pixel(x, y)[channel])).sum::<u64>());
        assert_eq!(report, format!("the reader saw red {red}, green {green}, blue {blue}"));

        // The sun, the nearest hill, the black around the image, and the reader's bar for that hill's red.
        assert_pixel(&picture, 48 + 500, 144 + 150, [255, 236, 170]);
        assert_pixel(&picture, 48, 144 + 431, [30, 24, 64]);
        assert_pixel(&picture, 47, 144 + 431, BLACK);
        assert_pixel(&picture, 848 + 30 / 4 * 6 + 3, 144 + 100, [255, 90, 100]);

        let pids = ["sharing", "histogram"].map(|name| compositor.pipe_status(name)["pid"].take());
        assert_ne!(pids[0], pids[1]);
        let status = sharing(&compositor);
        let on_screen = &status["images"][0];
        assert_eq!([&status["count"], &on_screen["holders"], &on_screen["readers"]], [2, 3, 1]);
        drop(demo);
        eventually("all three have exited", || sharing(&compositor)["count"] == 0);
        picture.to_rgb()
    });
    assert!(first != fifth);
}
