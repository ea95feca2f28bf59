//! GPU interop with real DMA-BUFs and sync_files: the host's tests again, and OpenGL ES.

#[path = "../../end-to-end/tests/interop/common/mod.rs"]
mod common;

use std::os::unix::fs::symlink;

use common::validation::{Checks, in_child};
use common::*;
use glow::HasContext;
use imagepipe_demo_interop::WIDTH;
use imagepipe_demo_interop::gles::Gpu;
use imagepipe_sdk::AccessMode::{Read, Write};
use imagepipe_sdk::gpu::gles::Context;
use imagepipe_sdk::{ErrorKind, MemoryKind, Modifier, PixelFormat};
use imagepipe_tests_support::{Compositor, Renderer, assert_picture};
use imagepipe_tests_vulkan_layer::{DRIVERS, StandIn};

mod platform {
    use imagepipe_sdk::{Fence, MemoryKind};
    use imagepipe_tests_vm::{SwSync, kernel_figure};

    pub const MEMORY: MemoryKind = MemoryKind::DmaBuf;

    /// All DMA-BUFs, and all memfds, which lavapipe's opaque handles are.
    pub fn shared_memory() -> Option<u64> {
        std::fs::write("/proc/sys/vm/stat_refresh", "1").unwrap();
        Some(
            kernel_figure("/sys/kernel/debug/dma_buf/bufinfo", "objects,")
                + (kernel_figure("/proc/meminfo", "Shmem:") << 10),
        )
    }

    pub fn gate() -> (Fence, impl FnOnce() + Send) {
        let (timeline, fence) = SwSync::new();
        (fence, move || timeline.signal())
    }
}

#[test]
#[ignore = "slow: ci/vulkan-drivers runs it"]
fn driver_rules_leave_every_format_of_shared_image_intact() {
    for rules in DRIVERS {
        let (stand_in, mut child) =
            (StandIn::imposing(rules), std::process::Command::new(std::env::current_exe().unwrap()));
        child.arg("shared_image_in_vulkan_has_every_format").envs(stand_in.environment());
        assert!(child.status().unwrap().success() && stand_in.costly_calls().contains("allocate"), "{}", rules.name);
    }
}

#[test]
fn shared_image_written_by_gles_is_read_by_vulkan_and_shown() {
    let mut compositor = demos::start();
    let mut writer = demos::run(&compositor, "demo-shared-gles");
    assert_picture(&compositor.capture(), 0, demos::quarters);

    let reader = demos::mirror(&compositor, &writer.line("mailbox "));
    assert_picture(&compositor.capture(), 0, |x, y| demos::quarters(WIDTH - 1 - x, y));
    assert!(compositor.terminate().success());
    writer.finish();
    reader.finish_valid();
}

#[test]
fn shared_image_in_gles_is_written_and_read_with_and_without_sync_files() {
    let body = || {
        // SAFETY: there is no context to outlive it.
        assert_refused(unsafe { Context::current() }, "no EGL context");
        let (compositor, mut gpu) = (Compositor::start(), Gpu::open().unwrap());
        assert!(gpu.sharing.has_sync_files());
        assert_eq!(gpu.sharing.modifiers(PixelFormat::XRGB8888), [Modifier::LINEAR]);
        for _ in 0..2 {
            writing(&compositor, &gpu);
            reading(&compositor, &gpu);
            gpu.sharing = gpu.sharing.without_sync_files();
        }
        by_planes(&compositor, &gpu);
        cleared(&compositor, &gpu);
        let memfd = imagepipe_demo_interop::description(8, 8).memory([MemoryKind::Memfd]);
        assert_refused(gpu.sharing.import(compositor.connect().create_shared_image(&memfd).unwrap()), "memfd");

        let connection = compositor.connect();
        let mut image = gpu.sharing.import(create(&connection, SIZES[0])).unwrap();
        let _other = Gpu::open().unwrap();
        assert_refused(image.begin_access(Write), "not current");
    };
    if let Some(mut child) =
        in_child("::shared_image_in_gles_is_written_and_read_with_and_without_sync_files", Checks::All, body)
    {
        assert!(child.finish().contains("1 passed"));
    }
}

#[test]
fn shared_image_discardable_in_gles_is_freed_and_renewed() {
    let body = || {
        let (compositor, gpu) = (Compositor::with(with_vulkan().renderer(Renderer::Cpu)), Gpu::open().unwrap());
        let pipe = compositor.connect();
        let image = gpu.sharing.import(create(&pipe, discardable::SIZE)).unwrap();
        discardable::cycle(
            (&compositor, &pipe),
            image,
            |image| image.shared(),
            |image, colour| {
                let access = image.begin_access(Write).unwrap();
                gpu.fill(access.image().texture(), &discardable::whole(colour)).unwrap();
                access.end().unwrap()
            },
        );
    };
    if let Some(mut child) = in_child("::shared_image_discardable_in_gles_is_freed_and_renewed", Checks::All, body) {
        assert!(child.finish().contains("1 passed"));
    }
}

/// Runs again as its own child, which finds `external-only-egl.c` in place of the system's library.
#[test]
fn shared_image_in_gles_avoids_and_explains_layouts_that_are_external_only() {
    if std::env::var_os("EXTERNAL_ONLY_EGL").is_none() {
        let folder = tempfile::tempdir().unwrap();
        symlink(concat!(env!("OUT_DIR"), "/external-only-egl.so"), folder.path().join("libEGL.so.1")).unwrap();
        symlink("/usr/lib/x86_64-linux-gnu/libEGL.so.1", folder.path().join("system-egl.so")).unwrap();
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.arg("layouts_that_are_external_only").env("EXTERNAL_ONLY_EGL", "1").env("LD_LIBRARY_PATH", folder.path());
        let output = child.env("LIBGL_ALWAYS_SOFTWARE", "1").output().unwrap();
        return assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }
    let (compositor, gpu) = (Compositor::start(), Gpu::open().unwrap());
    assert_eq!(gpu.sharing.modifiers(PixelFormat::XRGB8888), [Modifier(0x0300_0000_0060_6014)]);
    assert_eq!(gpu.sharing.modifiers(PixelFormat::NV12), []);
    for words in ["only as an external texture", "--renderer vulkan"] {
        assert_refused(gpu.sharing.import(create(&compositor.connect(), SIZES[0])), words);
    }
}

fn writing(compositor: &Compositor, gpu: &Gpu) {
    let connection = compositor.connect();
    for size in SIZES {
        let shared = create(&connection, size);
        let mut image = gpu.sharing.import(shared.clone()).unwrap();
        for under in [pattern, |x, y| pattern(y, x)] {
            paint(&shared, under);
            let access = image.begin_access(Write).unwrap();
            assert!(access.was_initialized());
            gpu.fill(access.image().texture(), &[PATCH]).unwrap();
            access.end().unwrap();
            assert_image(&shared, patched(under));
        }
        drop(image.begin_access(Write).unwrap());
        assert_eq!(image.begin_access(Read).unwrap_err().kind(), Some(ErrorKind::Uninitialized));
    }
}

/// With state that would spoil a plain `glClear`.
fn cleared(compositor: &Compositor, gpu: &Gpu) {
    let (connection, gl) = (compositor.connect(), &gpu.gl);
    let mut image = gpu.sharing.import(create(&connection, SIZES[1])).unwrap();
    // SAFETY: the context is current, and the slice has room for a colour.
    unsafe {
        let (framebuffer, mut colour) = (gl.create_framebuffer().ok(), [0.0; 4]);
        gl.bind_framebuffer(glow::FRAMEBUFFER, framebuffer);
        gl.enable(glow::SCISSOR_TEST);
        gl.scissor(0, 0, 1, 1);
        gl.color_mask(true, false, true, true);
        gl.clear_color(1.0, 0.5, 1.0, 1.0);
        reads_cleared(&image.shared().clone(), || image.begin_access_cleared(Read).unwrap().end().unwrap());

        gl.get_parameter_f32_slice(glow::COLOR_CLEAR_VALUE, &mut colour);
        assert_eq!(
            (colour, gl.get_parameter_framebuffer(glow::FRAMEBUFFER_BINDING)),
            ([1.0, 0.5, 1.0, 1.0], framebuffer)
        );
        assert_eq!(gl.get_parameter_bool_array(glow::COLOR_WRITEMASK), [true, false, true, true]);
        assert!(gl.is_enabled(glow::SCISSOR_TEST) && gl.get_error() == glow::NO_ERROR);
    }
}

/// Red, green, blue and alpha.
fn read_texels(gpu: &Gpu, texture: std::num::NonZeroU32, (width, height): (u32, u32)) -> Vec<u8> {
    let mut bytes = vec![0; (width * height * 4) as usize];
    let into = glow::PixelPackData::Slice(Some(&mut bytes));
    // SAFETY: the context is current, and the slice has room.
    gpu.with_target(texture, |gl| unsafe {
        gl.read_pixels(0, 0, width as _, height as _, glow::RGBA, glow::UNSIGNED_BYTE, into)
    })
    .unwrap();
    bytes
}

fn reading(compositor: &Compositor, gpu: &Gpu) {
    let (connection, size) = (compositor.connect(), SIZES[1]);
    let mut image = gpu.sharing.import(create(&connection, size)).unwrap();
    let write = LateWrite::start(image.shared(), false);
    let access = image.begin_access(Read).unwrap();
    write.reader_has_begun();
    let texels = read_texels(gpu, access.image().texture(), size);
    access.end().unwrap();
    write.finish();
    for (index, texel) in (0..).zip(texels.chunks(4)) {
        let [blue, green, red, alpha] = pattern(index % size.0, index / size.0);
        assert_eq!(texel, [red, green, blue, alpha], "texel {index}");
    }
}

fn by_planes(compositor: &Compositor, gpu: &Gpu) {
    let connection = compositor.connect();
    for (format, textures) in
        [(PixelFormat::NV12, &[((48, 16), 1), ((24, 8), 2)][..]), (PixelFormat::RGB888, &[((144, 16), 1)])]
    {
        let mut image = gpu.sharing.import(create_as(&connection, format, (48, 16))).unwrap();
        paint_planes(image.shared());
        let expected = planes(image.shared());
        let access = image.begin_access(Read).unwrap();
        for (index, &(size, channels)) in textures.iter().enumerate() {
            let texels = read_texels(gpu, access.image().planes()[index], size);
            assert_eq!(
                texels.chunks(4).flat_map(|texel| &texel[..channels]).copied().collect::<Vec<_>>(),
                expected[index]
            );
        }
    }
}
