//! Turns a present call into a present, or refuses it without losing a release fence.

use std::os::fd::AsRawFd;

use imagepipe_graphics::{Damage, Rect, Way};
use imagepipe_protocol::{Error, ErrorKind, MAX_FENCES, MemoryKind, PresentOptions, Region};

use super::groups::Groups;
use super::images::PipeImage;
use super::queue::{Pipe, Present};
use super::retirement::Release;
use crate::account::{Account, Resource};
use crate::config::{Limit, Limits};
use crate::fence::{AcquireFence, Fences, ReleaseFence, Waiter, check_count};
use crate::ids::Ticket;
use crate::request::PresentCall;
use crate::shared::Claim;

/// A present's damage is taken as this many rectangles at most, each the bounds of some that it gave in a row.
const MOST_DAMAGE_RECTS: usize = 256;

/// After an error, the call's release fences are still to be seen to, by [`release_fences_of_refused`].
pub fn admit(
    ticket: Ticket,
    call: &PresentCall<'_>,
    (pipe, account): (&Pipe, &Account),
    fences: &Fences,
    limits: &Limits,
) -> Result<(PipeImage, Vec<AcquireFence>), Error> {
    let image = pipe.images.image(call.image)?;
    // What the CPU can read was left out only for want of memory, and other buffers would fare no better.
    if let Some(Way::LeftOut(reason)) = image.image.way()
        && !image.image.is_cpu_readable()
    {
        let message = format!("{} can no longer be drawn: {reason}; negotiate new buffers", call.image);
        return Err(ErrorKind::InvalidImage.because(message));
    }
    let acquire_count = call.acquire.len() + call.extras.acquire_points.len();
    let release_count = call.release.len() + call.extras.release_points.len();
    check_count(acquire_count, "acquire")?;
    check_count(release_count, "release")?;
    pipe.check_present(call.time, limits)?;
    limits.check(Limit::Fences, account.held(Resource::Fences) + (acquire_count + release_count) as u64)?;

    let watch = fences.watch_for(Waiter::Present, ticket.client, account);
    let mut acquire = watch.all(&call.acquire, &call.extras.acquire_points)?;
    if acquire_count == 0 {
        for memory in image.image.memory().iter().filter(|memory| memory.kind() == MemoryKind::DmaBuf) {
            acquire.extend(watch.implicit(memory)?);
        }
    }
    if let Some(shared) = image.shared.as_ref().filter(|_| acquire.is_empty()) {
        shared.image().check_presentable()?;
    }
    Ok((image, acquire))
}

pub fn present(
    ticket: Ticket,
    call: PresentCall<'_>,
    (image, acquire): (PipeImage, Vec<AcquireFence>),
    fences: Vec<ReleaseFence>,
    groups: &mut Groups,
) -> Present {
    let PresentOptions { layer, damage, feedback, group, .. } = call.extras.options;
    let release = Release { claim: image.shared.clone().map(Claim::new), fences };
    let (damage, group) = (damage.map(to_damage), group.map(|group| groups.join(group)));
    Present { ticket, image, time: call.time, acquire, release, layer, damage, feedback, group }
}

fn to_damage(regions: Vec<Region>) -> Damage {
    let groups = regions.chunks(regions.len().div_ceil(MOST_DAMAGE_RECTS).max(1));
    groups.filter_map(|group| group.iter().copied().map(Rect::from).reduce(Rect::bounds)).collect()
}

/// All the good ones, and the first fault among the others.
pub fn release_fences(
    call: &PresentCall<'_>,
    fences: &Fences,
    account: &Account,
) -> (Vec<ReleaseFence>, Option<Error>) {
    let points = call.extras.release_points.iter();
    let all = (call.release.iter().map(|&fence| ReleaseFence::descriptor(fence, account)))
        .chain(points.map(|&point| ReleaseFence::point(point, fences.syncobjs(), account)));
    let mut fault = None;
    let good = all.filter_map(|fence| fence.map_err(|error| _ = fault.get_or_insert(error)).ok()).collect();
    (good, fault)
}

pub fn release_fences_of_refused(mut call: PresentCall<'_>, fences: &Fences, account: &Account) -> Vec<ReleaseFence> {
    // The lists have not been checked, and can name one descriptor thousands of times.
    call.release.sort_by_key(|fence| fence.fd.as_raw_fd());
    call.release.dedup_by_key(|fence| fence.fd.as_raw_fd());
    call.extras.release_points.truncate(4 * MAX_FENCES);
    release_fences(&call, fences, account).0
}
