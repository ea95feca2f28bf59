//! A pipe that shows a small square throughout, and that nothing the others do may disturb.

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use imagepipe_engine::{AllocatorCall, Answer, ClientId, ControlCall, Offered, PipeCall, PresentCall, Request};
use imagepipe_os::descriptor::Kind;
use imagepipe_protocol::wire::PresentExtras;
use imagepipe_protocol::{
    CollectionId, Color, ImageFormat, ImageId, Input, LayerChanges, OutputChanges, PixelFormat, Rotation, Time,
};

use super::driver::Driver;
use crate::fences::{Fence, new_eventfd, take_signals};
use crate::rig::{GREY, memory};

const SIDE: u32 = 4;
/// Longer than any picture lingers.
const LATER: Duration = Duration::from_secs(61);

pub struct Bystander {
    pub id: ClientId,
    release: Fence,
}

/// With a collection of the same id, made of `memory`.
pub fn add_image(driver: &mut Driver, id: ClientId, number: u32, memory: &OwnedFd, format: ImageFormat) {
    let import = AllocatorCall::ImportCollection(vec![vec![memory.as_fd()]]);
    let Some(Answer::Token(token)) = driver.ask(id, Request::Allocator(import)) else { return };
    driver.call(id, Request::Pipe(PipeCall::AddCollection(CollectionId(number), token)));
    driver.call(id, Request::Pipe(PipeCall::AddImage(ImageId(number), CollectionId(number), 0, format)));
}

impl Bystander {
    pub fn new(driver: &mut Driver) -> Self {
        let this = Self { id: driver.connect(1, false), release: (new_eventfd(), Kind::EventFd) };
        add_image(driver, this.id, 1, &memory(), ImageFormat::new(SIDE, SIDE).pixel_format(PixelFormat::XRGB8888));
        driver.call(this.id, Request::Pipe(PipeCall::Configure(LayerChanges::default().position((0, 0)))));
        this.present(driver, Time::ASAP, vec![Offered { fd: this.release.0.as_fd(), kind: Kind::EventFd }]);
        this
    }

    fn present(&self, driver: &mut Driver, time: Time, release: Vec<Offered<'_>>) {
        let mut extras = PresentExtras::default();
        extras.options.damage = Some(Vec::new());
        let present = PresentCall { image: ImageId(1), time, acquire: Vec::new(), release, extras };
        driver.call(self.id, Request::Pipe(PipeCall::Present(present)));
    }

    fn control(&self, driver: &mut Driver, call: ControlCall<'_>) -> Option<Answer> {
        driver.ask(self.id, Request::Control(call))
    }

    /// Presents again, and brings either clock that far.
    pub fn let_time_pass(&self, driver: &mut Driver) {
        let Some(Answer::Timing(timing)) = driver.ask(self.id, Request::Pipe(PipeCall::GetTiming(0))) else {
            panic!("the bystander is not served");
        };
        self.present(driver, timing.now + LATER, Vec::new());
        self.control(driver, ControlCall::Step(2 * LATER.div_duration_f64(timing.interval) as u32));
        driver.settle();
        assert!(driver.clients[&self.id].owed.is_empty(), "the bystander's presents wait");
    }

    /// For when the others have gone: nothing of theirs is left on the screen, and its own picture is whole.
    pub fn leave(self, driver: &mut Driver) {
        driver.settle();
        driver.tell(driver.rig.display.plug([true; 2]));
        let plain = OutputChanges::default().power(true).mirror("").rotation(Rotation::None).background(Color([0; 3]));
        self.control(driver, ControlCall::ConfigureOutput("", plain)).expect("the first output can be changed");
        // A touch hides the cursor.
        self.control(driver, ControlCall::Inject(Input::TouchDown { id: 0, position: (0.0, 0.0) }, String::new()));
        self.let_time_pass(driver);
        let Some(Answer::Captured(capture)) = self.control(driver, ControlCall::Capture("")) else {
            panic!("the bystander got no capture");
        };
        let (width, mut bytes) = (capture.size.width, vec![0; (capture.size.width * capture.size.height * 4) as usize]);
        rustix::io::pread(&capture.pixels, &mut bytes, 0).expect("reading");
        let wrong = (0..).zip(bytes.as_chunks().0).find(|&(at, pixel)| {
            let level = if at % width < SIDE && at / width < SIDE { GREY } else { 0 };
            *pixel != [level, level, level, 255]
        });
        assert_eq!(wrong, None, "the screen must show the bystander alone");
        assert_eq!(driver.clients[&self.id].signals, 0, "the bystander was told what it never asked for");
        assert_eq!(take_signals(&self.release), 0, "the bystander's image was released while on screen");
        driver.disconnect(self.id, None);
    }
}
