//! Images of one colour, and a look at what the compositor thinks of them.

// The guest's tests use only part of it.
#![allow(dead_code, unused_imports)]

use std::fmt::Debug;
use std::io::Write;
use std::process::Stdio;

pub use imagepipe_protocol::wire::SHARED_IMAGES;
pub use imagepipe_sdk::AccessMode::{Read as READ, Write as WRITE};
pub use imagepipe_sdk::*;
pub use imagepipe_tests_support::*;
use rustix::process::Signal;
pub use serde_json::{Value, json};

/// Of each image that [`create`] makes.
pub const SIZE: u64 = 64 * 48 * 4;
pub const CPU: [Usage; 2] = [Usage::CpuRead, Usage::CpuWrite];

/// A compositor that is deaf to this machine's memory pressure. `config` continues the section `[discardable]`.
pub fn calm(config: &str) -> Launcher {
    launcher().output("64x48@60").config(format!("[discardable]\npressure_file = \"/nonexistent\"\n{config}\n"))
}

pub fn start() -> Compositor {
    Compositor::with(calm(""))
}

pub fn format(width: u32, height: u32) -> ImageFormat {
    ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888)
}

pub fn description() -> SharedImageDescription {
    SharedImageDescription::new(format(64, 48), CPU)
}

#[track_caller]
pub fn create(connection: &Connection) -> SharedImage {
    connection.create_shared_image(&description()).unwrap()
}

#[track_caller]
pub fn painted(connection: &Connection, colour: Rgb) -> SharedImage {
    let image = create(connection);
    paint(&image, colour, &[]);
    image
}

/// Painted, and then unlocked.
#[track_caller]
pub fn discardable(connection: &Connection, colour: Rgb) -> SharedImage {
    let image = painted(connection, colour);
    drop(image.lock().unwrap());
    image
}

#[track_caller]
pub fn import(connection: &Connection, image: &SharedImage) -> SharedImage {
    connection.import_shared_image(image.mailbox(), &[]).unwrap()
}

#[track_caller]
pub fn paint(image: &SharedImage, [red, green, blue]: Rgb, fences: &[&Fence]) {
    let mut scope = image.begin_access(WRITE).unwrap();
    scope.pixels_mut().unwrap().fill(|_, _| [blue, green, red, 255]);
    scope.end(fences).unwrap();
}

/// The colour that every pixel has.
#[track_caller]
pub fn colour_of(image: &SharedImage) -> Rgb {
    let scope = image.begin_access(READ).unwrap();
    let pixels = scope.pixels().unwrap();
    let bytes: Vec<u8> = pixels.rows(0).flat_map(|row| row.to_vec()).collect();
    let mut all = bytes.chunks(4).map(|pixel| [pixel[2], pixel[1], pixel[0]]);
    let first = all.next().unwrap();
    assert!(all.all(|pixel| pixel == first), "the image has more than one colour");
    first
}

/// Adds it to the pipe, and presents it as soon as possible.
#[track_caller]
pub fn show(pipe: &Connection, id: u32, image: &SharedImage, release: &[&Fence]) -> Pending<PresentationInfo> {
    pipe.add_shared_image(ImageId(id), image.mailbox()).unwrap();
    let present = pipe.present_image(ImageId(id), Time::ASAP, &[], release).unwrap();
    pipe.round_trip().unwrap();
    present
}

/// The call got this error, and the connection carries on.
#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T>, kind: ErrorKind) {
    assert!(matches!(&result, Err(Error::Refused(error)) if error.kind == kind), "{result:?} is not {kind:?}");
}

#[track_caller]
pub fn assert_closed<T: Debug>(result: Result<T>, kind: ErrorKind, word: &str) {
    let matches = matches!(&result, Err(Error::Closed(error)) if error.kind == kind && error.message.contains(word));
    assert!(matches, "{result:?} did not close the pipe with {kind:?} and {word:?}");
}

pub fn sharing(compositor: &Compositor) -> Value {
    compositor.status()["shared_images"].take()
}

/// The status of the oldest living image.
pub fn oldest(compositor: &Compositor) -> Value {
    sharing(compositor)["images"][0].take()
}

/// The `state` of each living image, from the oldest.
pub fn states(compositor: &Compositor) -> Vec<String> {
    let status = sharing(compositor);
    status["images"].as_array().unwrap().iter().map(|image| image["state"].as_str().unwrap().to_owned()).collect()
}

/// The bytes that the kernel has allocated for the image's memfd.
pub fn resident_bytes(image: &SharedImage) -> u64 {
    rustix::fs::fstat(&image.descriptors()[0]).unwrap().st_blocks as u64 * 512
}

/// Runs `during` while the compositor is stopped, so that any round trip in it would time out.
pub fn frozen<T>(compositor: &Compositor, during: impl FnOnce() -> T) -> T {
    compositor.signal(Signal::STOP);
    let stat = format!("/proc/{}/stat", compositor.pid());
    eventually("the compositor stops", || std::fs::read_to_string(&stat).unwrap().contains(") T "));
    let result = during();
    compositor.signal(Signal::CONT);
    result
}

/// A client in another process, which `actor.rs` describes. Dropping it is SIGKILL.
pub struct Actor(Running);

impl Actor {
    pub fn start(compositor: &Compositor, commands: &[&str]) -> Self {
        let mut actor = Self(Running::spawn(compositor.command("shared-image-actor").stdin(Stdio::piped())));
        commands.iter().for_each(|command| drop(actor.tell(command)));
        actor
    }

    /// One that has imported the images and then obeyed the commands.
    pub fn holding(compositor: &Compositor, images: &[&SharedImage], commands: &[&str]) -> Self {
        let imports: Vec<String> = images.iter().map(|image| format!("import {}", image.mailbox())).collect();
        Self::start(compositor, &imports.iter().map(String::as_str).chain(commands.iter().copied()).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn tell(&mut self, command: &str) -> String {
        writeln!(self.0.child.stdin.as_mut().unwrap(), "{command}").unwrap();
        self.0.next_line()
    }

    /// Returns once the compositor has noticed.
    pub fn kill(self, compositor: &Compositor) {
        let connections = || compositor.status()["counters"]["connections"].as_u64().unwrap();
        let before = connections();
        drop(self);
        eventually("the compositor notices the death", || connections() < before);
    }
}
