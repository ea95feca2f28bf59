use imagepipe_engine::{ControlCall, Engine, Request};
use imagepipe_protocol::wire::{Dict, Reader};
use imagepipe_protocol::{Error, Input, OutputChanges};

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let request = match call.member {
        "Connect" => {
            let options: Dict<'_> = call.arguments()?;
            let restricted = Reader::new(&options).read_all(|options| options.optional("restricted"))?;
            return Ok(Outcome::Connect { restricted: restricted.unwrap_or(false) });
        }
        "Capture" => ControlCall::Capture(call.arguments()?),
        "Inject" => {
            let (input, output) = Input::from_injection(&call.arguments()?)?;
            ControlCall::Inject(input, output)
        }
        "ConfigureOutput" => {
            let (output, changes): (&str, Dict<'_>) = call.arguments()?;
            ControlCall::ConfigureOutput(output, OutputChanges::from_dict(&changes)?)
        }
        "Step" => ControlCall::Step(call.arguments()?),
        "Status" => call.arguments().map(|()| ControlCall::Status)?,
        _ => return Ok(call.unknown_method()),
    };
    call.pass_on(engine, Request::Control(request))
}
