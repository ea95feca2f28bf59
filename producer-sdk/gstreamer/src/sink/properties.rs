//! The element's own properties.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gst::glib::{self, ParamSpec, Value};
use gst::prelude::*;
use gst_video::{VideoInfo, VideoOrientationMethod};
use imagepipe_sdk::{LayerChanges, Scaling, Transform};

use crate::counts::Counts;
use crate::frame::Frame;
use crate::orientation;

/// For `x` and `y`.
const UNSET: i32 = i32::MIN;
/// The compositor allows 256 bytes.
const LONGEST_NAME: usize = 64;
const LONGEST_LINGER: gst::ClockTime = gst::ClockTime::from_seconds(60);

#[derive(Clone, Copy, Default, glib::Enum)]
#[enum_type(name = "GstImagePipeRotation")]
enum Rotation {
    #[default]
    #[enum_value(name = "Upright", nick = "0")]
    None = 0,
    #[enum_value(name = "A quarter turn clockwise", nick = "90")]
    Quarter = 90,
    #[enum_value(name = "A half turn", nick = "180")]
    Half = 180,
    #[enum_value(name = "Three quarter turns clockwise", nick = "270")]
    ThreeQuarters = 270,
}

#[derive(Clone, Copy, Default, glib::Enum)]
#[enum_type(name = "GstImagePipeFilter")]
enum Filter {
    #[enum_value(name = "Between the four nearest pixels", nick = "linear")]
    Linear,
    #[enum_value(name = "The nearest pixel", nick = "nearest")]
    Nearest,
    #[default]
    #[enum_value(name = "As linear, but every pixel counts below half size", nick = "smooth")]
    Smooth,
}

pub fn specs() -> Vec<ParamSpec> {
    let coordinate = |name, blurb| glib::ParamSpecInt::builder(name).blurb(blurb).default_value(UNSET);
    let side = |name, blurb| glib::ParamSpecUInt::builder(name).blurb(blurb).maximum(i32::MAX as u32);
    let count = |name, blurb| glib::ParamSpecUInt64::builder(name).blurb(blurb).read_only().build();
    let switch = |name, blurb| glib::ParamSpecBoolean::builder(name).blurb(blurb).default_value(true).mutable_playing();
    vec![
        glib::ParamSpecString::builder("socket")
            .blurb("The compositor's socket. By default $IMAGEPIPE_ADDRESS, the session bus, then the usual socket")
            .mutable_ready()
            .build(),
        glib::ParamSpecString::builder("output")
            .blurb("The output to show the video on. By default the first")
            .mutable_playing()
            .build(),
        coordinate("x", "The left edge. With neither x nor y, the video is centred").mutable_playing().build(),
        coordinate("y", "The top edge. With neither x nor y, the video is centred").mutable_playing().build(),
        side("width", "The width on screen, if height is set too").mutable_playing().build(),
        side("height", "The height on screen, if width is set too").mutable_playing().build(),
        gst::ParamSpecArray::builder("render-rectangle")
            .blurb("<x, y, width, height> in one. A size of -1 by -1 unsets them")
            .element_spec(&glib::ParamSpecInt::builder("number").build())
            .mutable_playing()
            .build(),
        switch("force-aspect-ratio", "Fits the video in its place, rather than stretch it").build(),
        glib::ParamSpecInt::builder("z").blurb("Higher is on top").mutable_playing().build(),
        glib::ParamSpecDouble::builder("opacity")
            .blurb("From transparent to opaque")
            .minimum(0.0)
            .maximum(1.0)
            .default_value(1.0)
            .mutable_playing()
            .build(),
        glib::ParamSpecEnum::builder::<Rotation>("rotation").blurb("Degrees clockwise").mutable_playing().build(),
        glib::ParamSpecEnum::builder::<Filter>("filter").blurb("How the video is scaled").mutable_playing().build(),
        glib::ParamSpecEnum::builder_with_default("rotate-method", VideoOrientationMethod::Auto)
            .blurb("How the video is put upright, before rotation. Automatic follows its tag")
            .mutable_playing()
            .build(),
        switch("convert-colors", "Converts wide-gamut and HDR video to sRGB").build(),
        switch("visible", "A hidden video plays on").build(),
        glib::ParamSpecUInt64::builder("linger")
            .blurb("For how many nanoseconds the last picture stays after the sink stops")
            .maximum(LONGEST_LINGER.nseconds())
            .mutable_playing()
            .build(),
        switch("reconnect", "Waits for a compositor that has gone to come back, rather than fail").build(),
        count("presents", "How many frames have been sent to the compositor"),
        count("copies", "How many of those had to be copied"),
        count("imports", "How many buffers have been shared with the compositor"),
    ]
}

pub fn count(counts: &Counts, name: &str) -> u64 {
    match name {
        "presents" => &counts.presents,
        "copies" => &counts.copies,
        "imports" => &counts.imports,
        _ => unreachable!("there is no property {name}"),
    }
    .load(Relaxed)
}

macro_rules! settings {
    ($($name:ident: $type:ty = $default:expr,)*) => {
        /// The values of the writable properties, and what the stream adds to them.
        pub struct Settings {
            $($name: $type,)*
            /// From its orientation tag.
            pub tagged: Option<VideoOrientationMethod>,
            /// Until `force-aspect-ratio` or `render-rectangle` is set, `width` and `height` do.
            size_stretches: bool,
        }

        impl Default for Settings {
            fn default() -> Self {
                Self { $($name: $default,)* tagged: None, size_stretches: true }
            }
        }

        // GObject passes on only the names and types in `specs`.
        impl Settings {
            pub fn get(&self, name: &str) -> Value {
                match name.replace('-', "_").as_str() {
                    $(stringify!($name) => self.$name.to_value(),)*
                    "render_rectangle" => self.rectangle().to_value(),
                    _ => unreachable!("there is no property {name}"),
                }
            }

            pub fn set(&mut self, name: &str, value: &Value) -> Result<(), String> {
                match name.replace('-', "_").as_str() {
                    $(stringify!($name) => self.$name = value.get().expect("the property's type"),)*
                    "render_rectangle" => self.set_rectangle(&value.get().expect("the property's type"))?,
                    _ => unreachable!("there is no property {name}"),
                }
                self.size_stretches &= !matches!(name, "force-aspect-ratio" | "render-rectangle");
                Ok(())
            }
        }
    };
}

settings! {
    socket: Option<String> = None,
    output: Option<String> = None,
    x: i32 = UNSET,
    y: i32 = UNSET,
    width: u32 = 0,
    height: u32 = 0,
    force_aspect_ratio: bool = true,
    z: i32 = 0,
    opacity: f64 = 1.0,
    rotation: Rotation = Rotation::None,
    rotate_method: VideoOrientationMethod = VideoOrientationMethod::Auto,
    filter: Filter = Filter::Smooth,
    convert_colors: bool = true,
    visible: bool = true,
    linger: u64 = 0,
    reconnect: bool = true,
}

impl Settings {
    /// The socket, and the output's name.
    pub fn destination(&self) -> (Option<String>, String) {
        (self.socket.clone().filter(|path| !path.is_empty()), self.output.clone().unwrap_or_default())
    }

    pub fn take_back_output(&mut self, refused: &str, before: Option<String>) {
        if self.output.as_deref() == Some(refused) {
            self.output = before;
        }
    }

    pub fn reconnects(&self) -> bool {
        self.reconnect
    }

    fn rectangle(&self) -> gst::Array {
        let ((x, y), size) = (self.position().unwrap_or_default(), self.size());
        let (width, height) = size.map_or((-1, -1), |(width, height)| (width as i32, height as i32));
        gst::Array::new([x, y, width, height])
    }

    fn set_rectangle(&mut self, rectangle: &gst::Array) -> Result<(), String> {
        let numbers: Vec<i32> = rectangle.iter().filter_map(|number| number.get().ok()).collect();
        (self.x, self.y, self.width, self.height) = match numbers[..] {
            [_, _, -1, -1] => (UNSET, UNSET, 0, 0),
            [x, y, width, height] if width > 0 && height > 0 => (x, y, width.unsigned_abs(), height.unsigned_abs()),
            _ => return Err(format!("render-rectangle must be <x, y, width, height>, with a size, not {numbers:?}")),
        };
        Ok(())
    }

    fn position(&self) -> Option<(i32, i32)> {
        let or_zero = |coordinate| if coordinate == UNSET { 0 } else { coordinate };
        (self.x != UNSET || self.y != UNSET).then(|| (or_zero(self.x), or_zero(self.y)))
    }

    fn size(&self) -> Option<(u32, u32)> {
        (self.width > 0 && self.height > 0).then_some((self.width, self.height))
    }

    fn flip_and_rotation(&self) -> (Transform, imagepipe_sdk::Rotation) {
        let method = self.tagged.filter(|_| self.rotate_method == VideoOrientationMethod::Auto);
        let (flip, degrees) = orientation::flip_and_turn(method.unwrap_or(self.rotate_method));
        (flip, imagepipe_sdk::Rotation::ALL[(degrees + self.rotation as u32) as usize / 90 % 4])
    }

    pub fn frame(&self, buffer: gst::Buffer, info: VideoInfo) -> Frame {
        let (flip, rotation) = self.flip_and_rotation();
        Frame { buffer, info, flip, rotation, is_converted: self.convert_colors }
    }

    /// All of the placement but the output, so that it does not matter what was sent before.
    pub fn layer(&self, name: &str) -> LayerChanges {
        let mut layer = LayerChanges::default()
            .name(name.chars().take(LONGEST_NAME).collect::<String>())
            .fit(true)
            .z(self.z)
            .opacity(self.opacity)
            .visible(self.visible)
            .linger(Duration::from_nanos(self.linger))
            .rotation(self.flip_and_rotation().1)
            .filter(match self.filter {
                Filter::Linear => imagepipe_sdk::Filter::Linear,
                Filter::Nearest => imagepipe_sdk::Filter::Nearest,
                Filter::Smooth => imagepipe_sdk::Filter::Smooth,
            });
        (layer.position, layer.size) = (self.position(), self.size());
        let stretches = match layer.size {
            Some(_) => self.size_stretches || !self.force_aspect_ratio,
            // With only a corner, the video keeps its own size.
            None => layer.position.is_none() && !self.force_aspect_ratio,
        };
        layer.scaling(if stretches { Scaling::Fill } else { Scaling::Contain })
    }
}
