//! The engine's answers as messages.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use imagepipe_engine::{Answer, Backing, SharedHandle, no_room};
use imagepipe_graphics::{Capture, Memory};
use imagepipe_os::descriptor::reopen_read_only;
use imagepipe_os::outgoing::Outgoing;
use imagepipe_protocol::wire::{Dict, json_to_dict};
use imagepipe_protocol::{Error, MemoryKind, OutputDescription, SyncToken};
use zbus::Fd;

use crate::call::ReplyTo;

pub fn encode(to: &ReplyTo, answer: &Answer) -> Result<Outgoing, Error> {
    match answer {
        Answer::Done => to.reply(&()),
        Answer::Presented(info) => to.reply(&info.to_wire()),
        Answer::Timing(timing) => to.reply(&timing.to_dict()),
        Answer::Outputs(outputs) => to.reply(&outputs.iter().map(OutputDescription::to_dict).collect::<Vec<_>>()),
        Answer::Token(token) => to.reply(&token.as_str()),
        Answer::Allocated { buffers, writable, part } => {
            let settings = buffers.settings.as_ref().map(|settings| settings.to_dict()).unwrap_or_default();
            let descriptors = descriptors(&buffers.memory[part.clone().unwrap_or(0..buffers.memory.len())], *writable)?;
            match part {
                Some(_) => to.reply(&(descriptors, buffers.memory.len() as u32, settings)),
                None => to.reply(&(descriptors, settings)),
            }
        }
        Answer::Captured(capture) => to.reply(&picture(capture)?),
        Answer::Recorded { capture, time, interval, dropped } => {
            let (pixels, width, height, stride) = picture(capture)?;
            let info = Dict::from([
                ("time", time.as_nanos().into()),
                ("interval", (interval.as_nanos() as u64).into()),
                ("dropped", (*dropped).into()),
            ]);
            to.reply(&(pixels, width, height, stride, info))
        }
        Answer::Stepped(time) => to.reply(&time.as_nanos()),
        Answer::Status(status) => to.reply(&json_to_dict(&status.to_json())),
        Answer::Created(handle) => {
            to.reply(&(handle.mailbox.as_str(), shared_descriptors(handle)?, properties(handle)))
        }
        Answer::Imported(handle) => to.reply(&(shared_descriptors(handle)?, properties(handle))),
        Answer::AccessBegun { scope, fences, initialized, generation, vulkan } => {
            let fences: Vec<Fd<'_>> = fences.iter().map(Fd::from).collect();
            let mut state = Dict::from([("initialized", (*initialized).into())]);
            generation.add_to(&mut state);
            vulkan.iter().for_each(|vulkan| vulkan.add_to(&mut state));
            to.reply(&(scope, fences, state))
        }
        Answer::SyncToken(token) => to.reply(&token.as_str()),
        Answer::SyncTokens(tokens) => to.reply(&tokens.iter().map(SyncToken::as_str).collect::<Vec<_>>()),
        Answer::Waited(outcome) => to.reply(&outcome.code()),
        Answer::Locked { table, slot, intact } => to.reply(&(Fd::from(&**table), slot, intact)),
        Answer::LockedMany { table, locks } => {
            let (outcomes, slots, generations): (Vec<_>, Vec<_>, Vec<_>) =
                locks.iter().map(|lock| (lock.outcome.code(), lock.slot, lock.generation.0)).collect();
            to.reply(&(Fd::from(&**table), outcomes, slots, generations))
        }
        Answer::Unlocked(outcomes) => to.reply(&outcomes.iter().map(|outcome| outcome.code()).collect::<Vec<_>>()),
        Answer::Trimmed(bytes) => to.reply(bytes),
    }
}

fn descriptors(buffers: &[Vec<Arc<Memory>>], writable: bool) -> Result<Vec<Fd<'_>>, Error> {
    let each = buffers.iter().flatten().map(|memory| match (writable, memory.kind()) {
        (false, MemoryKind::Memfd) => reopen_read_only(memory).map(Fd::from),
        // A DMA-BUF cannot be opened again with fewer rights.
        _ => Ok(Fd::from(memory.as_fd())),
    });
    each.collect::<io::Result<_>>().map_err(no_room)
}

fn shared_descriptors(handle: &SharedHandle) -> Result<Vec<Fd<'_>>, Error> {
    match &*handle.backing {
        Backing::Known { buffers, .. } => descriptors(&buffers.memory, handle.writable),
        Backing::Opaque { fd, .. } => Ok(vec![Fd::from(fd)]),
        Backing::Evicted(_) => Ok(Vec::new()),
    }
}

fn properties(handle: &SharedHandle) -> Dict<'static> {
    let mut properties = handle.properties.to_dict();
    handle.generation.add_to(&mut properties);
    properties
}

/// Each reader gets a file position of its own.
fn picture(capture: &Capture) -> Result<(Fd<'static>, u32, u32, u32), Error> {
    let pixels: OwnedFd = reopen_read_only(&capture.pixels).map_err(no_room)?;
    Ok((pixels.into(), capture.size.width, capture.size.height, capture.size.width * 4))
}
