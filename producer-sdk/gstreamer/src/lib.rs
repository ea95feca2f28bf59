//! `imagepipesink`, a GStreamer video sink for the imagepipe compositor. `docs/gstreamer.md` is its manual.
//!
//! A buffer takes this way through it:
//!
//! 1. `pool` has, with luck, given upstream memory that the compositor can read.
//! 2. `frame` says how the buffer's bytes make a picture.
//! 3. `imports` finds the image that stands for those bytes. Memory that cannot be shared is copied first.
//! 4. `timeline` turns its timestamp into a time on the compositor's clock, and `stream` presents it.
//! 5. `releases` keeps it from upstream until the compositor has stopped reading it.

#![deny(unsafe_code)]

mod copies;
mod counts;
mod error;
mod formats;
mod frame;
mod imports;
mod orientation;
mod pool;
mod releases;
mod sink;
mod stream;
mod support;
mod timeline;

use gst::glib;
use gst::prelude::*;

fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // With no rank, `autovideosink` does not try it on desktops that merely have it installed.
    gst::Element::register(Some(plugin), "imagepipesink", gst::Rank::NONE, sink::Sink::static_type())
}

gst::plugin_define!(
    imagepipe,
    env!("CARGO_PKG_DESCRIPTION"),
    register,
    env!("CARGO_PKG_VERSION"),
    "MIT/X11",
    env!("CARGO_PKG_NAME"),
    "imagepipe",
    "Unknown package origin"
);
