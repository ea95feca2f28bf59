use imagepipe_graphics::Image;
use imagepipe_render_vulkan::baseline::BareDraws;

use crate::pictures::{Picture, SCREEN, check_alike, frame_of};
use crate::table::{Line, Measured, show};
use crate::timing::{elapsed, race};

pub fn four_layers() -> Measured {
    let pictures = Picture::four_layers();
    // The images must outlive the renderer.
    let (frame, target) = (frame_of(&pictures)?, Image::canvas(SCREEN)?);
    let mut renderer = imagepipe_render_vulkan::create(&Default::default()).map_err(anyhow::Error::msg)?;
    let mut bare = BareDraws::new(SCREEN, &pictures.iter().map(|picture| &picture.bytes[..]).collect::<Vec<_>>())?;

    let mut ours = || elapsed(|| Ok(renderer.draw(&frame, &target, &frame.damage).map(drop)?));
    let [ours, theirs] = race(101, [&mut ours, &mut || elapsed(|| Ok(bare.draw()?))])?;
    check_alike(target.read()?.plane(0), &bare.pixels()?, 1)?;
    let ratio = ours.div_duration_f64(theirs);
    let work = format!("Vulkan, the four layers, on {}", renderer.info().device);
    let line = Line::new(work, show(ours), format!("bare draws: {}", show(theirs)), format!("{ratio:.2}× their time"));
    Ok(vec![line.must("at most 1.15×", ratio <= 1.15)])
}
