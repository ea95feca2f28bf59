use imagepipe_graphics::Image;
use imagepipe_render_vulkan::baseline::BareDraws;

use crate::line::{Group, Line, Measured, Ratio, Target};
use crate::pictures::{Picture, SCREEN, check_alike, frame_of};
use crate::timing::{elapsed, race};

pub fn four_layers() -> Measured {
    let pictures = Picture::four_layers();
    // The images must outlive the renderer.
    let (frame, target) = (frame_of(&pictures)?, Image::canvas(SCREEN)?);
    let mut renderer = imagepipe_render_vulkan::create(&Default::default()).map_err(anyhow::Error::msg)?;
    let mut bare = BareDraws::new(SCREEN, &pictures.iter().map(|picture| &picture.bytes[..]).collect::<Vec<_>>())?;

    let mut ours = || elapsed(|| Ok(renderer.draw(&frame, &target, &frame.damage).map(drop)?));
    let [ours, theirs] = race(41, [&mut ours, &mut || elapsed(|| Ok(bare.draw()?))])?;
    check_alike(target.read()?.plane(0), &bare.pixels()?, 1)?;
    let line = Line::new(Group::Compositor, format!("Four layers with Vulkan, on {}", renderer.info().device), ours);
    Ok(vec![line.beside("bare draws", theirs, Ratio::Cost).must(Target::AtMost(1.15))])
}
