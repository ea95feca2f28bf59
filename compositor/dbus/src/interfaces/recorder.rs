use imagepipe_engine::{ControlCall, Engine, Request};
use imagepipe_protocol::Error;
use imagepipe_protocol::wire::{Dict, Reader};

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let request = match call.member {
        "Start" => Reader::new(&call.arguments::<Dict<'_>>()?).read_all(|options| {
            Ok(ControlCall::StartRecording {
                output: options.optional("output")?.unwrap_or_default(),
                lossless: options.optional("lossless")?.unwrap_or(false),
                latched_only: options.optional("latched_only")?.unwrap_or(false),
            })
        })?,
        "NextFrame" => call.arguments().map(|()| ControlCall::NextFrame)?,
        "Stop" => call.arguments().map(|()| ControlCall::StopRecording)?,
        _ => return Ok(call.unknown_method()),
    };
    call.pass_on(engine, Request::Control(request))
}
