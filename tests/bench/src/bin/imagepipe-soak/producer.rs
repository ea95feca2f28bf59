use std::os::fd::AsFd;

use imagepipe_sdk::*;

use crate::watch::{PICTURE, POISON};

/// Producers sit in a grid of squares, this many across and this many pixels wide.
pub const COLUMNS: u32 = 8;
pub const SIDE: u32 = 16;

/// What a producer tells its supervisor, through memory that survives its death.
pub struct Counts {
    /// The presents that it has begun to send, of which the last may not have been written.
    pub begun: u64,
    pub sent: u64,
}

impl Counts {
    pub const BYTES: u64 = 16;

    pub fn read(buffer: &Buffer) -> Result<Self> {
        let bytes = buffer.view()?.to_vec();
        let words = bytes.as_chunks().0;
        Ok(Self { begun: u64::from_ne_bytes(words[0]), sent: u64::from_ne_bytes(words[1]) })
    }
}

fn fill(buffer: &mut Buffer, [red, green, blue]: [u8; 3]) -> Result<()> {
    buffer.view_mut()?.fill_with(|_| [blue, green, red, 255]);
    Ok(())
}

/// Presents until it is killed. Its standard input is the tally, and its standard output the [`Counts`].
pub fn run(square: u32, sabotage: bool) -> anyhow::Result<()> {
    let tally = Fence::from_fd(std::io::stdin().as_fd().try_clone_to_owned()?)?;
    let mut counts = Buffer::from_fd(std::io::stdout().as_fd().try_clone_to_owned()?)?;
    let mut count = |index: usize, value: u64| {
        counts.view_mut().map(|bytes| bytes[index * 8..][..8].copy_from_slice(&value.to_ne_bytes()))
    };

    let pipe = Connection::connect()?;
    pipe.configure(
        &LayerChanges::default().position(((square % COLUMNS * SIDE) as i32, (square / COLUMNS * SIDE) as i32)),
    )?;
    let token = pipe.allocate_shared_collection()?;
    pipe.add_buffer_collection(CollectionId(1), &pipe.duplicate_token(&token)?)?;
    let formats = [ImageConstraints::new(PixelFormat::XRGB8888).min_size(SIDE, SIDE)];
    pipe.set_constraints(
        &token,
        &Constraints::default().usage([Usage::CpuWrite]).min_buffer_count(3).image_formats(formats),
    )?;
    let mut slots = Vec::new();
    for (index, buffer) in (0..).zip(pipe.wait_for_buffers_allocated(&token)?.wait()?.buffers) {
        pipe.add_image(ImageId(index + 1), CollectionId(1), index, &ImageFormat::new(SIDE, SIDE))?;
        let release = Fence::new()?;
        release.signal()?;
        slots.push((ImageId(index + 1), buffer, release));
    }

    for number in 1.. {
        let (image, buffer, release) = &mut slots[number as usize % 3];
        pipe.wait_for_fence(release)?;
        fill(buffer, POISON)?;
        release.reset()?;
        // Both kinds of fence, so that a kill can abandon one.
        let (ours, theirs) =
            if number % 4 == 0 { Fence::pair()? } else { Fence::new().and_then(|one| Ok((one.try_clone()?, one)))? };
        count(0, number)?;
        let presented = pipe.present_image(*image, Time::ASAP, &[&theirs], &[release, &tally])?;
        count(1, number)?;
        fill(buffer, PICTURE)?;
        ours.signal()?;
        if sabotage {
            presented.wait()?;
            fill(buffer, POISON)?;
        }
    }
    Ok(())
}
