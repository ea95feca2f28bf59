//! The engine, driven directly: calls from three clients, with fences signalled, connections dropped, screens unplugged
//! and a mouse moved in between.

mod bystander;
mod driver;
mod play;

use imagepipe_engine::{ClientId, ControlCall, PipeCall, Request};

use self::bystander::Bystander;
use self::driver::{Driver, Owed};
use self::play::Play;
use crate::values::Values;

/// Returns how many presents were answered before the end, the bystander's one included.
pub fn check(input: &[u8]) -> usize {
    let mut values = Values::new(input);
    let mut driver = Driver::new(&mut values);
    let bystander = Bystander::new(&mut driver);
    let (actors, fences) = Play::run(values, &mut driver);
    let latched = driver.latched;

    // Whoever stops recording and flushes is soon owed nothing. Those that a lossless recorder holds up just go.
    for &id in &actors {
        driver.call(id, Request::Control(ControlCall::StopRecording));
        driver.call(id, Request::Pipe(PipeCall::Flush));
        driver.run_until(|driver| !is_owed(driver, id));
        if !driver.may_call(id) || !driver.may_call(bystander.id) {
            driver.disconnect(id, None);
        }
    }
    if actors.iter().any(|&id| is_owed(&driver, id)) {
        bystander.let_time_pass(&mut driver);
    }
    for id in actors {
        assert!(!is_owed(&driver, id), "an answer or feedback never came");
        driver.disconnect(id, None);
    }
    bystander.leave(&mut driver);
    driver.finish(fences);
    latched
}

fn is_owed(driver: &Driver, id: ClientId) -> bool {
    let client = driver.clients.get(&id);
    client.is_some_and(|client| {
        client.owed.values().any(|&owed| owed != Owed::Waiter) || !client.owed_feedback.is_empty()
    })
}
