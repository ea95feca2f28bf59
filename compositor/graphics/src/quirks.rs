//! What a driver does differently, in the form of both a row of the built-in table and the configuration's `[quirks]`.

use imagepipe_protocol::ColorSpace;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

/// What is `None` is left to the table, and then to the default. `docs/session.md` describes the keys.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(default, deny_unknown_fields)]
pub struct Quirks {
    pub atomic: Option<bool>,
    pub in_fences: Option<bool>,
    pub page_flips: Option<bool>,
    pub flips_wait_for_refresh: Option<bool>,
    pub gbm_canvases: Option<bool>,
    pub padded_canvases: Option<bool>,
    pub cached_scanout: Option<bool>,
    pub fixed_primary_layout: Option<bool>,
    #[serde(deserialize_with = "yuv_color_space")]
    pub plane_color_space: Option<Option<ColorSpace>>,
    pub gpu_reads_udmabuf: Option<bool>,
    pub aborts_on_tiled_stride: Option<bool>,
    pub compressed_images_stall: Option<bool>,
}

fn yuv_color_space<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<ColorSpace>>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let spaces = ColorSpace::ALL.iter().copied().filter(|space| space.suits(imagepipe_protocol::PixelFormat::NV12));
    match spaces.clone().find(|space| space.code() == text) {
        None if text != "unknown" => {
            let spaces = imagepipe_protocol::wire::list(spaces);
            Err(D::Error::custom(format!("{text:?} is not one of {spaces}, unknown")))
        }
        space => Ok(Some(space)),
    }
}
