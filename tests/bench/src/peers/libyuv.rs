use std::ffi::{c_int, c_void};

use anyhow::{Result, ensure};
use imagepipe_graphics::{Image, Rect, Size};
use libloading::Library;

use super::{load, symbol};

/// The flags of `cpu_id.h` up to `kCpuHasSSE42`.
const UP_TO_SSE4_2: c_int = 0x1ff;
const EVERY_FLAG: c_int = -1;
const CLOCKWISE: c_int = 90;

// Each pointer to a plane is followed by its stride.
type In = *const u8;
type Out = *mut u8;
type Int = c_int;
type Matrix = *const c_void;

pub struct Libyuv {
    scale_plane: unsafe extern "C" fn(In, Int, Int, Int, Out, Int, Int, Int, Int),
    nv12_to_argb: unsafe extern "C" fn(In, Int, In, Int, Out, Int, Matrix, Int, Int) -> Int,
    i420_to_argb: unsafe extern "C" fn(In, Int, In, Int, In, Int, Out, Int, Matrix, Int, Int) -> Int,
    rotate_argb: unsafe extern "C" fn(In, Int, Out, Int, Int, Int, Int) -> Int,
    rotate_nv12: unsafe extern "C" fn(In, Int, In, Int, Out, Int, Out, Int, Out, Int, Int, Int, Int) -> Int,
    mask_cpu_flags: extern "C" fn(Int) -> Int,
    /// What its functions look at to choose their instructions.
    cpu_flags: *const Int,
    rec709: Matrix,
    _library: Library,
}

/// Gives libyuv all its instructions back when it is dropped.
pub struct Held<'a>(&'a Libyuv);

impl Drop for Held<'_> {
    fn drop(&mut self) {
        (self.0.mask_cpu_flags)(EVERY_FLAG);
    }
}

impl Libyuv {
    pub fn load() -> Result<Self> {
        let library = load("libyuv.so.0")?;
        // SAFETY: the types are those of libyuv's headers, and the library is kept.
        unsafe {
            Ok(Self {
                scale_plane: symbol(&library, "ScalePlane")?,
                nv12_to_argb: symbol(&library, "NV12ToARGBMatrix")?,
                i420_to_argb: symbol(&library, "I420ToARGBMatrix")?,
                rotate_argb: symbol(&library, "ARGBRotate")?,
                rotate_nv12: symbol(&library, "NV12ToI420Rotate")?,
                mask_cpu_flags: symbol(&library, "MaskCpuFlags")?,
                cpu_flags: symbol(&library, "cpu_info_")?,
                rec709: symbol(&library, "kYuvH709Constants")?,
                _library: library,
            })
        }
    }

    pub fn hold_to_sse4_2(&self) -> Result<Held<'_>> {
        let (all, held) = ((self.mask_cpu_flags)(EVERY_FLAG), Held(self));
        (self.mask_cpu_flags)(UP_TO_SSE4_2);
        // SAFETY: it is an `int` of the library's, which only this thread uses.
        let flags = unsafe { self.cpu_flags.read() };
        ensure!(flags == all & UP_TO_SSE4_2, "libyuv was not held to SSE4.2: its flags are {flags:#x}");
        Ok(held)
    }

    /// Scales a tightly packed plane of bytes.
    pub fn box_filter(&self, plane: &[u8], from: Size, out: &mut [u8], to: Size) -> Result<()> {
        const BOX: c_int = 3;
        let fits = |bytes: &[u8], size| bytes.len() as u64 == Rect::from_size(size).area();
        ensure!(fits(plane, from) && fits(out, to), "a plane has another size");
        let ((width, height), (out_width, out_height), out) = (sides(from), sides(to), out.as_mut_ptr());
        // SAFETY: both planes have those sizes.
        unsafe { (self.scale_plane)(plane.as_ptr(), width, width, height, out, out_width, out_width, out_height, BOX) };
        Ok(())
    }

    /// From NV12 to a canvas.
    pub fn convert(&self, image: &Image, canvas: &Image) -> Result<()> {
        ensure!(image.size() == canvas.size() && image.layout().planes.len() == 2, "it needs NV12 of the same size");
        let (from, mut to, (width, height)) = (image.read()?, canvas.write()?, sides(image.size()));
        let (y, uv, out) = (from.plane(0).as_ptr(), from.plane(1).as_ptr(), to.bytes().as_mut_ptr());
        let (y_stride, uv_stride, out_stride) = (stride(image, 0), stride(image, 1), stride(canvas, 0));
        // SAFETY: each image's layout is known to fit its memory.
        check(unsafe { (self.nv12_to_argb)(y, y_stride, uv, uv_stride, out, out_stride, self.rec709, width, height) })
    }

    /// Turns 32-bit pixels a quarter clockwise.
    pub fn turn(&self, image: &Image, canvas: &Image) -> Result<()> {
        let (width, height) = sides(image.size());
        let is_argb = image.layout().pixel_format.min_bytes_per_row(2) == 8;
        ensure!(sides(canvas.size()) == (height, width) && is_argb, "it needs 32-bit pixels that fit once turned");
        let (from, mut to) = (image.read()?, canvas.write()?);
        let (from, out) = (from.plane(0).as_ptr(), to.bytes().as_mut_ptr());
        // SAFETY: each image's layout is known to fit its memory.
        check(unsafe { (self.rotate_argb)(from, stride(image, 0), out, stride(canvas, 0), width, height, CLOCKWISE) })
    }

    /// Turns the planes of NV12 a quarter clockwise into `scratch`, which only the first call allocates, and converts that.
    pub fn turn_and_convert(&self, image: &Image, scratch: &mut Vec<u8>, canvas: &Image) -> Result<()> {
        let (wide, high) = sides(canvas.size());
        let fits = sides(image.size()) == (high, wide) && wide % 2 == 0 && high % 2 == 0;
        ensure!(fits && image.layout().planes.len() == 2, "it needs NV12 with even sides that fits once turned");
        let (area, half) = ((wide * high) as usize, wide / 2);
        scratch.resize(area * 3 / 2, 0);
        let (from, mut to, start) = (image.read()?, canvas.write()?, scratch.as_mut_ptr());
        let [y, u, v] = [0, area, area * 5 / 4].map(|offset| start.wrapping_add(offset));
        let (luma, chroma, out) = (from.plane(0).as_ptr(), from.plane(1).as_ptr(), to.bytes().as_mut_ptr());
        let (y_stride, uv_stride, out_stride) = (stride(image, 0), stride(image, 1), stride(canvas, 0));
        // SAFETY: each image's layout is known to fit its memory, and the three turned planes fill `scratch`.
        unsafe {
            check((self.rotate_nv12)(
                luma, y_stride, chroma, uv_stride, y, wide, u, half, v, half, high, wide, CLOCKWISE,
            ))?;
            check((self.i420_to_argb)(y, wide, u, half, v, half, out, out_stride, self.rec709, wide, high))
        }
    }
}

fn sides(size: Size) -> (c_int, c_int) {
    (size.width as c_int, size.height as c_int)
}

fn stride(image: &Image, plane: usize) -> c_int {
    image.layout().planes[plane].stride as c_int
}

fn check(status: c_int) -> Result<()> {
    ensure!(status == 0, "libyuv refused the image");
    Ok(())
}
