//! GStreamer's names for the compositor's formats and colour spaces.

use gst_allocators::CAPS_FEATURE_MEMORY_DMABUF;
use gst_video::{
    VideoCapsBuilder, VideoColorMatrix, VideoColorPrimaries, VideoColorRange, VideoFormat, VideoInfo,
    VideoTransferFunction,
};
use imagepipe_protocol::encoding::Encoding;
use imagepipe_sdk::{ColorSpace, PixelFormat, Primaries, Transfer};

use crate::error::{Error, Result};

/// The compositor's default limit.
const LONGEST_SIDE: i32 = 16_384;
/// From GStreamer 1.24, caps for DMA-BUFs have this format, and a fourcc in `drm-format`.
const DMA_DRM: &str = "DMA_DRM";

/// Those that GStreamer has too, in the order of preference, for sources that can make anything.
fn formats() -> Vec<(VideoFormat, PixelFormat)> {
    let named = |&format: &PixelFormat| Some((format.gstreamer_name()?.parse().ok()?, format));
    let mut formats: Vec<_> = PixelFormat::ALL.iter().filter_map(named).collect();
    formats.sort_by_key(|(_, format)| format.encoding().map(rank));
    formats
}

/// Lossless and cheap to show comes first.
fn rank(encoding: Encoding) -> u8 {
    match encoding {
        Encoding::Rgb8888 { alpha, .. } => alpha.into(),
        Encoding::SemiPlanar8 { u_first: true, half_height: true } => 2,
        Encoding::Planar8 { u_first, subsampled: true } => 4 - u8::from(u_first),
        Encoding::Packed8 { .. } | Encoding::SemiPlanar8 { .. } | Encoding::Planar8 { .. } => 5,
        Encoding::SemiPlanar10 => 6,
        Encoding::Rgb2101010 { .. } | Encoding::Rgb888 { .. } | Encoding::RgbaHalf => 7,
        Encoding::Rgb565 | Encoding::RedGreen88 | Encoding::Red8 => 8,
    }
}

/// Everything that the sink takes, in the terms of the GStreamer that is running.
pub fn caps() -> gst::Caps {
    let any_size = || VideoCapsBuilder::new().width_range(1..=LONGEST_SIDE).height_range(1..=LONGEST_SIDE);
    let (formats, fourccs): (Vec<_>, Vec<_>) = formats().into_iter().unzip();
    let plain = any_size().format_list(formats.clone()).build();
    let dma_buf = any_size().features([CAPS_FEATURE_MEMORY_DMABUF]);
    let in_order = if gst::version() >= (1, 24, 0, 0) {
        // A fourcc with no modifier after it is linear.
        let fourccs = gst::List::new(fourccs.iter().map(PixelFormat::to_string));
        [dma_buf.field("format", DMA_DRM).field("drm-format", fourccs).build(), plain]
    } else {
        // These caps cannot say whether a buffer is tiled, so they are not the first choice.
        [plain, dma_buf.format_list(formats).build()]
    };
    in_order.into_iter().collect()
}

/// Reads caps of either generation.
pub fn video_info(caps: &gst::CapsRef) -> Result<VideoInfo> {
    let mut caps = caps.to_owned();
    if let Some(fields) = caps.make_mut().structure_mut(0)
        && fields.get::<&str>("format") == Ok(DMA_DRM)
    {
        let name = fields.get::<String>("drm-format").unwrap_or_default();
        let known = formats().into_iter().find(|(_, fourcc)| fourcc.to_string() == name);
        let (format, _) = known.ok_or_else(|| Error::Frame(format!("the drm-format {name:?} is not supported")))?;
        fields.set("format", format.to_str());
        fields.remove_field("drm-format");
    }
    Ok(VideoInfo::from_caps(&caps)?)
}

pub fn pixel_format(info: &VideoInfo) -> Result<PixelFormat> {
    let known = formats().into_iter().find(|(format, _)| *format == info.format());
    known.map(|(_, fourcc)| fourcc).ok_or_else(|| Error::Frame(format!("{} is not supported", info.format())))
}

pub fn color_space(info: &VideoInfo) -> ColorSpace {
    use VideoColorMatrix::{Bt601, Bt2020, Fcc};
    let colorimetry = info.colorimetry();
    match (colorimetry.matrix(), colorimetry.range() == VideoColorRange::Range0_255) {
        _ if !info.is_yuv() => ColorSpace::Srgb,
        (Bt601 | Fcc, false) => ColorSpace::Rec601,
        (Bt601 | Fcc, true) => ColorSpace::Rec601Full,
        (Bt2020, false) => ColorSpace::Rec2020,
        (Bt2020, true) => ColorSpace::Rec2020Full,
        (_, false) => ColorSpace::Rec709,
        (_, true) => ColorSpace::Rec709Full,
    }
}

/// `None` for what is shown as it is, as the primaries and curves of ordinary video are.
pub fn primaries_and_transfer(info: &VideoInfo) -> (Option<Primaries>, Option<Transfer>) {
    let primaries = match info.colorimetry().primaries() {
        VideoColorPrimaries::Bt2020 => Some(Primaries::Bt2020),
        VideoColorPrimaries::Smpteeg432 => Some(Primaries::DisplayP3),
        _ => None,
    };
    let transfer = match info.colorimetry().transfer() {
        VideoTransferFunction::Smpte2084 => Some(Transfer::Pq),
        VideoTransferFunction::AribStdB67 => Some(Transfer::Hlg),
        VideoTransferFunction::Gamma10 => Some(Transfer::Linear),
        _ => None,
    };
    (primaries, transfer)
}
