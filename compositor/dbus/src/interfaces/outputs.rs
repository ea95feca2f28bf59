use imagepipe_engine::{Engine, OutputsCall, Request};
use imagepipe_protocol::Error;

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let request = match call.member {
        "ListOutputs" => call.arguments().map(|()| OutputsCall::List)?,
        "WatchOutputs" => OutputsCall::Watch(call.arguments()?),
        _ => return Ok(call.unknown_method()),
    };
    call.pass_on(engine, Request::Outputs(request))
}
