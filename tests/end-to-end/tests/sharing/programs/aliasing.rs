//! Reads a byte, stores 7 in it through another mapping, and reads it again. `soundness.rs` builds this optimised,
//! where two slices would give (0, 0).

#![forbid(unsafe_code)]
#![allow(deprecated)]

use std::os::fd::AsFd;

use imagepipe_sdk::{Buffer, Result, SharedBytes, SharedBytesMut};

#[inline(never)]
fn through_slices(read: &[u8], write: &mut [u8]) -> (u8, u8) {
    let before = read[0];
    write[0] = 7;
    (before, read[0])
}

#[inline(never)]
fn through_views(read: &SharedBytes, write: &SharedBytesMut) -> (u8, u8) {
    let (mut before, mut after) = ([0], [0]);
    read[..1].copy_to_slice(&mut before);
    write[..1].copy_from_slice(&[7]);
    read[..1].copy_to_slice(&mut after);
    (before[0], after[0])
}

fn twins() -> Result<(Buffer, Buffer)> {
    let buffer = Buffer::memfd(4096)?;
    Ok((Buffer::from_fd(buffer.as_fd().try_clone_to_owned()?)?, buffer))
}

fn main() -> Result<()> {
    let (one, mut other) = twins()?;
    let read = one.read()?;
    println!("slices: {:?}", other.write().ok().map(|mut write| through_slices(&read, &mut write)));
    let (one, mut other) = twins()?;
    println!("views: {:?}", through_views(&*one.view()?, &*other.view_mut()?));
    Ok(())
}
