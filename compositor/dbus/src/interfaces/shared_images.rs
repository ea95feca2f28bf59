use std::os::fd::AsFd;

use imagepipe_engine::{Engine, PipeCall, Request, SharingCall};
use imagepipe_protocol::wire::{AccessEnd, Dict};
use imagepipe_protocol::{Error, ImageId, Mailbox, SharedImageDescription, SyncToken};
use zbus::Fd;

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>) -> Result<Outcome, Error> {
    let mailbox = || call.arguments::<&str>().map(Mailbox::from);
    let mailboxes = || call.arguments::<Vec<&str>>().map(|all| all.into_iter().map(Mailbox::from).collect());
    let request = match call.member {
        "CreateSharedImage" => {
            let (description, existing): (Dict<'_>, Vec<Fd<'_>>) = call.arguments()?;
            let (description, existing) =
                (SharedImageDescription::from_dict(&description)?, existing.iter().map(AsFd::as_fd));
            return call.pass_on(engine, Request::Sharing(SharingCall::Create(description, existing.collect())));
        }
        "ImportSharedImage" => {
            let (mailbox, usage): (&str, Vec<&str>) = call.arguments()?;
            SharingCall::Import(mailbox.into(), usage.into_iter().map(str::parse).collect::<Result<_, _>>()?)
        }
        "ReleaseSharedImage" => SharingCall::Release(mailbox()?),
        "DestroySharedImage" => {
            let (mailbox, after): (&str, &str) = call.arguments()?;
            SharingCall::Destroy(mailbox.into(), (!after.is_empty()).then(|| after.into()))
        }
        "AddToPipe" => {
            let (image, mailbox): (u32, &str) = call.arguments()?;
            return call.pass_on(engine, Request::Pipe(PipeCall::AddSharedImage(ImageId(image), mailbox.into())));
        }
        "BeginAccess" => {
            let (mailbox, mode): (&str, &str) = call.arguments()?;
            SharingCall::BeginAccess(mailbox.into(), mode.parse()?)
        }
        "EndAccess" => {
            let (scope, fences, options): (u64, Vec<Fd<'_>>, Dict<'_>) = call.arguments()?;
            let request = SharingCall::EndAccess(scope, call.fences(&fences), AccessEnd::from_dict(&options)?);
            return call.pass_on(engine, Request::Sharing(request));
        }
        "GenSyncToken" => SharingCall::GenSyncToken(call.arguments()?),
        "VerifySyncTokens" => {
            SharingCall::VerifySyncTokens(call.arguments::<Vec<&str>>()?.into_iter().map(SyncToken::from).collect())
        }
        "WaitSyncToken" => SharingCall::WaitSyncToken(call.arguments::<&str>()?.into()),
        "LockSharedImage" => SharingCall::Lock(mailbox()?),
        "LockSharedImages" => SharingCall::LockMany(mailboxes()?),
        "UnlockSharedImages" => SharingCall::UnlockMany(mailboxes()?),
        "RenewSharedImage" => {
            let (mailbox, existing): (&str, Vec<Fd<'_>>) = call.arguments()?;
            let request = SharingCall::Renew(mailbox.into(), existing.iter().map(AsFd::as_fd).collect());
            return call.pass_on(engine, Request::Sharing(request));
        }
        "Trim" => SharingCall::Trim(call.arguments()?),
        _ => return Ok(call.unknown_method()),
    };
    call.pass_on(engine, Request::Sharing(request))
}
