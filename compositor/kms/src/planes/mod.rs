//! Decides which layers go on hardware planes. It does no I/O: the device's part comes in as a [`Judge`].
//!
//! Whatever gets no plane is drawn into one canvas, on the primary plane and so under every overlay. Layers are
//! therefore taken from the top down, each to an overlay below the last one used, and a layer that anything composited
//! overlaps from above must be composited too. If all the others have found overlays, the bottom layer may take the
//! primary plane, and then nothing is drawn at all.

#![forbid(unsafe_code)]

#[cfg(test)]
mod tests;

use imagepipe_graphics::{Frame, Image, Layer, Orientation, Placement, Rect};
use imagepipe_protocol::{AlphaFormat, Filter, PixelFormat};

use crate::card::{FramebufferId, Plane, PlaneState};

/// Each test commit is a system call on the frame's critical path.
const MOST_TESTS: usize = 24;

/// What only the display device knows.
pub trait Judge {
    /// Or why the device cannot show the image.
    fn framebuffer(&mut self, layer: &Layer) -> Result<FramebufferId, &'static str>;

    /// Whether the device can show this, given one entry for each plane.
    fn accepts(&mut self, planes: &[Option<PlaneState>]) -> bool;
}

#[derive(Debug)]
pub struct Plan {
    /// For each plane.
    pub planes: Vec<Option<PlaneState>>,
    /// For each layer.
    pub placements: Vec<Placement>,
}

impl Plan {
    /// Everything drawn into `canvas`, for one reason.
    pub fn composited(frame: &Frame, planes: &[Plane], canvas: PlaneState, reason: &'static str) -> Self {
        Self {
            planes: (0..planes.len()).map(|index| (index == 0).then_some(canvas)).collect(),
            placements: vec![Placement::Composited(reason); frame.layers.len()],
        }
    }

    pub fn uses_canvas(&self) -> bool {
        self.placements.first() != Some(&PRIMARY)
    }
}

const PRIMARY: Placement = Placement::Scanout("primary");
const OVERLAY: Placement = Placement::Scanout("overlay");

/// `planes` are the primary plane and then the overlays, from the bottom up. The device must accept `canvas` alone.
pub fn assign(frame: &Frame, planes: &[Plane], canvas: PlaneState, judge: &mut impl Judge) -> Plan {
    let plan = Plan::composited(frame, planes, canvas, "");
    let mut search = Search { planes, judge, screen: Rect::from_size(frame.size), plan, tests: 0 };
    let mut composited: Vec<Rect> = Vec::new();
    let mut free_below = planes.len();
    for (index, layer) in frame.layers.iter().enumerate().rev() {
        let primary = (index == 0 && composited.is_empty() && layer.is_opaque()).then_some(0);
        let found = unfit_for_any_plane(layer, search.screen).map_or(Ok(()), Err).and_then(|()| {
            let overlaps = |rect: &Rect| rect.intersection(layer.bounds()).is_some();
            if composited.iter().any(overlaps) {
                return Err("under-composited-layer");
            }
            search.place(layer, primary.into_iter().chain((1..free_below).rev()))
        });
        search.plan.placements[index] = match found {
            Ok(0) => PRIMARY,
            Ok(plane) => {
                free_below = plane;
                OVERLAY
            }
            Err(reason) => {
                composited.extend(layer.bounds().intersection(search.screen));
                Placement::Composited(reason)
            }
        };
    }
    search.plan
}

/// The same for a frame whose top layer is the cursor, which `cursor` shows on one more plane, above all of `planes`.
/// `None` if the device refuses that.
pub fn assign_under_cursor(
    frame: &Frame,
    planes: &[Plane],
    [canvas, cursor]: [PlaneState; 2],
    judge: &mut impl Judge,
) -> Option<Plan> {
    let mut below = frame.clone();
    below.layers.pop();
    let mut plan = assign(&below, planes, canvas, judge);
    plan.planes.push(Some(cursor));
    plan.placements.push(Placement::Scanout("cursor"));
    judge.accepts(&plan.planes).then_some(plan)
}

/// The format that a plane must read the image as. Planes blend by any alpha channel that the format has.
pub fn scanout_format(image: &Image) -> PixelFormat {
    let format = image.layout().pixel_format;
    if image.is_opaque() { format.without_alpha() } else { format }
}

struct Search<'a, J> {
    planes: &'a [Plane],
    judge: &'a mut J,
    screen: Rect,
    /// Always one that the device accepts.
    plan: Plan,
    tests: usize,
}

impl<J: Judge> Search<'_, J> {
    /// Puts the layer on the first of `candidates` that takes it. The reason is that of the attempt that got furthest.
    fn place(&mut self, layer: &Layer, candidates: impl Iterator<Item = usize>) -> Result<usize, &'static str> {
        let (mut unfit, mut refused) = (None, None);
        for index in candidates {
            if let Some(reason) = unfit_for(layer, &self.planes[index]) {
                unfit = Some(reason);
                continue;
            }
            if self.tests == MOST_TESTS {
                return Err(refused.unwrap_or("too-many-layers"));
            }
            let framebuffer = self.judge.framebuffer(layer)?;
            let before = self.plan.planes[index].replace(plane_state(layer, framebuffer, self.screen));
            self.tests += 1;
            if self.judge.accepts(&self.plan.planes) {
                return Ok(index);
            }
            self.plan.planes[index] = before;
            refused = Some(if layer.is_scaled() { "scaling-refused" } else { "test-commit-refused" });
        }
        Err(refused.or(unfit).unwrap_or("no-free-plane"))
    }
}

/// Why a plane's picture would differ from the renderer's, whichever plane it is.
fn unfit_for_any_plane(layer: &Layer, screen: Rect) -> Option<&'static str> {
    if !layer.image.is_dma_buf() {
        return Some("not-dma-buf");
    }
    if layer.orientation != Orientation::UPRIGHT {
        return Some("rotated-or-flipped");
    }
    if layer.is_scaled() && layer.filter == Filter::Nearest {
        return Some("nearest-filter");
    }
    if layer.reduced_size().is_some() {
        return Some("smooth-filter");
    }
    // What a plane makes of floats outside 0 to 1 is not defined.
    if layer.image.layout().needs_floats() {
        return Some("color-conversion");
    }
    // Drivers round a crop to whole pixels, or whole chroma samples, each in its own way.
    let Rect { left, top, right, bottom } = source(layer, screen);
    let shapes = layer.image.layout().pixel_format.planes();
    let aligned = shapes.iter().all(|shape| {
        let (across, down) = (i64::from(shape.block_width) << 16, i64::from(shape.block_height) << 16);
        left % across == 0 && right % across == 0 && top % down == 0 && bottom % down == 0
    });
    (!aligned || left == right || top == bottom).then_some("unaligned-crop")
}

fn unfit_for(layer: &Layer, plane: &Plane) -> Option<&'static str> {
    let (layout, format) = (layer.image.layout(), scanout_format(&layer.image));
    // Displays show `R8` as grey.
    if format == PixelFormat::R8 || !plane.formats.iter().any(|&(other, _)| other == format) {
        Some("format-unsupported")
    } else if !plane.formats.contains(&(format, layout.modifier)) {
        Some("modifier-unsupported")
    } else if plane
        .fixed_layout
        .is_some_and(|fixed| format != PixelFormat::XRGB8888 || fixed != (layout.planes[0].stride, layout.modifier))
    {
        Some("layout-fixed")
    } else if format.is_yuv() && !plane.color_spaces.contains(&layout.color_space) {
        Some("color-space-unsupported")
    } else if layer.opacity < 1.0 && !plane.has_opacity {
        Some("opacity-unsupported")
    } else if layout.alpha_format == AlphaFormat::NonPremultiplied && !plane.blends_non_premultiplied {
        Some("alpha-format-unsupported")
    } else {
        None
    }
}

fn plane_state(layer: &Layer, framebuffer: FramebufferId, screen: Rect) -> PlaneState {
    PlaneState {
        framebuffer,
        source: source(layer, screen),
        destination: layer.bounds().intersection(screen).unwrap_or_default(),
        opacity: layer.opacity,
        alpha_format: layer.image.layout().alpha_format,
        color_space: layer.image.layout().color_space,
        zpos: 0,
    }
}

/// The part of the image that lands on the screen, in 65,536ths of a pixel.
fn source(layer: &Layer, screen: Rect) -> Rect {
    let (crop, whole) = (layer.source, layer.destination);
    let shown = layer.bounds().intersection(screen).unwrap_or_default();
    let along = |start: i64, length: u32, offset: i64, extent: u32| {
        (start << 16) + (((i128::from(offset) * i128::from(length)) << 16) / i128::from(extent.max(1))) as i64
    };
    let x = |edge: i64| along(crop.left, crop.width(), edge - whole.left, whole.width());
    let y = |edge: i64| along(crop.top, crop.height(), edge - whole.top, whole.height());
    Rect { left: x(shown.left), top: y(shown.top), right: x(shown.right), bottom: y(shown.bottom) }
}
