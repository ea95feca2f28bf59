use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::ensure;
use imagepipe_sdk::*;

use crate::args::Sabotage;
use crate::square::{PICTURES, POISON, Role, SIDE, Square};

const BUFFERS: u32 = 3;

/// What a producer tells its supervisor, through memory that survives its death.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// The presents that it has begun to send, of which the last may not have been written.
    pub begun: u64,
    pub sent: u64,
    pub touches: u64,
    pub keys: u64,
}

impl Counts {
    pub const BYTES: u64 = 32;

    pub fn read(buffer: &Buffer) -> Result<Self> {
        let bytes = buffer.view()?.to_vec();
        let [begun, sent, touches, keys] = [0, 1, 2, 3].map(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]));
        Ok(Self { begun, sent, touches, keys })
    }

    fn write(self, buffer: &mut Buffer) -> Result<()> {
        let words = [self.begun, self.sent, self.touches, self.keys].map(u64::to_ne_bytes);
        buffer.view_mut().map(|bytes| bytes[..Self::BYTES as usize].copy_from_slice(words.as_flattened()))
    }
}

fn fill(buffer: &mut Buffer, [red, green, blue]: [u8; 3]) -> Result<()> {
    buffer.view_mut()?.fill_with(|_| [blue, green, red, 255]);
    Ok(())
}

/// A pipe, with the buffer and the release fence of each of its images.
fn open(layer: &LayerChanges, height: u32) -> Result<(Connection, Vec<(Buffer, Fence)>)> {
    let pipe = Connection::connect()?;
    pipe.configure(layer)?;
    let token = pipe.allocate_shared_collection()?;
    pipe.add_buffer_collection(CollectionId(1), &pipe.duplicate_token(&token)?)?;
    let formats = [ImageConstraints::new(PixelFormat::XRGB8888).min_size(SIDE, height)];
    pipe.set_constraints(
        &token,
        &Constraints::default().usage([Usage::CpuWrite]).min_buffer_count(BUFFERS).image_formats(formats),
    )?;
    let mut slots = Vec::new();
    for (index, buffer) in (0..).zip(pipe.wait_for_buffers_allocated(&token)?.wait()?.buffers) {
        pipe.add_image(ImageId(index + 1), CollectionId(1), index, &ImageFormat::new(SIDE, height))?;
        let release = Fence::new()?;
        release.signal()?;
        slots.push((buffer, release));
    }
    Ok((pipe, slots))
}

/// One for each of a producer's pipes, from the top down.
fn layers(square: Square, sabotage: Option<Sabotage>) -> Vec<LayerChanges> {
    let (x, y) = square.corner();
    let at = |down| LayerChanges::default().position((x as i32, (y + down) as i32));
    match (square.role(), sabotage) {
        (Role::Listener, Some(Sabotage::Input)) | (Role::Lingerer, Some(Sabotage::Linger)) => vec![at(0)],
        (Role::Listener, _) => vec![at(0).input([InputKind::Touch, InputKind::Keys]).linger(Duration::from_millis(3))],
        (Role::Pair, _) => vec![at(0), at(SIDE / 2)],
        (Role::Lingerer, _) => vec![at(0).linger(Duration::from_secs(60))],
    }
}

/// Counts the input that has come, all of which must be meant for this square.
fn listen(pipe: &Connection, square: Square, has_keys: &mut bool, counts: &mut Counts) -> anyhow::Result<()> {
    while let Some(InputEvent { input, .. }) = pipe.take_input() {
        match input {
            Input::TouchDown { id, position } => {
                ensure!((id, position) == (square.0, square.touch_point()), "square {} got {input:?}", square.0);
                counts.touches += 1;
            }
            Input::FocusIn | Input::FocusOut => *has_keys = input == Input::FocusIn,
            Input::KeyDown { .. } => {
                ensure!(*has_keys, "square {} got a key that was another's", square.0);
                counts.keys += 1;
            }
            _ => {}
        }
    }
    Ok(())
}

/// Presents until it is killed. Its standard input is the tally, and its standard output the [`Counts`].
pub fn run(square: Square, sabotage: Option<Sabotage>) -> anyhow::Result<()> {
    let tally = Fence::from_fd(std::io::stdin().as_fd().try_clone_to_owned()?)?;
    let mut report = Buffer::from_fd(std::io::stdout().as_fd().try_clone_to_owned()?)?;
    let layers = layers(square, sabotage);
    let mut pipes = layers.iter().map(|layer| open(layer, SIDE / layers.len() as u32)).collect::<Result<Vec<_>>>()?;
    let (mut counts, mut has_keys, own_name) = (Counts::default(), false, imagepipe_os::unguessable());

    for number in 0u32.. {
        let (index, mut options) = (number % BUFFERS, PresentOptions::default());
        if square.role() == Role::Pair && sabotage != Some(Sabotage::Groups) {
            options.group = Some(Group::new(format!("{own_name}-{number}"), 2));
        }
        for (pipe, slots) in &mut pipes {
            let (buffer, release) = &mut slots[index as usize];
            pipe.wait_for_fence(release)?;
            fill(buffer, POISON)?;
            release.reset()?;
            if square.role() == Role::Listener {
                listen(pipe, square, &mut has_keys, &mut counts)?;
            }
            // Both kinds of fence, so that a kill can abandon one.
            let (ours, theirs) = match number % 4 {
                0 => Fence::pair()?,
                _ => Fence::new().and_then(|one| Ok((one.try_clone()?, one)))?,
            };
            counts.begun += 1;
            counts.write(&mut report)?;
            let presented = pipe.present(ImageId(index + 1), Time::ASAP, &[&theirs], &[release, &tally], &options)?;
            counts.sent += 1;
            counts.write(&mut report)?;
            fill(buffer, PICTURES[number as usize % PICTURES.len()])?;
            ours.signal()?;
            if sabotage == Some(Sabotage::Poison) && options.group.is_none() {
                presented.wait()?;
                fill(buffer, POISON)?;
            }
        }
    }
    Ok(())
}
