//! GStreamer's eight ways to turn a video, as a flip of the image and a turn of its layer.

use gst_video::VideoOrientationMethod as Method;
use imagepipe_sdk::Transform;

/// The value of an `image-orientation` tag.
pub fn from_tag(tag: &str) -> Method {
    match tag {
        "rotate-90" => Method::_90r,
        "rotate-180" => Method::_180,
        "rotate-270" => Method::_90l,
        "flip-rotate-0" => Method::Horiz,
        "flip-rotate-90" => Method::UrLl,
        "flip-rotate-180" => Method::Vert,
        "flip-rotate-270" => Method::UlLr,
        _ => Method::Identity,
    }
}

/// The flip, and the degrees clockwise that follow it.
pub fn flip_and_turn(method: Method) -> (Transform, u32) {
    match method {
        Method::_90r => (Transform::Normal, 90),
        Method::_180 => (Transform::Normal, 180),
        Method::_90l => (Transform::Normal, 270),
        Method::Horiz => (Transform::FlipHorizontal, 0),
        Method::Vert => (Transform::FlipVertical, 0),
        Method::UlLr => (Transform::FlipVertical, 90),
        Method::UrLl => (Transform::FlipHorizontal, 90),
        _ => (Transform::Normal, 0),
    }
}
