use imagepipe_engine::{Engine, PipeCall, PresentCall, Request};
use imagepipe_protocol::wire::{Dict, PresentExtras};
use imagepipe_protocol::{CollectionId, Error, ImageFormat, ImageId, Time};
use zbus::Fd;

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let request = match call.member {
        "AddBufferCollection" => {
            let (id, token): (u32, &str) = call.arguments()?;
            PipeCall::AddCollection(CollectionId(id), token.into())
        }
        "AddImage" => {
            let (id, collection, index, format): (u32, u32, u32, Dict<'_>) = call.arguments()?;
            PipeCall::AddImage(ImageId(id), CollectionId(collection), index, ImageFormat::from_dict(&format)?)
        }
        "RemoveImage" => PipeCall::RemoveImage(ImageId(call.arguments()?)),
        "RemoveBufferCollection" => PipeCall::RemoveCollection(CollectionId(call.arguments()?)),
        "PresentImage" => return present(engine, call),
        _ => return Ok(call.unknown_method()),
    };
    call.pass_on(engine, Request::Pipe(request))
}

/// Serves `PresentImage` or `Layer1.Present`.
pub fn present(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    decode_present(call, |present, fault| match fault {
        None => call.pass_on(engine, Request::Pipe(PipeCall::Present(present))),
        Some(error) => {
            engine.refuse_present(call.ticket.client, present);
            Err(error)
        }
    })?
}

/// Only sees to the release fences.
pub fn refuse_present(engine: &mut Engine, call: &Call<'_>) {
    let _ = decode_present(call, |present, _| engine.refuse_present(call.ticket.client, present));
}

/// If the options are at fault, `take` gets the error, and the present with nothing of them but its release points.
fn decode_present<T>(call: &Call<'_>, take: impl FnOnce(PresentCall<'_>, Option<Error>) -> T) -> Result<T, Error> {
    let (image, time, acquire, release, dict): (u32, u64, Vec<Fd<'_>>, Vec<Fd<'_>>, Dict<'_>) = match call.member {
        "Present" => call.arguments()?,
        _ => call.arguments().map(|(image, time, acquire, release)| (image, time, acquire, release, Dict::new()))?,
    };
    let (extras, fault) = match PresentExtras::from_dict(&dict) {
        Ok(extras) => (extras, None),
        Err(error) => (PresentExtras::release_points_only(&dict), Some(error)),
    };
    let (acquire, release) = (call.fences(&acquire), call.fences(&release));
    Ok(take(PresentCall { image: ImageId(image), time: Time::from_nanos(time), acquire, release, extras }, fault))
}
