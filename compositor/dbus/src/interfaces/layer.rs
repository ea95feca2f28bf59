use imagepipe_engine::{Engine, PipeCall, Request};
use imagepipe_protocol::wire::Dict;
use imagepipe_protocol::{Error, LayerChanges};

use super::image_pipe;
use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let request = match call.member {
        "Configure" => PipeCall::Configure(LayerChanges::from_dict(&call.arguments::<Dict<'_>>()?)?),
        "Present" => return image_pipe::present(engine, call),
        "Flush" => call.arguments().map(|()| PipeCall::Flush)?,
        "GetTiming" => PipeCall::GetTiming(call.arguments()?),
        _ => return Ok(call.unknown_method()),
    };
    call.pass_on(engine, Request::Pipe(request))
}
