//! Negotiation between connections, and imported memory.

use std::os::fd::OwnedFd;

use rustix::fs::{MemfdFlags, ftruncate, memfd_create};

use crate::common::*;

fn any() -> Constraints {
    Constraints::default()
}

fn formats<const N: usize>(formats: [ImageConstraints; N]) -> Constraints {
    any().image_formats(formats)
}

fn sized(format: PixelFormat) -> ImageConstraints {
    ImageConstraints::new(format).min_size(16, 16)
}

fn xr24() -> ImageConstraints {
    sized(PixelFormat::XRGB8888)
}

/// Gives each participant a connection, and has them speak last to first. Returns what each got.
fn negotiate_all(compositor: &Compositor, with_pipe: bool, demands: &[Constraints]) -> Vec<Result<Collection>> {
    let connections: Vec<_> = demands.iter().map(|_| compositor.connect()).collect();
    let mut tokens = vec![connections[0].allocate_shared_collection().unwrap()];
    let duplicate = |token: &Token| connections[0].duplicate_token(token).unwrap();
    tokens.extend((1..demands.len()).map(|_| duplicate(&tokens[0])).collect::<Vec<_>>());
    if with_pipe {
        connections[0].add_buffer_collection(CollectionId(1), &duplicate(&tokens[0])).unwrap();
    }
    let mut waits = Vec::new();
    for ((connection, token), constraints) in connections.iter().zip(&tokens).zip(demands).rev() {
        connection.set_constraints(token, constraints).unwrap();
        waits.push(connection.wait_for_buffers_allocated(token).unwrap());
    }
    waits.iter().rev().map(Pending::wait).collect()
}

fn negotiate(compositor: &Compositor, demands: &[Constraints]) -> Collection {
    negotiate_all(compositor, true, demands).remove(0).unwrap()
}

/// One participant that has spoken and waits, and a token that has not been spent.
fn waiting_for_one(waiter: &Connection, owner: &Connection) -> (Pending<Collection>, Token) {
    let unspent = owner.allocate_shared_collection().unwrap();
    let token = owner.duplicate_token(&unspent).unwrap();
    waiter.set_constraints(&token, &formats([xr24()])).unwrap();
    let wait = waiter.wait_for_buffers_allocated(&token).unwrap();
    waiter.round_trip().unwrap();
    assert!(wait.try_wait().unwrap().is_none());
    (wait, unspent)
}

#[test]
fn participants_share_zeroed_memory_that_outlives_the_compositor() {
    let mut compositor = Compositor::start();
    let demands = [formats([xr24()]).usage([Usage::CpuWrite]), any().usage([Usage::CpuRead])];
    let mut got = negotiate_all(&compositor, true, &demands).into_iter().map(Result::unwrap);
    let (mut writer, reader) = (got.next().unwrap(), got.next().unwrap());
    assert_eq!(writer.settings, reader.settings);
    compositor.terminate();
    for (index, (to, from)) in (1..).zip(writer.buffers.iter_mut().zip(&reader.buffers)) {
        assert!(
            from.size() >= reader.settings.size_bytes && from.view().unwrap().to_vec().iter().all(|&byte| byte == 0)
        );
        to.view_mut().unwrap().fill(index);
        assert!(from.view().unwrap().to_vec().iter().all(|&byte| byte == index));
    }
}

#[test]
fn a_participant_that_only_reads_cannot_write() {
    let compositor = Compositor::start();
    let writer = formats([xr24()]).usage([Usage::CpuWrite]).memory([MemoryKind::Memfd]);
    let mut reader = negotiate(&compositor, &[any().usage([Usage::CpuRead]), writer]);
    assert!(matches!(reader.buffers[0].view_mut().map(drop), Err(Error::InvalidInput(_))));
    assert!(rustix::io::write(&reader.buffers[0], &[1]).is_err());
}

#[test]
fn the_count_is_camping_plus_slack_raised_to_the_minimums() {
    let compositor = Compositor::start();
    let needs = |camping, dedicated, shared| {
        formats([xr24()])
            .min_buffer_count_for_camping(camping)
            .min_buffer_count_for_dedicated_slack(dedicated)
            .min_buffer_count_for_shared_slack(shared)
    };
    for (with_pipe, demands, count) in [
        (false, vec![needs(0, 0, 0)], 1),
        (true, vec![needs(0, 0, 0)], 2),
        (true, vec![needs(1, 2, 3), needs(4, 1, 2)], 2 + 5 + 3 + 3),
        (true, vec![needs(1, 0, 0).min_buffer_count(5), any().min_buffer_count(7).max_buffer_count(7)], 7),
    ] {
        for collection in negotiate_all(&compositor, with_pipe, &demands) {
            assert_eq!(collection.unwrap().buffers.len(), count, "{demands:?}");
        }
    }
}

#[test]
fn sizes_take_the_largest_demand_and_the_least_common_multiple() {
    let compositor = Compositor::start();
    let nv12 = ImageConstraints::new(PixelFormat::NV12);
    let first = nv12.clone().min_size(50, 10).coded_width_divisor(4).coded_height_divisor(2).bytes_per_row_divisor(16);
    let second = nv12.min_size(20, 20).required_max_coded_height(33).coded_width_divisor(6).bytes_per_row_divisor(24);
    let demands = [formats([first]).memory([MemoryKind::Memfd]), formats([second])];
    let settings = negotiate_all(&compositor, false, &demands).remove(0).unwrap().settings;
    let image = settings.image.unwrap();
    assert_eq!((image.coded_width, image.coded_height, image.bytes_per_row), (60, 34, 96));
    assert_eq!((image.pixel_format, image.modifier), (PixelFormat::NV12, Modifier::LINEAR));
    assert_eq!(image.planes, [Plane { offset: 0, stride: 96 }, Plane { offset: 96 * 34, stride: 96 }]);
    assert_eq!(settings.memory, MemoryKind::Memfd);
    assert!(settings.size_bytes >= 96 * 51);
}

#[test]
fn the_first_feasible_format_of_the_first_list_wins() {
    let compositor = Compositor::start();
    let [yuyv, nv12, rgb565] = [PixelFormat::YUYV, PixelFormat::NV12, PixelFormat::RGB565].map(sized);
    let earlier = formats([yuyv, xr24(), nv12.clone(), rgb565.clone()]);
    let later = formats([rgb565, nv12, ImageConstraints::new(PixelFormat::XRGB8888).max_coded_width(8)]);
    let image = negotiate(&compositor, &[any(), earlier, later]).settings.image.unwrap();
    assert_eq!(image.pixel_format, PixelFormat::NV12);
}

#[test]
fn colour_spaces_and_modifiers_intersect() {
    let compositor = Compositor::start();
    let nv12 = |spaces: [ColorSpace; 2]| sized(PixelFormat::NV12).color_spaces(spaces);
    let first = nv12([ColorSpace::Rec601, ColorSpace::Rec709]).modifiers([Modifier(5), Modifier::LINEAR]);
    let second = nv12([ColorSpace::Rec2020, ColorSpace::Rec709]);
    let image = negotiate(&compositor, &[formats([first]), formats([second])]).settings.image.unwrap();
    assert_eq!((image.color_spaces, image.modifier), (vec![ColorSpace::Rec709], Modifier::LINEAR));
}

#[test]
fn buffers_need_no_image_format() {
    let compositor = Compositor::start();
    let collection = negotiate(&compositor, &[any().min_size_bytes(5000), any().min_size_bytes(70_000)]);
    assert_eq!(collection.settings.image, None);
    assert!(collection.settings.size_bytes >= 70_000 && collection.buffers[0].size() >= 70_000);
}

#[test]
fn every_waiter_hears_which_keys_conflict() {
    let compositor = Compositor::start();
    let nv12 = |space| formats([sized(PixelFormat::NV12).color_spaces([space])]);
    let tiled = || formats([xr24().modifiers([Modifier(5)])]);
    for (first, second, key) in [
        (formats([xr24()]), formats([sized(PixelFormat::NV12)]), "pixel_format"),
        (formats([xr24().min_coded_width(100)]), formats([xr24().max_coded_width(99)]), "max_coded_width"),
        (formats([xr24().coded_height_divisor(32)]), formats([xr24().max_coded_height(31)]), "max_coded_height"),
        (formats([xr24()]), formats([xr24().max_bytes_per_row(63)]), "max_bytes_per_row"),
        (formats([xr24()]).min_buffer_count_for_camping(2), any().max_buffer_count(3), "max_buffer_count"),
        (formats([xr24()]).memory([MemoryKind::Memfd]), any().memory([MemoryKind::DmaBuf]), "memory"),
        (nv12(ColorSpace::Rec601), nv12(ColorSpace::Rec709), "color_spaces"),
        (tiled(), formats([xr24()]), "modifiers"),
        (tiled(), any().usage([Usage::CpuRead]), "modifiers"),
    ] {
        for result in negotiate_all(&compositor, true, &[first, second]) {
            assert_refused(result, ErrorKind::ConstraintsConflict, &[key]);
        }
    }
}

#[test]
fn allocation_waits_until_the_last_token_is_spent_or_closed() {
    let compositor = Compositor::start();
    let (waiter, owner) = (compositor.connect(), compositor.connect());
    let (wait, token) = waiting_for_one(&waiter, &owner);
    owner.close_token(&token).unwrap();
    assert_eq!(wait.wait().unwrap().buffers.len(), 1);
    let (wait, token) = waiting_for_one(&waiter, &owner);
    owner.add_buffer_collection(CollectionId(1), &token).unwrap();
    assert_eq!(wait.wait().unwrap().buffers.len(), 2);
}

#[test]
fn an_owner_that_leaves_early_fails_the_collection() {
    let compositor = Compositor::start();
    let (waiter, owner) = (compositor.connect(), compositor.connect());
    let (wait, _) = waiting_for_one(&waiter, &owner);
    drop(owner);
    assert_refused(wait.wait(), ErrorKind::CollectionFailed, &[]);
}

#[test]
fn a_spent_token_no_longer_belongs_to_its_maker() {
    let compositor = Compositor::start();
    let (maker, first, second) = (compositor.connect(), compositor.connect(), compositor.connect());
    let token = maker.allocate_shared_collection().unwrap();
    let last = second.duplicate_token(&token).unwrap();
    first.set_constraints(&token, &formats([xr24()])).unwrap();
    drop(maker);
    eventually("the maker has gone", || compositor.status()["counters"]["connections"] == 3);
    second.set_constraints(&last, &any()).unwrap();
    first.wait_for_buffers_allocated(&token).unwrap().wait().unwrap();
}

#[test]
fn tokens_are_long_distinct_and_spent_once() {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    let spent = connection.allocate_shared_collection().unwrap();
    let closed = connection.duplicate_token(&spent).unwrap();
    assert!(spent != closed && spent.as_str().len() >= 22);
    connection.set_constraints(&spent, &formats([xr24()])).unwrap();
    connection.close_token(&closed).unwrap();
    for token in [&spent, &closed, &Token::from("made up")] {
        assert_refused(connection.set_constraints(token, &any()), ErrorKind::UnknownToken, &[]);
        assert_refused(connection.duplicate_token(token), ErrorKind::UnknownToken, &[]);
    }
    assert_refused(connection.wait_for_buffers_allocated(&closed).unwrap().wait(), ErrorKind::UnknownToken, &[]);
    assert_refused(connection.close_token(&closed), ErrorKind::UnknownToken, &[]);
}

#[test]
fn closing_the_last_token_frees_the_compositors_share() {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    let allocated = || compositor.status()["memory"]["allocated_bytes"].as_u64().unwrap();
    let token = connection.allocate_shared_collection().unwrap();
    connection.set_constraints(&token, &any().min_size_bytes(1 << 20).usage([Usage::CpuWrite])).unwrap();
    let mut collection = connection.wait_for_buffers_allocated(&token).unwrap().wait().unwrap();
    assert_eq!(allocated(), 1 << 20);
    connection.close_token(&token).unwrap();
    assert_eq!(allocated(), 0);
    collection.buffers[0].view_mut().unwrap().fill(1);
}

#[test]
fn an_imported_memfd_is_sealed_and_its_token_works_on_another_connection() {
    let compositor = Compositor::start();
    let (importer, pipe) = (compositor.connect(), compositor.connect());
    let memfd = memfd_create("test", MemfdFlags::ALLOW_SEALING | MemfdFlags::CLOEXEC).unwrap();
    rustix::io::write(&memfd, &[0xff; 64 * 48 * 4]).unwrap();
    let token = importer.import_collection(&[&memfd]).unwrap();
    assert_eq!(ftruncate(&memfd, 0), Err(rustix::io::Errno::PERM));
    pipe.add_buffer_collection(CollectionId(1), &token).unwrap();
    drop((importer, memfd));
    pipe.add_image(ImageId(1), CollectionId(1), 0, &xrgb(64, 48)).unwrap();
    pipe.present_image(ImageId(1), Time::ASAP, &[], &[]).unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), WHITE);
}

#[test]
fn other_descriptors_are_invalid_buffers() {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    let unsealable = memfd_create("test", MemfdFlags::CLOEXEC).unwrap();
    let file = tempfile::tempfile().unwrap().into();
    [&unsealable, &file].into_iter().for_each(|fd| ftruncate(fd, 4096).unwrap());
    let others: [OwnedFd; 4] = [unsealable, file, fence().into(), rustix::pipe::pipe().unwrap().0];
    for other in &others {
        assert_refused(connection.import_collection(&[other]), ErrorKind::InvalidBuffer, &[]);
    }
    assert!(matches!(connection.import_collection(&others[..0]), Err(Error::Refused(_))));
    assert!(matches!(connection.import_planar_collection(&[[]]), Err(Error::Refused(_))));
}

#[test]
fn a_large_collection_comes_16_buffers_at_a_time_and_lasts_until_the_last_of_them() {
    let compositor = Compositor::start();
    let (pipe, mut client) = (compositor.pipe(), compositor.raw());
    let own = pipe.allocate_shared_collection().unwrap();
    let token = pipe.duplicate_token(&own).unwrap();
    let early = client.send(raw::ALLOCATOR, "GetBuffers", &(token.as_str(), 0u32));
    let wants = Constraints::default().min_size_bytes(1).min_buffer_count(37).to_dict();
    client.call(raw::ALLOCATOR, "SetConstraints", &(token.as_str(), wants)).unwrap();
    pipe.add_buffer_collection(CollectionId(1), &own).unwrap();
    let all = pipe.wait_for_buffers_allocated(&own).unwrap().wait().unwrap().buffers;
    pipe.remove_buffer_collection(CollectionId(1)).unwrap();

    let inode = |fd: &dyn std::os::fd::AsFd| rustix::fs::fstat(fd).unwrap().st_ino;
    let past = client.call(raw::ALLOCATOR, "GetBuffers", &(token.as_str(), 37u32));
    past.unwrap_err().assert_is("IndexOutOfRange", &["37"]);
    let later = [16u32, 32].map(|first| client.send(raw::ALLOCATOR, "GetBuffers", &(token.as_str(), first)));
    for (call, expected) in [early].into_iter().chain(later).zip(all.chunks(16)) {
        let body = client.reply(call).unwrap().body();
        let (buffers, total, settings): (Vec<raw::Fd<'_>>, u32, raw::Dict<'_>) = body.deserialize().unwrap();
        assert!(buffers.iter().map(|fd| inode(fd)).eq(expected.iter().map(|buffer| inode(buffer))));
        assert!(total == 37 && settings.contains_key("size_bytes"));
    }
}

#[test]
fn a_negotiation_that_is_too_long_for_the_loop_still_ends_as_it_should() {
    let compositor = Compositor::start();
    let entry = || ImageConstraints::new(PixelFormat::XRGB8888).min_coded_height(1);
    let wanting =
        |unfit: ImageConstraints, last| Constraints::default().image_formats([vec![unfit; 99], vec![last]].concat());
    for most in [50, 30] {
        let pipe = compositor.pipe();
        let first = pipe.allocate_shared_collection().unwrap();
        let second = pipe.duplicate_token(&first).unwrap();
        pipe.set_constraints(&first, &wanting(entry().min_coded_width(64), entry().min_coded_width(40))).unwrap();
        pipe.set_constraints(&second, &wanting(entry().max_coded_width(8), entry().max_coded_width(most))).unwrap();
        match pipe.wait_for_buffers_allocated(&first).unwrap().wait() {
            Ok(collection) => assert_eq!((most, collection.settings.image.unwrap().coded_width), (50, 40)),
            refused if most == 30 => {
                assert_refused(refused.map(drop), ErrorKind::ConstraintsConflict, &["coded_width"])
            }
            Err(error) => panic!("{error}"),
        }
    }
}
