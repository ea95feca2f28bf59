//! While the CPU stands in for a lost GPU, tiled layers cannot be drawn.

use imagepipe_sdk::{ErrorKind, LayerChanges, Modifier, PixelFormat, PresentOptions, Time};
use imagepipe_tests_support::reference::{Layer, assert_shows};
use imagepipe_tests_support::{Compositor, Renderer, eventually, launcher};
use imagepipe_tests_vulkan_layer::{Fault, Rules, StandIn};

use crate::memory::{PAGE, dma_buf, tiled};

#[test]
#[ignore = "slow"]
fn driver_rules_leave_tiled_layers_out_only_until_the_device_is_back() {
    let rules = Rules::of("radv");
    let (driver, launcher) = (StandIn::imposing(rules), launcher().renderer(Renderer::Vulkan).output("64x48"));
    let compositor =
        Compositor::with(driver.environment().into_iter().fold(launcher, |all, (name, value)| all.env(name, value)));
    let (picture, plane) = tiled(PixelFormat::XRGB8888);
    let format = picture.image_format().modifier(Modifier(rules.tiled.unwrap())).planes([plane]);
    let [still, moving] = [("still", 0), ("moving", 20)].map(|(name, y)| {
        let pipe = compositor.pipe();
        pipe.configure(&LayerChanges::default().name(name).position((0, y)).size((128, 40))).unwrap();
        let image = pipe.import(&format, dma_buf(&compositor, &picture.bytes, PAGE));
        pipe.show(image.id);
        (pipe, image)
    });
    let is_shown = || {
        moving.0.present(moving.1.id, Time::ASAP, &[], &[], &PresentOptions::default().feedback(1))?;
        compositor.step(1);
        moving.0.wait_for_feedback().map(|feedback| feedback.shown.is_some())
    };
    assert!(is_shown().unwrap());

    driver.begin(Fault::AlwaysLost);
    assert!(!is_shown().unwrap());
    assert_shows(&compositor.capture(), &[], 0);
    let status = compositor.pipe_status("still");
    assert_eq!([&status["placement"], &status["image"]["way"]], ["left-out", "left-out"]);
    let refusal = is_shown().unwrap_err();
    assert!(refusal.kind() == Some(ErrorKind::InvalidImage) && refusal.to_string().contains("negotiate"), "{refusal}");
    compositor.step(1);

    // The other producer does nothing, and its layer comes back.
    driver.end(Fault::AlwaysLost);
    eventually("the layer is drawn again", || {
        compositor.step(1);
        compositor.pipe_status("still")["image"]["way"] == "in-place"
    });
    assert_shows(&compositor.capture(), &[Layer::new(picture, 0, 0)], 0);
    drop(still);
}
