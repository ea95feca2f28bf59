use std::time::Duration;

use crate::{AlphaFormat, ColorSpace, MemoryKind, PixelFormat, Primaries, Transfer, Transform};

/// What a [`Swapchain`](crate::Swapchain)'s images are like.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SwapchainConfig {
    /// The width in pixels. It may be odd in any format.
    pub width: u32,
    /// The height in pixels. It may be odd in any format.
    pub height: u32,
    /// By default [`PixelFormat::XRGB8888`].
    pub pixel_format: PixelFormat,
    /// By default opaque.
    pub alpha_format: AlphaFormat,
    /// By default sRGB for RGB, and limited-range BT.709 for YUV.
    pub color_space: Option<ColorSpace>,
    /// By default BT.709's, which are sRGB's.
    pub primaries: Option<Primaries>,
    /// By default sRGB's.
    pub transfer: Option<Transfer>,
    /// A pixel's width to its height. By default square.
    pub pixel_aspect_ratio: (u32, u32),
    /// By default no flip.
    pub transform: Transform,
    /// At least 2. By default 3: one on screen, one queued and one being drawn.
    pub image_count: u32,
    /// By default the compositor chooses.
    pub memory: Option<MemoryKind>,
    /// How long a blocking call waits for a compositor that has gone to come back. By default it fails at once.
    pub reconnect: Option<Duration>,
}

macro_rules! setters {
    ($($field:ident: $type:ty),*) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](#structfield.", stringify!($field), ").")]
        #[must_use]
        pub fn $field(self, $field: $type) -> Self {
            Self { $field: $field.into(), ..self }
        }
    )*};
}

impl SwapchainConfig {
    /// Images of this size, with every default.
    pub fn new(width: u32, height: u32) -> Self {
        Self {
            width,
            height,
            pixel_format: PixelFormat::XRGB8888,
            alpha_format: AlphaFormat::Opaque,
            color_space: None,
            primaries: None,
            transfer: None,
            pixel_aspect_ratio: (1, 1),
            transform: Transform::Normal,
            image_count: 3,
            memory: None,
            reconnect: None,
        }
    }

    setters!(
        pixel_format: PixelFormat,
        alpha_format: AlphaFormat,
        color_space: ColorSpace,
        primaries: Primaries,
        transfer: Transfer,
        pixel_aspect_ratio: (u32, u32),
        transform: Transform,
        image_count: u32,
        memory: MemoryKind,
        reconnect: Duration
    );
}
