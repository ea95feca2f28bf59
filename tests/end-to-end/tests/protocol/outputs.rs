//! Several headless outputs.

use crate::common::*;

fn two(second: &str) -> Compositor {
    Compositor::with(small().output(second))
}

#[test]
fn outputs_stand_side_by_side() {
    let compositor = two("32x16@30");
    let status = compositor.status();
    let fields =
        |index: usize| ["name", "x", "y", "width", "height", "interval"].map(|key| &status["outputs"][index][key]);
    assert_eq!(serde_json::json!(fields(0)), serde_json::json!(["HEADLESS-1", 0, 0, 64, 48, 16_666_667]));
    assert_eq!(serde_json::json!(fields(1)), serde_json::json!(["HEADLESS-2", 64, 0, 32, 16, 33_333_333]));
    let second = compositor.capture_output("HEADLESS-2");
    assert_eq!((second.width(), second.height()), (32, 16));
    assert_refused(
        compositor.control().capture("HEADLESS-3"),
        ErrorKind::InvalidArgument,
        &["HEADLESS-3", "HEADLESS-2"],
    );
}

#[test]
fn a_layer_is_fitted_to_its_output_and_can_move() {
    let compositor = two("32x16@60");
    let pipe = compositor.pipe();
    pipe.configure(&layer().output("HEADLESS-2")).unwrap();
    pipe.show(pipe.solid(4, 4, RED).id);
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
    assert_rectangle(&compositor.capture_output("HEADLESS-2"), (8, 0, 16, 16), RED);

    pipe.configure(&layer().output("")).unwrap();
    compositor.step(1);
    assert_rectangle(&compositor.capture(), (8, 0, 48, 48), RED);
    assert_all(&compositor.capture_output("HEADLESS-2"), BLACK);
}

#[test]
fn a_layer_is_paced_by_its_output_while_step_counts_the_first() {
    let compositor = two("32x16@25");
    let pipe = compositor.pipe();
    pipe.configure(&layer().output("HEADLESS-2")).unwrap();
    let reply = pipe.show(pipe.solid(4, 4, RED).id);
    assert_eq!(compositor.step(2), refresh(2));
    assert_eq!(reply.try_wait().unwrap(), None);
    compositor.step(1);
    let (info, interval) = (reply.wait().unwrap(), Duration::from_millis(40));
    assert_eq!((info.time.as_nanos(), info.interval), (40_000_000, interval));
    let timing = pipe.timing(1).unwrap();
    assert_eq!((timing.interval, timing.refreshes[0].display.as_nanos()), (interval, 80_000_000));
}

#[test]
fn a_layer_across_the_edge_shows_on_both_and_is_released_when_both_are_done() {
    let compositor = Compositor::with(small().output("32x16@20").renderer(Renderer::Vulkan));
    let pipe = compositor.pipe();
    pipe.configure(&layer().position((60, 2))).unwrap();
    let mut red = pipe.solid(10, 4, RED);
    let first = present(&pipe, red.id, Time::ASAP, &[]);
    compositor.step(3);
    assert_rectangle(&compositor.capture(), (60, 2, 4, 4), RED);
    assert_rectangle(&compositor.capture_output("HEADLESS-2"), (0, 2, 6, 4), RED);

    pipe.show(pipe.solid(10, 4, GREEN).id);
    for _ in 0..3 {
        compositor.step(1);
        if first.released() {
            red.buffer.view_mut().unwrap().fill(0xff);
        }
        assert_ne!(compositor.capture_output("HEADLESS-2").pixel(0, 2), WHITE);
    }
    assert!(first.released());
    assert_rectangle(&compositor.capture_output("HEADLESS-2"), (0, 2, 6, 4), GREEN);
}

#[test]
fn the_configuration_places_and_turns_outputs() {
    let config = r#"output = [
        { name = "HEADLESS-1", position = [0, 0] },
        { name = "HEADLESS-2", position = [0, 48], rotation = 90 },
    ]"#;
    let compositor = Compositor::with(small().output("32x16").config(config));
    let pipe = compositor.pipe();
    pipe.configure(&layer().position((2, 46))).unwrap();
    pipe.show(pipe.solid(3, 10, RED).id);
    compositor.step(1);
    let turned = compositor.capture_output("HEADLESS-2");
    assert_eq!((turned.width(), turned.height()), (16, 32));
    assert_rectangle(&turned, (2, 0, 3, 8), RED);
}
