//! The thread that owns the seat and the display device.

use std::os::fd::{AsFd, BorrowedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Weak;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use imagepipe_graphics::{BackendEvent, EventSender};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tracing::{error, info};

use crate::devices::Choice;
use crate::displays::Displays;
use crate::kernel::KernelCard;
use crate::mailbox::{Mailbox, Message};
use crate::node::Node;
use crate::options::Options;
use crate::output::Context;
use crate::session::{Session, SessionEvent};

/// A thread that is stuck in the driver must not keep the compositor from exiting.
const STOP_PATIENCE: Duration = Duration::from_secs(5);

/// How long a switch of VT waits for producers' buffers to come off the planes.
const SWITCH_PATIENCE: Duration = Duration::from_millis(250);

/// Dropping it waits for the thread to give the display back, but not for ever.
pub struct KmsThread {
    mailbox: Mailbox,
    /// Its sender goes when the thread has let go of everything.
    running: Receiver<()>,
}

impl KmsThread {
    /// Returns once the thread has the device. libseat's objects cannot move between threads, so it opens them itself.
    pub fn spawn(choice: Choice, options: Options) -> Result<(Self, Weak<Node>), String> {
        let (mailbox, inbox) = Mailbox::new().map_err(|error| error.to_string())?;
        let (opened, outcome) = crossbeam_channel::bounded(1);
        let own_mailbox = mailbox.clone();
        let body = move || {
            block_signals();
            let (mut session, card) = match open(&choice, &options) {
                Ok(taken) => taken,
                Err(problem) => return drop(opened.send(Err(problem))),
            };
            let _ = opened.send(Ok(card.node()));
            let Ok(Message::Start(render, events)) = inbox.recv() else { return };
            let (card, direct_scanout) = (Rc::new(card), options.direct_scanout);
            let bell = own_mailbox.bell.clone();
            let context =
                Context { card: card.clone(), render, events: events.clone(), mailbox: own_mailbox, direct_scanout };
            let serve =
                || serve(Displays::new(context, options), &mut session, [bell.as_fd(), card.as_fd()], &inbox, &events);
            // Without this thread nobody answers the seat, and the user would be trapped on a frozen screen.
            let result = catch_unwind(AssertUnwindSafe(serve)).unwrap_or(Err("the KMS thread panicked".into()));
            if let Err(problem) = result {
                events(BackendEvent::Fatal(problem));
            }
        };
        let this = Self::run(mailbox, body)?;
        Ok((this, outcome.recv().map_err(|_| "the KMS thread ended at its start")??))
    }

    fn run(mailbox: Mailbox, body: impl FnOnce() + Send + 'static) -> Result<Self, String> {
        let (alive, running) = crossbeam_channel::bounded(0);
        let body = move || {
            body();
            drop(alive);
        };
        std::thread::Builder::new().name("kms".into()).spawn(body).map_err(|error| error.to_string())?;
        Ok(Self { mailbox, running })
    }

    pub fn mailbox(&self) -> &Mailbox {
        &self.mailbox
    }
}

impl Drop for KmsThread {
    fn drop(&mut self) {
        self.mailbox.send(Message::Stop);
        if self.running.recv_timeout(STOP_PATIENCE) == Err(RecvTimeoutError::Timeout) {
            error!("the display's driver does not answer, so the console may not come back");
        }
    }
}

/// Leaves signals to the event loop, whenever that starts to listen for them.
fn block_signals() {
    let mut all = std::mem::MaybeUninit::uninit();
    // SAFETY: `sigfillset` initialises the set before `pthread_sigmask` reads it.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), std::ptr::null_mut());
    }
}

fn open(choice: &Choice, options: &Options) -> Result<(Session, KernelCard), String> {
    let (session, fd) = Session::open(&choice.display.node, &options.input_devices)?;
    let card = KernelCard::new(fd, choice.render.clone(), &options.quirks)
        .map_err(|error| format!("{} cannot be used: {error}", choice.display.node.display()))?;
    info!("showing on {}", choice.display);
    Ok((session, card))
}

fn serve(
    mut displays: Displays,
    session: &mut Session,
    [bell, card]: [BorrowedFd<'_>; 2],
    inbox: &Receiver<Message>,
    events: &EventSender,
) -> Result<(), String> {
    displays.set_active(true);
    let (mut session_readable, mut switch) = (true, None);
    loop {
        while session_readable && let Some(event) = session.next_event()? {
            match event {
                SessionEvent::Resumed => displays.set_active(true),
                SessionEvent::Pausing => displays.set_active(false),
                SessionEvent::Hotplug => displays.rescan(),
                SessionEvent::Input(event) => events(BackendEvent::Input(event)),
                SessionEvent::Woke => displays.woke(),
                SessionEvent::SwitchWanted(vt) => {
                    displays.clear_planes();
                    switch = Some((vt, imagepipe_os::now() + SWITCH_PATIENCE));
                }
            }
        }
        let _ = rustix::io::read(bell, &mut [0; 8]);
        for message in inbox.try_iter() {
            match message {
                Message::Submit { output, frame, at } => displays.submit(&output, frame, at),
                Message::Configure(output, change) => displays.configure(&output, change),
                Message::Drawn(drawn) => displays.drawn(drawn),
                Message::Start(..) => {}
                Message::Stop => return Ok(()),
            }
        }
        displays.advance();
        if let Some((vt, _)) = switch.take_if(|(_, latest)| !displays.scans_out() || *latest <= imagepipe_os::now()) {
            session.switch_to(vt);
            // libseat queues the events that arrive during a request.
            session_readable = true;
            continue;
        }

        let watched = |fd| PollFd::from_borrowed_fd(fd, PollFlags::IN);
        let mut fds: Vec<_> = session.fds().map(watched).collect();
        let session_fds = fds.len();
        fds.extend([bell, card].into_iter().chain(displays.fences()).map(watched));
        let deadline = displays.deadline().into_iter().chain(switch.map(|(_, latest)| latest)).min();
        let timeout = deadline.and_then(|time| Timespec::try_from(time.since(imagepipe_os::now())).ok());
        match poll(&mut fds, timeout.as_ref()) {
            Ok(_) | Err(rustix::io::Errno::INTR) => {}
            Err(error) => return Err(format!("cannot wait for the display: {error}")),
        }
        session_readable = fds[..session_fds].iter().any(|fd| !fd.revents().is_empty());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropping_waits_for_a_thread_that_stops_but_not_for_one_that_is_stuck() {
        for is_stuck in [false, true] {
            let (mailbox, inbox) = Mailbox::new().unwrap();
            let ((_driver, stuck), (done, finished)) =
                (crossbeam_channel::bounded::<()>(0), crossbeam_channel::bounded(1));
            let body = move || {
                assert!(matches!(inbox.recv(), Ok(Message::Stop)));
                let _ = is_stuck && stuck.recv().is_ok();
                let _ = done.send(());
            };
            drop(KmsThread::run(mailbox, body).unwrap());
            assert_eq!(finished.is_empty(), is_stuck);
        }
    }
}
