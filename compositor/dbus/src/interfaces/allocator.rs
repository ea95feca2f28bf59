use std::os::fd::AsFd;

use imagepipe_engine::{AllocatorCall, Engine, Request};
use imagepipe_protocol::wire::Dict;
use imagepipe_protocol::{Constraints, Error, Token};
use zbus::Fd;

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let token = || call.arguments::<&str>().map(Token::from);
    let mut serve = |request| call.pass_on(engine, Request::Allocator(request));
    match call.member {
        "AllocateSharedCollection" => call.arguments().and_then(|()| serve(AllocatorCall::StartCollection)),
        "DuplicateToken" => serve(AllocatorCall::DuplicateToken(token()?)),
        "SetConstraints" => {
            let (token, constraints): (&str, Dict<'_>) = call.arguments()?;
            serve(AllocatorCall::SetConstraints(token.into(), Constraints::from_dict(&constraints)?))
        }
        "WaitForBuffersAllocated" => serve(AllocatorCall::WaitForBuffers(token()?, None)),
        "GetBuffers" => {
            let (token, first): (&str, u32) = call.arguments()?;
            serve(AllocatorCall::WaitForBuffers(token.into(), Some(first)))
        }
        "CloseToken" => serve(AllocatorCall::CloseToken(token()?)),
        "ImportCollection" => {
            let buffers: Vec<Vec<Fd<'_>>> = call.arguments()?;
            let buffers = buffers.iter().map(|planes| planes.iter().map(AsFd::as_fd).collect()).collect();
            call.pass_on(engine, Request::Allocator(AllocatorCall::ImportCollection(buffers)))
        }
        _ => Ok(call.unknown_method()),
    }
}
