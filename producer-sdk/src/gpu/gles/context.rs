//! The caller's EGL context, and what its driver can do.

use std::rc::Rc;

use khronos_egl::{self as egl};

use super::functions::{Egl, Functions, MemoryFunctions, QueryModifiers, query_modifiers};
use crate::Result;
use crate::gpu::{Doing, invalid};

const EXTENSIONS: u32 = 0x1f03;

pub(super) struct Driver {
    pub egl: Egl,
    pub functions: Functions,
    pub display: egl::Display,
    context: egl::Context,
    /// `None` if the driver knows no modifiers.
    pub query_modifiers: Option<QueryModifiers>,
    pub imports_dma_bufs: bool,
    /// `None` if the driver imports no opaque handles.
    pub memory: Option<MemoryFunctions>,
}

/// Your EGL context. It must be current whenever this, or anything made from it, is used.
#[derive(Clone)]
pub struct Context {
    pub(super) driver: Rc<Driver>,
    pub(super) native_fences: bool,
}

impl Context {
    /// The OpenGL ES context that is current on this thread. It needs EGL 1.5, and `EGL_EXT_image_dma_buf_import` for
    /// DMA-BUFs or `GL_EXT_memory_object_fd` for opaque images.
    ///
    /// # Safety
    /// The context and its display outlive this, its clones and all that is made from them.
    pub unsafe fn current() -> Result<Self> {
        // SAFETY: this is the system's EGL, which a caller with a context has loaded already.
        let egl = unsafe { Egl::load_required() }.doing("be loaded from libEGL.so.1")?;
        let (Some(display), Some(context)) = (egl.get_current_display(), egl.get_current_context()) else {
            return invalid("no EGL context is current on this thread");
        };
        let extensions = egl.query_string(Some(display), egl::EXTENSIONS).doing("list its extensions")?;
        let has = |name: &str| extensions.to_string_lossy().split(' ').any(|offered| offered == name);
        let (functions, imports_dma_bufs) = (Functions::load(&egl)?, has("EGL_EXT_image_dma_buf_import"));
        // SAFETY: the context is current.
        let has_memory =
            unsafe { functions.string(EXTENSIONS) }.split(' ').any(|name| name == "GL_EXT_memory_object_fd");
        if !imports_dma_bufs && !has_memory {
            return invalid("this driver lacks both EGL_EXT_image_dma_buf_import and GL_EXT_memory_object_fd");
        }
        let memory = has_memory.then(|| MemoryFunctions::load(&egl)).transpose()?;
        let query_modifiers = query_modifiers(&egl).filter(|_| has("EGL_EXT_image_dma_buf_import_modifiers"));
        let native_fences = has("EGL_ANDROID_native_fence_sync");
        let driver = Driver { egl, functions, display, context, query_modifiers, imports_dma_bufs, memory };
        Ok(Self { driver: Rc::new(driver), native_fences })
    }

    /// Whether the GPU waits for sync_files and makes them. If not, beginning and ending an access wait on the CPU.
    pub fn has_sync_files(&self) -> bool {
        self.native_fences
    }

    /// For tests: behaves as on a driver without `EGL_ANDROID_native_fence_sync`.
    #[doc(hidden)]
    #[must_use]
    pub fn without_sync_files(self) -> Self {
        Self { native_fences: false, ..self }
    }

    pub(super) fn check_current(&self) -> Result<()> {
        if self.driver.egl.get_current_context() != Some(self.driver.context) {
            return invalid("the image's EGL context is not current on this thread");
        }
        Ok(())
    }
}

impl std::fmt::Debug for Context {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").field("context", &self.driver.context).finish_non_exhaustive()
    }
}
