//! Draws frames with the CPU's vector instructions.
//!
//! A frame is cut into bands of rows, which threads take in turn. Each band is cut into cells in which the stack of
//! layers is the same throughout (`compose`). For each row of a cell, every layer gives a row of premultiplied pixels
//! (`sample`), either straight from its memory or through `decode` and `scaler`, and `blend` combines them in registers
//! and stores the result once. An opaque layer with nothing over it is sampled straight into the target. So images are
//! read once, and a display's memory is written once and never read.
//!
//! A `smooth` layer below half size is drawn from a reduced copy (`reduce`), which is kept between frames (`reducer`).
//!
//! All arithmetic is on integers or, in `convert`, of the kind that IEEE 754 defines to the bit, and a pixel's value
//! depends on nothing but its position and the layers. That is why the picture is the same for every instruction set,
//! thread count and damage. `docs/rendering.md` has the rules.

mod blend;
mod buffer;
mod compose;
mod convert;
mod curves;
mod decode;
mod instructions;
mod linear;
mod nearest;
mod painter;
mod reduce;
mod reducer;
mod renderer;
mod sample;
mod scaler;
mod taps;
mod transpose;
mod turned_video;
mod vector;
mod weigh;
mod weights;
mod yuv;

use imagepipe_graphics::Renderer;

pub use instructions::InstructionSet;
pub use painter::Painter;
pub use renderer::Options;

/// A renderer that uses the best instructions that this machine has.
pub fn create(options: &Options) -> Result<Box<dyn Renderer>, String> {
    Ok(create_with(options, InstructionSet::best()))
}

/// For comparing instruction sets.
pub fn create_with(options: &Options, instructions: InstructionSet) -> Box<dyn Renderer> {
    Box::new(renderer::CpuRenderer::new(options, instructions))
}
