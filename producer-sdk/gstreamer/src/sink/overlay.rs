//! `GstVideoOverlay`, for which the bindings have no trait. There is no window, so only its rectangle means anything.

#![allow(unsafe_code)]

use gst::glib::subclass::prelude::*;
use gst::glib::translate::from_glib_borrow;
use gst::glib::{self, gobject_ffi};
use gst::prelude::*;
use gst_video::ffi::{GstVideoOverlay, GstVideoOverlayInterface, gst_video_overlay_get_type};

glib::wrapper! {
    /// For an element that has the property `render-rectangle`.
    pub struct Overlay(Interface<GstVideoOverlay, GstVideoOverlayInterface>);

    match fn {
        type_ => || gst_video_overlay_get_type(),
    }
}

// SAFETY: the interface is given only a function of the signature that it declares.
unsafe impl<T: ObjectSubclass> IsImplementable<T> for Overlay {
    fn interface_init(interface: &mut glib::Interface<Self>) {
        interface.as_mut().set_render_rectangle = Some(set_render_rectangle);
    }
}

unsafe extern "C" fn set_render_rectangle(overlay: *mut GstVideoOverlay, x: i32, y: i32, width: i32, height: i32) {
    // SAFETY: GStreamer passes an object that lives for the length of the call.
    let element = unsafe { from_glib_borrow::<_, glib::Object>(overlay.cast::<gobject_ffi::GObject>()) };
    element.set_property("render-rectangle", gst::Array::new([x, y, width, height]));
}
