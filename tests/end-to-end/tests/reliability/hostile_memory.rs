//! Memory that its producer changes under the compositor.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use imagepipe_sdk::*;
use imagepipe_tests_support::raw::IMAGE_PIPE;
use imagepipe_tests_support::{BLACK, RawClient, Renderer, Rgb, WHITE, assert_pixel};
use rustix::fs::{FallocateFlags, MemfdFlags, SealFlags, fallocate, fcntl_add_seals, memfd_create};

use crate::arena::*;

const SIDE: u32 = 64;
const BYTES: u64 = 4 * (SIDE * SIDE) as u64;

fn white_memfd(flags: MemfdFlags) -> File {
    let file = File::from(memfd_create("hostile", flags | MemfdFlags::CLOEXEC).unwrap());
    file.write_all_at(&[255; BYTES as usize], 0).unwrap();
    file
}

fn shows(arena: &Arena, raw: &mut RawClient, colour: Rgb) {
    raw.send(IMAGE_PIPE, "PresentImage", &presenting(1, &[], &[]));
    arena.check_healthy();
    assert_pixel(&arena.capture(), 32, 24, colour);
}

fn each_renderer(test: impl Fn(&Arena)) {
    [Renderer::Cpu, Renderer::Vulkan].into_iter().for_each(|renderer| test(&Arena::with(small().renderer(renderer))));
}

#[test]
fn a_memfd_cannot_be_shrunk_and_holes_in_it_read_as_black() {
    each_renderer(|arena| {
        let (mut raw, memory) = (arena.raw(), white_memfd(MemfdFlags::ALLOW_SEALING));
        add_image(&mut raw, memory.as_fd(), SIDE, SIDE).unwrap();
        shows(arena, &mut raw, WHITE);
        memory.set_len(0).unwrap_err();
        shows(arena, &mut raw, WHITE);
        fallocate(&memory, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, BYTES).unwrap();
        shows(arena, &mut raw, BLACK);
    });
}

#[test]
fn a_write_sealed_or_read_only_memfd_is_shown() {
    each_renderer(|arena| {
        for seals in [SealFlags::WRITE, SealFlags::FUTURE_WRITE, SealFlags::WRITE | SealFlags::GROW | SealFlags::SEAL] {
            let (mut raw, memory) = (arena.raw(), white_memfd(MemfdFlags::ALLOW_SEALING));
            fcntl_add_seals(&memory, seals | SealFlags::SHRINK).unwrap();
            add_image(&mut raw, imagepipe_os::descriptor::reopen_read_only(&memory).unwrap().as_fd(), SIDE, SIDE)
                .unwrap();
            shows(arena, &mut raw, WHITE);
        }
    });
}

#[test]
fn memory_that_could_shrink_or_fault_is_refused() {
    let arena = Arena::new();
    let sealed_against_seals = white_memfd(MemfdFlags::ALLOW_SEALING);
    fcntl_add_seals(&sealed_against_seals, SealFlags::SEAL).unwrap();
    let read_only =
        File::from(imagepipe_os::descriptor::reopen_read_only(white_memfd(MemfdFlags::ALLOW_SEALING)).unwrap());
    let on_disk = tempfile::tempfile().unwrap();
    on_disk.set_len(BYTES).unwrap();
    let mut refused = vec![
        white_memfd(MemfdFlags::empty()),
        sealed_against_seals,
        read_only,
        on_disk,
        File::open("/dev/zero").unwrap(),
    ];
    // A kernel without huge pages has no such danger.
    if let Ok(huge) =
        memfd_create("huge", MemfdFlags::ALLOW_SEALING | MemfdFlags::HUGETLB | MemfdFlags::CLOEXEC).map(File::from)
    {
        huge.set_len(2 << 20).unwrap();
        refused.push(huge);
    }
    let mut raw = arena.raw();
    refused.iter().for_each(|file| {
        add_image(&mut raw, file.as_fd(), SIDE, SIDE).unwrap_err().assert_is("InvalidBuffer", &["buffer 0"])
    });
    drop(raw);
    arena.check_nothing_is_left();
}

#[test]
fn a_participant_can_neither_resize_nor_seal_allocated_memory() {
    let arena = Arena::new();
    let pipe = arena.pipe();
    let token = pipe.allocate_shared_collection().unwrap();
    pipe.set_constraints(&token, &Constraints::default().min_size_bytes(BYTES).memory([MemoryKind::Memfd])).unwrap();
    let buffer = &pipe.wait_for_buffers_allocated(&token).unwrap().wait().unwrap().buffers[0];
    rustix::fs::ftruncate(buffer, 0).unwrap_err();
    rustix::fs::ftruncate(buffer, 1 << 40).unwrap_err();
    fcntl_add_seals(buffer, SealFlags::FUTURE_WRITE).unwrap_err();
}

#[test]
fn many_huge_images_of_one_sparse_buffer_cost_no_memory() {
    each_renderer(|arena| {
        let (pipe, before) = (arena.pipe(), arena.heap_bytes());
        pipe.add_buffer_collection(
            CollectionId(1),
            &pipe.import_collection(&[Buffer::memfd(2 << 30).unwrap()]).unwrap(),
        )
        .unwrap();
        for id in 1..=200 {
            // At odd offsets and strides, which no driver imports as an image.
            let format =
                ImageFormat::new(16_384, 16_384).pixel_format(PixelFormat::XRGB8888).offset(id).bytes_per_row(65_537);
            pipe.add_image(ImageId(id), CollectionId(1), 0, &format).unwrap();
        }
        pipe.show(FIRST);
        arena.check_healthy();
        assert!(arena.heap_bytes() < before + (64 << 20), "from {before} to {} bytes", arena.heap_bytes());
    });
}
