use std::fmt::Debug;
use std::os::fd::AsFd;
use std::process::{Command, Output};
pub use std::time::Duration;

pub use imagepipe_sdk::*;
pub use imagepipe_tests_support::*;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// 10⁹ / 60, rounded.
pub const INTERVAL: Duration = Duration::from_nanos(16_666_667);

/// The time of a 60 Hz refresh on a virtual clock.
pub fn refresh(number: u32) -> Time {
    Time::from_nanos(0) + INTERVAL * number
}

/// One 64x48 output.
pub fn small() -> Launcher {
    launcher().output("64x48@60")
}

pub fn on_clock(clock: Clock) -> Compositor {
    Compositor::with(small().clock(clock))
}

/// A second output, `HEADLESS-2`, is known but switched off.
pub fn with_an_output_off() -> Compositor {
    Compositor::with(small().output("8x8").config("[[output]]\nname = \"HEADLESS-2\"\noff = true\n"))
}

pub fn with_vulkan() -> Compositor {
    Compositor::with(small().renderer(Renderer::Vulkan))
}

/// Images that fill the small output.
pub fn screens<const N: usize>(pipe: &Pipe, colours: [Rgb; N]) -> [ImageId; N] {
    colours.map(|colour| pipe.solid(64, 48, colour).id)
}

pub fn layer() -> LayerChanges {
    LayerChanges::default()
}

pub fn options() -> PresentOptions {
    PresentOptions::default()
}

pub fn xrgb(width: u32, height: u32) -> ImageFormat {
    ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888)
}

pub fn fence() -> Fence {
    Fence::new().unwrap()
}

/// A present with a release fence of its own.
pub struct Presented {
    pub reply: Pending<PresentationInfo>,
    pub release: Fence,
}

#[track_caller]
pub fn present(pipe: &Connection, image: ImageId, time: Time, acquire: &[&Fence]) -> Presented {
    let release = fence();
    Presented { reply: pipe.present_image(image, time, acquire, &[&release]).unwrap(), release }
}

impl Presented {
    /// The time in its reply, if that has come.
    #[track_caller]
    pub fn answered(&self) -> Option<Time> {
        self.reply.try_wait().unwrap().map(|info| info.time)
    }

    pub fn released(&self) -> bool {
        self.release.is_signalled().unwrap()
    }

    #[track_caller]
    pub fn wait_for_release(&self) {
        assert!(self.release.wait(PATIENCE).unwrap(), "the release fence was never signalled");
    }
}

/// How often an eventfd was signalled. This resets it.
pub fn signal_count(fence: &Fence) -> u64 {
    let mut count = [0; 8];
    rustix::io::read(fence, &mut count).map_or(0, |_| u64::from_ne_bytes(count))
}

pub fn is_readable_within(fd: impl AsFd, timeout: Duration) -> bool {
    poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&Timespec::try_from(timeout).unwrap())).unwrap() == 1
}

#[track_caller]
fn assert_reason(error: &ProtocolError, kind: ErrorKind, words: &[&str]) {
    assert_eq!(error.kind, kind, "{error}");
    assert!(!error.message.is_empty());
    for word in words {
        assert!(error.message.contains(word), "the message does not mention {word:?}: {error}");
    }
}

/// The call got this error, whose message has these words, and the connection carries on.
#[track_caller]
pub fn assert_refused<T: Debug>(result: Result<T>, kind: ErrorKind, words: &[&str]) {
    let Err(Error::Refused(error)) = &result else { panic!("expected only a reply of {kind:?}, but got {result:?}") };
    assert_reason(error, kind, words);
}

/// The call got this error, whose message has these words, and the pipe closed.
#[track_caller]
pub fn assert_closed<T: Debug>(result: Result<T>, kind: ErrorKind, words: &[&str]) {
    let Err(Error::Closed(error)) = &result else { panic!("expected a pipe closed by {kind:?}, but got {result:?}") };
    assert_reason(error, kind, words);
}

/// Black, but for one rectangle.
#[track_caller]
pub fn assert_rectangle(capture: &Capture, (left, top, width, height): (u32, u32, u32, u32), colour: Rgb) {
    let inside = |x, y| (left..left + width).contains(&x) && (top..top + height).contains(&y);
    assert_picture(capture, 0, |x, y| if inside(x, y) { colour } else { BLACK });
}

/// Runs a command that must succeed, and returns what it printed.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?} ended with {status}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// Runs a command that must fail without panicking, and returns its complaint.
#[track_caller]
pub fn complaint_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code().is_some_and(|code| code != 0), "{command:?} ended with {}", output.status);
    assert!(!complaint.contains("panicked"), "{complaint}");
    complaint
}
