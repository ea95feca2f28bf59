use std::ffi::{c_int, c_void};

use anyhow::{Result, ensure};
use imagepipe_graphics::{Image, Rect, Size};
use libloading::Library;

use super::{load, symbol};

type Convert =
    unsafe extern "C" fn(*const u8, c_int, *const u8, c_int, *mut u8, c_int, *const c_void, c_int, c_int) -> c_int;

type Scale = unsafe extern "C" fn(*const u8, c_int, c_int, c_int, *mut u8, c_int, c_int, c_int, c_int);

pub struct Libyuv {
    scale: Scale,
    convert: Convert,
    rec709: *const c_void,
    _library: Library,
}

impl Libyuv {
    pub fn load() -> Result<Self> {
        let library = load("libyuv.so.0")?;
        // SAFETY: the types are those of `convert_argb.h` and `scale.h`, and the library is kept.
        let (scale, convert, rec709) = unsafe {
            (
                symbol(&library, "ScalePlane")?,
                symbol(&library, "NV12ToARGBMatrix")?,
                symbol(&library, "kYuvH709Constants")?,
            )
        };
        Ok(Self { scale, convert, rec709, _library: library })
    }

    /// Scales a tightly packed plane of bytes.
    pub fn box_filter(&self, plane: &[u8], from: Size, out: &mut [u8], to: Size) -> Result<()> {
        const BOX: c_int = 3;
        let fits = |bytes: &[u8], size| bytes.len() as u64 == Rect::from_size(size).area();
        ensure!(fits(plane, from) && fits(out, to), "a plane has another size");
        let [[width, height], [out_width, out_height]] =
            [from, to].map(|size| [size.width as c_int, size.height as c_int]);
        // SAFETY: both planes have those sizes.
        unsafe {
            (self.scale)(plane.as_ptr(), width, width, height, out.as_mut_ptr(), out_width, out_width, out_height, BOX)
        };
        Ok(())
    }

    pub fn draw_nv12(&self, image: &Image, target: &Image) -> Result<()> {
        ensure!(image.size() == target.size() && image.layout().planes.len() == 2, "it needs NV12 of the same size");
        let (from, mut to) = (image.read()?, target.write()?);
        let stride = |image: &Image, plane: usize| image.layout().planes[plane].stride as c_int;
        let (luma, chroma, out) = (from.plane(0).as_ptr(), from.plane(1).as_ptr(), to.bytes().as_mut_ptr());
        let (width, height) = (image.size().width as c_int, image.size().height as c_int);
        // SAFETY: each image's layout is known to fit its memory.
        let status = unsafe {
            (self.convert)(
                luma,
                stride(image, 0),
                chroma,
                stride(image, 1),
                out,
                stride(target, 0),
                self.rec709,
                width,
                height,
            )
        };
        ensure!(status == 0, "libyuv refused the image");
        Ok(())
    }
}
