//! One frame, drawn in bands by several processes. Each worker negotiates the buffers with a token of its own, and has
//! its own acquire and release fence for every frame.
//!
//! The coordinator never touches a pixel or waits for a worker: it presents each frame before it is drawn, and the
//! compositor shows it when the last band is in. If a worker crashes, the pipe closes with `FenceAbandoned`.

#![forbid(unsafe_code)]

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, ExitCode};

use imagepipe_demos::{Colour, Result, bgra, hold, mix, report, run};
use imagepipe_sdk::{
    CollectionId, Connection, Constraints, Fence, ImageConstraints, ImageFormat, ImageId, LayerChanges, PixelFormat,
    SharedBytesMut, Time, Token, Usage,
};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
};

const SIDE: u32 = 440;
/// A worker for each.
const TINTS: [Colour; 4] = [[90.0, 220.0, 255.0], [120.0, 255.0, 180.0], [255.0, 210.0, 100.0], [255.0, 120.0, 170.0]];

fn main() -> ExitCode {
    match &std::env::args().collect::<Vec<_>>()[..] {
        [_, flag, band] if flag == "--worker" => report(band.parse().map_err(Into::into).and_then(work)),
        _ => run(coordinate),
    }
}

fn coordinate(frames: u32) -> Result {
    let pipe = Connection::connect()?;
    pipe.configure(&LayerChanges::default().name("workers").position((770, 90)).z(1))?;
    let token = pipe.allocate_shared_collection()?;
    let mut workers = Vec::new();
    for band in 0..TINTS.len() {
        let (ours, theirs) = UnixStream::pair()?;
        // Other users can read a command line, so the token goes in the environment. A worker exits with its socket.
        let mut worker = Command::new(std::env::current_exe()?);
        worker.args(["--worker", &band.to_string()]).env("TOKEN", pipe.duplicate_token(&token)?.as_str());
        worker.stdin(OwnedFd::from(theirs)).spawn()?;
        workers.push(ours);
    }
    pipe.add_buffer_collection(CollectionId(1), &pipe.duplicate_token(&token)?)?;
    let format = ImageConstraints::new(PixelFormat::XRGB8888).min_size(SIDE, SIDE).bytes_per_row_divisor(256);
    pipe.set_constraints(&token, &Constraints::default().image_formats([format]))?;
    let count = pipe.wait_for_buffers_allocated(&token)?.wait()?.buffers.len() as u32;
    for index in 0..count {
        pipe.add_image(ImageId(index + 1), CollectionId(1), index, &ImageFormat::new(SIDE, SIDE))?;
    }

    for number in 0..frames {
        let (mut acquire, mut release) = (Vec::new(), Vec::new());
        for worker in &workers {
            let ((drawn, for_acquire), (released, for_release)) = (Fence::pair()?, Fence::pair()?);
            send_job(worker, [drawn, released]).map_err(|error| format!("a worker is gone: {error}"))?;
            acquire.push(for_acquire);
            release.push(for_release);
        }
        let (acquire, release): (Vec<_>, Vec<_>) = (acquire.iter().collect(), release.iter().collect());
        pipe.present_image(ImageId(number % count + 1), Time::ASAP, &acquire, &release)?.wait()?;
    }
    hold(&pipe)
}

fn work(band: usize) -> Result {
    let connection = Connection::connect()?;
    let token = Token::from(std::env::var("TOKEN")?);
    let needs = Constraints::default().usage([Usage::CpuWrite]).min_buffer_count_for_shared_slack(1);
    connection.set_constraints(&token, &needs)?;
    let mut collection = connection.wait_for_buffers_allocated(&token)?.wait()?;
    let stride = collection.settings.image.ok_or("nobody chose a format")?.bytes_per_row as usize;

    let mut releases: Vec<Option<Fence>> = collection.buffers.iter().map(|_| None).collect();
    let mut number = 0;
    while let Some([drawn, released]) = receive_job()? {
        let index = number % releases.len();
        if let Some(last_use) = releases[index].replace(released) {
            connection.wait_for_fence(&last_use)?;
        }
        draw(&collection.buffers[index].view_mut()?, stride, band, number as f32 / 60.0);
        drawn.signal()?;
        number += 1;
    }
    Ok(())
}

/// One band of a Julia set.
fn draw(bytes: &SharedBytesMut, stride: usize, band: usize, seconds: f32) {
    let (side, rows) = (SIDE as usize, SIDE as usize / TINTS.len());
    let seed = (-0.77 + 0.02 * (seconds * 0.7).sin(), 0.165 + 0.03 * (seconds * 0.5).sin());
    for y in band * rows..(band + 1) * rows {
        bytes[y * stride..][..side * 4].fill_with(|x| {
            let (across, down) = (x as f32 / SIDE as f32 - 0.5, y as f32 / SIDE as f32 - 0.5);
            let (mut re, mut im, mut steps) = ((across - down) * 1.75, (across + down) * 1.75, 0.0);
            while steps < 96.0 && re * re + im * im < 64.0 {
                (re, im, steps) = (re * re - im * im + seed.0, 2.0 * re * im + seed.1, steps + 1.0);
            }
            let depth = (steps - (re * re + im * im).max(2.0).log2().log2()) / 48.0;
            let colour = mix(mix([12.0, 12.0, 36.0], TINTS[band], depth + 0.04), [255.0; 3], depth - 1.0);
            let on_edge = x < 2 || x >= side - 2 || y % rows == 0 || y % rows == rows - 1;
            bgra(if on_edge { TINTS[band] } else { colour }, 1.0)
        });
    }
}

/// A job is one byte, with the worker's ends of the frame's two fences.
fn send_job(worker: &UnixStream, fences: [Fence; 2]) -> Result {
    let fds = fences.each_ref().map(AsFd::as_fd);
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&fds));
    rustix::net::sendmsg(worker, &[IoSlice::new(&[0])], &mut control, SendFlags::NOSIGNAL)?;
    Ok(())
}

/// `None` once the coordinator has gone.
fn receive_job() -> Result<Option<[Fence; 2]>> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    rustix::net::recvmsg(std::io::stdin(), &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::CMSG_CLOEXEC)?;
    let Some(RecvAncillaryMessage::ScmRights(fds)) = control.drain().next() else { return Ok(None) };
    Ok(fds.map(Fence::from_fd).collect::<imagepipe_sdk::Result<Vec<_>>>()?.try_into().ok())
}
