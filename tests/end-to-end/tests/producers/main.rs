//! The GStreamer sink and the producers in other languages, against the real compositor.

mod absence;
mod buffers;
mod languages;
mod libraries;
mod pictures;
mod placement;
mod playback;
