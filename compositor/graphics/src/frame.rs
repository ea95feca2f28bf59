use std::sync::{Arc, Weak};

use imagepipe_protocol::{Filter, Time};

use crate::{Damage, Image, Orientation, Rect, Size};

/// How many opaque layers are tested against those below them. A few large ones hide nearly all that can be hidden.
const MOST_OCCLUDERS: usize = 6;

/// The same for all frames of one pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LayerId(pub u64);

impl LayerId {
    /// No pipe's. It is a frame's top layer, of premultiplied `AR24` that never changes.
    pub const CURSOR: Self = Self(u64::MAX);
}

/// Stands for one present. While any clone exists, the producer is not told that it may reuse the memory.
#[derive(Clone, Debug, Default)]
pub struct Lease(Arc<()>);

impl Lease {
    /// Its `strong_count` is 0 once every clone has gone.
    pub fn watch(&self) -> Weak<()> {
        Arc::downgrade(&self.0)
    }
}

/// Two leases are equal if they are of the same present, and so of the same pixels.
impl PartialEq for Lease {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// One image, placed. Hold it, or a clone, for exactly as long as anything reads the image.
#[derive(Clone, Debug)]
pub struct Layer {
    pub id: LayerId,
    pub image: Arc<Image>,
    /// New with every present. A copy of the image's pixels is good for as long as the lease is the same; keep
    /// only [`Lease::watch`] to remember it.
    pub lease: Lease,
    /// The image's pixels that are drawn: its `display_rect`, or a part of that. Never empty.
    pub source: Rect,
    /// Where `source` lands, in the frame's pixels. It may reach far outside the frame, and each side is from 1 to
    /// `u32::MAX`.
    pub destination: Rect,
    /// The part of `destination` that it is cut to, counted from that one's corner.
    pub window: Option<Rect>,
    /// Includes the image's own `transform`, so renderers ignore that.
    pub orientation: Orientation,
    /// Above 0, and at most 1.
    pub opacity: f32,
    pub filter: Filter,
    /// The parts of [`Self::bounds`] to draw: inside the frame, not overlapping, and at least one. What is left out is
    /// covered by an opaque layer above, so drawing all of it would give the same picture.
    pub visible: Vec<Rect>,
}

impl Layer {
    /// An upright layer with full opacity, linear filtering and a new lease.
    pub fn new(id: LayerId, image: Arc<Image>, destination: Rect) -> Self {
        let (orientation, lease) = (image.layout().transform.into(), Lease::default());
        let (source, filter, visible) = (image.layout().display_rect.into(), Filter::Linear, Vec::new());
        Self { id, image, lease, source, destination, window: None, orientation, opacity: 1.0, filter, visible }
    }

    /// The frame's pixels that it lies on, if the frame reaches that far.
    pub fn bounds(&self) -> Rect {
        self.window.map_or(self.destination, |window| window.moved(self.destination.left, self.destination.top))
    }

    /// Whether nothing shows through it.
    pub fn is_opaque(&self) -> bool {
        self.opacity >= 1.0 && self.image.is_opaque()
    }

    pub fn is_scaled(&self) -> bool {
        self.orientation.size(self.source.size()) != self.destination.size()
    }

    /// For a `Smooth` layer below half size: what its source is first reduced to. Along an axis that is shrunk that
    /// far this is its length on screen, and along another the source's own.
    pub fn reduced_size(&self) -> Option<Size> {
        let (source, shown) = (self.source.size(), self.orientation.size(self.destination.size()));
        let length = |source: u32, shown: u32| if u64::from(source) > 2 * u64::from(shown) { shown } else { source };
        let reduced = Size::new(length(source.width, shown.width), length(source.height, shown.height));
        (self.filter == Filter::Smooth && reduced != source).then_some(reduced)
    }

    /// Roughly what drawing its share of `repaint` takes, where one pixel that is blended as it lies is 1.
    pub fn work(&self, repaint: &Damage) -> u64 {
        // Sampling a much larger image finds a new cache line for every pixel.
        const MOST_READ_FOR_A_PIXEL: u64 = 16;
        // What converting a pixel's colours adds.
        const CONVERSION: u64 = 12;
        let pixels: u64 = repaint.clip(&self.visible).map(Rect::area).sum();
        if pixels == 0 {
            return 0;
        }
        let (layout, read) = (self.image.layout(), self.source.area() / self.destination.area().max(1));
        let conversion = if layout.needs_floats() { CONVERSION } else { 0 };
        let sampling = match self.reduced_size() {
            // All is read. That a renderer may have done so before is not known here.
            Some(_) => (read + 1) * (1 + u64::from(layout.pixel_format.is_yuv()) + conversion),
            None => read.min(MOST_READ_FOR_A_PIXEL) / 2 + read.clamp(1, MOST_READ_FOR_A_PIXEL) * conversion,
        };
        let each = 1
            + u64::from(self.is_scaled())
            + u64::from(self.orientation.transpose)
            + u64::from(layout.pixel_format.is_yuv())
            + sampling;
        pixels * each
    }
}

/// What one refresh of one output shows.
///
/// Each pixel starts black, and then each layer is blended over it, on the encoded values:
///
/// 1. The pixel's centre is mapped into the layer's `source`.
/// 2. Image pixels are decoded to premultiplied sRGB. A YUV pixel takes the chroma sample that covers it.
/// 3. `Nearest` takes the pixel under the point, the later one on a boundary. `Linear` weighs the four whose centres
///    surround it. Both clamp to the `source`, so nothing outside it ever shows. `Smooth` is `Linear`, of the
///    source at its [reduced size](Layer::reduced_size) if it has one.
/// 4. The sample is multiplied by the opacity, and the result is `sample + below × (1 − sample's alpha)`, clamped.
#[derive(Clone, Debug)]
pub struct Frame {
    /// The framebuffer's size. An output's rotation is already part of each layer.
    pub size: Size,
    /// From the bottom up.
    pub layers: Vec<Layer>,
    /// The parts that no opaque layer is known to cover, and that so must start black. They do not overlap.
    pub background: Vec<Rect>,
    /// What differs from the output's previous frame.
    pub damage: Damage,
    /// When the frame should reach the display, and not before.
    pub display_time: Time,
}

impl Frame {
    /// Works out what is visible of each layer, and drops those of which nothing is. Everything is damaged.
    pub fn new(size: Size, mut layers: Vec<Layer>, cull_occluded: bool) -> Self {
        let screen = Rect::from_size(size);
        let mut occluders: Vec<Rect> = Vec::new();
        for layer in layers.iter_mut().rev() {
            let on_screen = layer.bounds().intersection(screen);
            layer.visible = uncovered(on_screen, &occluders);
            if cull_occluded && layer.is_opaque() && !layer.visible.is_empty() {
                occluders.extend(on_screen);
                occluders.sort_by_key(|rect| std::cmp::Reverse(rect.area()));
                occluders.truncate(MOST_OCCLUDERS);
            }
        }
        layers.retain(|layer| !layer.visible.is_empty());
        let background = uncovered(Some(screen), &occluders);
        Self { size, layers, background, damage: Damage::everything(size), display_time: Time::ASAP }
    }

    /// Roughly what drawing `repaint` takes: see [`Layer::work`].
    pub fn work(&self, repaint: &Damage) -> u64 {
        let black = repaint.clip(&self.background).map(Rect::area);
        black.chain(self.layers.iter().map(|layer| layer.work(repaint))).sum()
    }
}

fn uncovered(rect: Option<Rect>, occluders: &[Rect]) -> Vec<Rect> {
    let mut pieces: Vec<Rect> = rect.into_iter().collect();
    for &occluder in occluders {
        if pieces.iter().any(|piece| piece.intersection(occluder).is_some()) {
            pieces = pieces.iter().flat_map(|piece| piece.without(occluder)).collect();
        }
    }
    pieces
}
