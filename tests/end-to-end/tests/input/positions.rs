//! A touch lands on the very pixel of the image that a capture shows under it.

use crate::common::*;

/// Each pixel's colour says which it is.
fn map_of_itself(pipe: &Pipe, transform: Transform) -> ImageId {
    let bytes: Vec<u8> = (0..20).flat_map(|y| (0..30).flat_map(move |x| [255, y, x, 255])).collect();
    let format = ImageFormat::new(30, 20).pixel_format(PixelFormat::XRGB8888);
    pipe.image(&format.display_rect(Region::new(3, 2, 25, 15)).transform(transform), &bytes).id
}

#[test]
fn placement_scaling_rotation_flips_and_crop_are_undone() {
    // Zooms by odd numbers keep the points off the boundaries of the image's pixels.
    let (whole, part) = (Region::new(0, 0, 0, 0), Region::new(4, 1, 9, 9));
    let placements = [
        layer().crop(whole).position((-3, 7)),
        layer().crop(part).position((5, 2)).size((27, 45)),
        layer().crop(part).size((27, 40)).scaling(Scaling::Contain),
        layer().crop(part).position((9, 9)).size((27, 11)).scaling(Scaling::Cover),
    ];
    for output_turn in [0, 90] {
        let config = format!("[[output]]\nname = 'HEADLESS-1'\nrotation = {output_turn}");
        let compositor = Compositor::with(launcher().output("64x48").config(config));
        let pipe = compositor.pipe();
        pipe.configure(&layer().input([InputKind::Touch]).filter(Filter::Nearest)).unwrap();
        for (index, (placement, &turn)) in
            placements.iter().flat_map(|placement| Rotation::ALL.iter().map(move |turn| (placement, turn))).enumerate()
        {
            pipe.configure(&placement.clone().fit(true).rotation(turn)).unwrap();
            pipe.show(map_of_itself(&pipe, Transform::ALL[(index + index / 4) % 4]));
            compositor.step(1);
            let (capture, mut hits) = (compositor.capture(), 0);
            for (x, y) in (1..48).step_by(9).flat_map(|y| (0..48).step_by(7).map(move |x| (x, y))) {
                inject(&compositor, &[down(f64::from(x) + 0.5, f64::from(y) + 0.5)]);
                let touched = match heard(&pipe).last() {
                    Some(&TouchDown { position: (x, y), .. }) => [x as u8, y as u8, 255],
                    _ => BLACK,
                };
                assert_eq!(touched, capture.pixel(x, y), "at {x},{y} with {placement:?} turned by {turn}");
                hits += u32::from(touched != BLACK);
            }
            assert!(hits >= 4, "{placement:?} was hardly touched");
        }
    }
}

#[test]
fn a_whole_number_stays_whole() {
    let compositor = Compositor::with(launcher().output("49x49"));
    let pipe = compositor.pipe();
    pipe.configure(&layer().input([InputKind::Pointer])).unwrap();
    pipe.show(pipe.solid(49, 49, RED).id);
    compositor.step(1);
    let diagonal: Vec<Input> = (0..49).map(|step| point(step.into(), step.into())).collect();
    inject(&compositor, &diagonal);
    assert_eq!(heard(&pipe), diagonal);
}
