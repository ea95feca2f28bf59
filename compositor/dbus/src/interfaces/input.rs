use imagepipe_engine::{Engine, PipeCall, Request};
use imagepipe_protocol::{Cursor, Error};

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    match call.member {
        "SetCursor" => call.pass_on(engine, Request::Pipe(PipeCall::SetCursor(Cursor::from_wire(call.arguments()?)?))),
        _ => Ok(call.unknown_method()),
    }
}
