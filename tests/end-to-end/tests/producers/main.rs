//! The GStreamer sink and the producers in other languages, against the real compositor.

mod buffers;
mod languages;
mod pictures;
mod playback;
