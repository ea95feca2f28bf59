//! Notices a call into the driver that never returns, at a time when no frame is waiting that would give it away.

use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use imagepipe_graphics::{BackendEvent, EventSender};

/// Ends the compositor unless it is dropped in time.
pub struct Alarm {
    _cancel: Sender<()>,
}

impl Alarm {
    pub fn set(after: Duration, events: &EventSender) -> Self {
        let ((_cancel, cancelled), events) = (crossbeam_channel::bounded(0), events.clone());
        let wait = move || {
            if cancelled.recv_timeout(after) == Err(RecvTimeoutError::Timeout) {
                events(BackendEvent::Fatal(format!("the display's driver has not answered for {after:?}")));
            }
        };
        // Lighting a screen unwatched is better than not lighting it.
        let _ = std::thread::Builder::new().name("kms-alarm".into()).spawn(wait);
        Self { _cancel }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn it_goes_off_only_while_it_is_held() {
        for (after, held) in [(Duration::from_millis(1), true), (Duration::from_secs(3600), false)] {
            let (sender, events) = crossbeam_channel::unbounded();
            let send: EventSender = Arc::new(move |event| drop(sender.send(event)));
            let _alarm = Some(Alarm::set(after, &send)).filter(|_| held);
            drop(send);
            assert_eq!(matches!(events.recv(), Ok(BackendEvent::Fatal(_))), held);
        }
    }
}
