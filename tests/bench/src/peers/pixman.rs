//! Draws a frame as a pixman-based compositor does: `SRC` for an opaque layer, and `OVER` for each above it.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::{null, null_mut};

use anyhow::{Result, ensure};
use imagepipe_graphics::{Frame, Image, Layer, Pixels};
use libloading::Library;

use super::{load, symbol};

const A8R8G8B8: u32 = 0x2002_8888;
const X8R8G8B8: u32 = 0x2002_0888;
const OP_SRC: c_int = 1;
const OP_OVER: c_int = 3;
const FILTER_BILINEAR: c_int = 4;
const REPEAT_PAD: c_int = 2;
const FIXED_ONE: i32 = 1 << 16;

type Handle = *mut c_void;
type Transform = [[i32; 3]; 3];

pub struct Pixman {
    pub name: String,
    create: unsafe extern "C" fn(u32, c_int, c_int, *mut u8, c_int) -> Handle,
    unref: unsafe extern "C" fn(Handle) -> c_int,
    set_transform: unsafe extern "C" fn(Handle, *const Transform) -> c_int,
    set_filter: unsafe extern "C" fn(Handle, c_int, *const i32, c_int) -> c_int,
    set_repeat: unsafe extern "C" fn(Handle, c_int),
    composite: unsafe extern "C" fn(c_int, Handle, Handle, Handle, i32, i32, i32, i32, i32, i32, i32, i32),
    _library: Library,
}

impl Pixman {
    pub fn load() -> Result<Self> {
        let library = load("libpixman-1.so.0")?;
        // SAFETY: the types are those of `pixman.h`, the version is a static string, and the library is kept.
        unsafe {
            let version: unsafe extern "C" fn() -> *const c_char = symbol(&library, "pixman_version_string")?;
            Ok(Self {
                name: format!("pixman {}", CStr::from_ptr(version()).to_string_lossy()),
                create: symbol(&library, "pixman_image_create_bits")?,
                unref: symbol(&library, "pixman_image_unref")?,
                set_transform: symbol(&library, "pixman_image_set_transform")?,
                set_filter: symbol(&library, "pixman_image_set_filter")?,
                set_repeat: symbol(&library, "pixman_image_set_repeat")?,
                composite: symbol(&library, "pixman_image_composite32")?,
                _library: library,
            })
        }
    }

    /// The layers must be whole 32-bit images at full opacity, and either scaled or turned a quarter, not both.
    pub fn scene<'a>(&'a self, frame: &'a Frame) -> Result<Scene<'a>> {
        let prepare = |layer: &'a Layer| {
            let pixels = layer.image.read()?;
            let source = self.wrap(&layer.image, pixels.plane(0).as_ptr().cast_mut())?;
            // SAFETY: the handle is live.
            unsafe {
                (self.set_transform)(source.handle, &transform(layer));
                if layer.is_scaled() {
                    (self.set_filter)(source.handle, FILTER_BILINEAR, null(), 0);
                    (self.set_repeat)(source.handle, REPEAT_PAD);
                }
            }
            Ok((layer, source, pixels))
        };
        Ok(Scene { pixman: self, layers: frame.layers.iter().map(prepare).collect::<Result<_>>()? })
    }

    fn wrap(&self, image: &Image, bits: *mut u8) -> Result<Wrapped<'_>> {
        let (layout, format) = (image.layout(), if image.is_opaque() { X8R8G8B8 } else { A8R8G8B8 });
        ensure!(layout.pixel_format.min_bytes_per_row(2) == 8, "pixman is given only 32-bit pixels");
        let (width, height, stride) = (layout.width as c_int, layout.height as c_int, layout.planes[0].stride as c_int);
        // SAFETY: this only records the pointer.
        let handle = unsafe { (self.create)(format, width, height, bits, stride) };
        ensure!(!handle.is_null(), "pixman refused an image");
        Ok(Wrapped { pixman: self, handle })
    }
}

/// pixman's images for a frame's layers, which a compositor would keep from one frame to the next.
pub struct Scene<'a> {
    pixman: &'a Pixman,
    layers: Vec<(&'a Layer, Wrapped<'a>, Pixels<'a>)>,
}

impl Scene<'_> {
    pub fn draw(&self, target: &Image) -> Result<()> {
        let (mut open, composite) = (target.write()?, self.pixman.composite);
        let target = self.pixman.wrap(target, open.bytes().as_mut_ptr())?;
        for (layer, source, _) in &self.layers {
            let (operator, rect) = (if layer.is_opaque() { OP_SRC } else { OP_OVER }, layer.destination);
            let (x, y, width, height) = (rect.left as i32, rect.top as i32, rect.width() as i32, rect.height() as i32);
            // SAFETY: both handles are live and lie over open images, and pixman writes only to the target.
            unsafe { composite(operator, source.handle, null_mut(), target.handle, 0, 0, 0, 0, x, y, width, height) };
        }
        Ok(())
    }
}

/// From the destination's pixels to the image's.
fn transform(layer: &Layer) -> Transform {
    let (from, to) = (layer.image.size(), layer.destination.size());
    if layer.orientation.transpose {
        return [[0, FIXED_ONE, 0], [-FIXED_ONE, 0, from.height as i32 * FIXED_ONE], [0, 0, FIXED_ONE]];
    }
    let scale = |from: u32, to: u32| (f64::from(from) / f64::from(to) * f64::from(FIXED_ONE)).round() as i32;
    [[scale(from.width, to.width), 0, 0], [0, scale(from.height, to.height), 0], [0, 0, FIXED_ONE]]
}

struct Wrapped<'a> {
    pixman: &'a Pixman,
    handle: Handle,
}

impl Drop for Wrapped<'_> {
    fn drop(&mut self) {
        // SAFETY: this is the one reference that `wrap` made.
        unsafe { (self.pixman.unref)(self.handle) };
    }
}
