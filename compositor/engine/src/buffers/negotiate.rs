//! Combines the participants' constraints into one request for buffers. It is a pure function.

use std::cell::Cell;
use std::sync::Arc;

use imagepipe_graphics::{AllocationRequest, ImageRequest, Size};
use imagepipe_protocol::wire::list;
use imagepipe_protocol::{
    ColorSpace, Constraints, Error, ErrorKind, ImageConstraints, MemoryKind, Modifier, PixelFormat, Usage,
};

/// A pipe holds the image on screen and the one that is replacing it.
const PIPE_CAMPS_ON: u64 = 2;
/// Looking at this many entries takes about as long as a connection's turn. At the limits there are millions.
const FEW_LOOKS: usize = 1024;

/// The compositor's own part in a collection.
#[derive(Clone, Default)]
pub struct Consumer {
    /// How many pipes the collection was added to.
    pub pipes: u64,
    pub has_dma_buf: bool,
    pub layouts: Arc<Layouts>,
}

/// What the compositor can make of DMA-BUFs.
#[derive(Default)]
pub struct Layouts {
    /// Those that it can composite, besides linear. Any image may have to be.
    pub sampled: Vec<(PixelFormat, Modifier)>,
    /// Those that some plane can scan out.
    pub scanout: Vec<(PixelFormat, Modifier)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Agreement {
    pub request: AllocationRequest,
    /// Those that will do, best first.
    pub memory: Vec<MemoryKind>,
    pub color_spaces: Vec<ColorSpace>,
}

/// `participants` are in the order of their tokens.
pub fn negotiate(participants: &[&Constraints], consumer: &Consumer) -> Result<Agreement, Error> {
    agree(participants, consumer, &|_| true).map_err(conflict)
}

/// As [`negotiate`], or `None` as soon as that turns out to take long.
pub fn negotiate_if_quick(participants: &[&Constraints], consumer: &Consumer) -> Option<Result<Agreement, Error>> {
    let looks = Cell::new(0);
    negotiate_while(participants, consumer, &|more| looks.replace(looks.get() + more) < FEW_LOOKS)
}

/// As [`negotiate`], or `None` once `go_on` says no.
pub fn negotiate_while(
    participants: &[&Constraints],
    consumer: &Consumer,
    go_on: GoOn<'_>,
) -> Option<Result<Agreement, Error>> {
    Some(agree(participants, consumer, go_on).map_err(conflict)).filter(|_| go_on(0))
}

/// Is asked before so many more entries are looked at. Once it has said no, it must keep to that.
type GoOn<'a> = &'a dyn Fn(usize) -> bool;

fn conflict(reason: String) -> Error {
    ErrorKind::ConstraintsConflict.because(reason)
}

fn agree(participants: &[&Constraints], consumer: &Consumer, go_on: GoOn<'_>) -> Result<Agreement, String> {
    let mut usage: Vec<Usage> = participants.iter().flat_map(|one| one.usage.iter().flatten().copied()).collect();
    usage.sort();
    usage.dedup();
    let count = buffer_count(participants, consumer.pipes)?;
    let mut memory = memory_kinds(participants, consumer.has_dma_buf)?;
    let linear_only = match usage.iter().any(|usage| matches!(usage, Usage::CpuRead | Usage::CpuWrite)) {
        true => Some("CPU usage"),
        false => (!memory.contains(&MemoryKind::DmaBuf)).then_some("memfd memory"),
    };

    let min_size = participants.iter().filter_map(|one| one.min_size_bytes).max().unwrap_or(0);
    let lists: Vec<&[ImageConstraints]> = participants.iter().filter_map(|one| one.image_formats.as_deref()).collect();
    let layout = if lists.is_empty() { None } else { Some(choose_layout(&lists, linear_only, consumer, go_on)?) };
    let size_bytes = layout.as_ref().map_or(0, |layout| layout.bytes).max(min_size);
    if size_bytes == 0 {
        return Err("no participant gave image_formats or min_size_bytes, so the buffers have no size".into());
    }
    let (mut image, color_spaces) =
        layout.map_or((None, Vec::new()), |layout| (Some(layout.image), layout.color_spaces));
    if let Some(image) = image.as_mut().filter(|_| usage.contains(&Usage::Scanout)) {
        prefer_scanout(image, &consumer.layouts);
    }
    if image.as_ref().is_some_and(|image| !image.modifiers.contains(&Modifier::LINEAR)) {
        memory.retain(|&kind| kind == MemoryKind::DmaBuf);
    }
    let allows_memfd = memory.contains(&MemoryKind::Memfd);
    let request = AllocationRequest { count, usage, size_bytes, min_size_bytes: min_size, image, allows_memfd };
    Ok(Agreement { request, memory, color_spaces })
}

/// Drops the tiled modifiers that no plane takes, unless that would leave none that a plane does.
fn prefer_scanout(image: &mut ImageRequest, layouts: &Layouts) {
    let format = image.pixel_format;
    let on_a_plane = |modifier: &Modifier| layouts.scanout.contains(&(format, *modifier));
    if image.modifiers.iter().any(on_a_plane) {
        image.modifiers.retain(|modifier| on_a_plane(modifier) || *modifier == Modifier::LINEAR);
    }
}

fn buffer_count(participants: &[&Constraints], pipes: u64) -> Result<u32, String> {
    let all = |key: fn(&Constraints) -> Option<u32>| participants.iter().filter_map(move |one| key(one)).map(u64::from);
    let held = pipes * PIPE_CAMPS_ON
        + all(|one| one.min_buffer_count_for_camping).sum::<u64>()
        + all(|one| one.min_buffer_count_for_dedicated_slack).sum::<u64>()
        + all(|one| one.min_buffer_count_for_shared_slack).max().unwrap_or(0);
    let minimum = all(|one| one.min_buffer_count).max().unwrap_or(0);
    let count = held.max(minimum).max(1);
    match all(|one| one.max_buffer_count).min() {
        Some(maximum) if maximum < count => Err(format!(
            "max_buffer_count is {maximum}, but {count} buffers are needed: min_buffer_count is {minimum}, and \
             min_buffer_count_for_camping ({PIPE_CAMPS_ON} for a pipe) and slack come to {held}"
        )),
        _ => Ok(u32::try_from(count).unwrap_or(u32::MAX)),
    }
}

fn memory_kinds(participants: &[&Constraints], has_dma_buf: bool) -> Result<Vec<MemoryKind>, String> {
    let mut kinds = vec![MemoryKind::DmaBuf, MemoryKind::Memfd];
    kinds
        .retain(|kind| participants.iter().all(|one| one.memory.as_ref().is_none_or(|allowed| allowed.contains(kind))));
    if kinds.is_empty() {
        return Err("memory: no kind is allowed by every participant".into());
    }
    kinds.retain(|&kind| has_dma_buf || kind != MemoryKind::DmaBuf);
    if kinds.is_empty() {
        return Err(
            "memory: only dma-buf is allowed, but this compositor has neither GBM nor udmabuf; allow memfd".into()
        );
    }
    Ok(kinds)
}

#[derive(PartialEq)]
struct Layout {
    image: ImageRequest,
    color_spaces: Vec<ColorSpace>,
    bytes: u64,
}

fn modifiers(entry: &ImageConstraints) -> &[Modifier] {
    entry.modifiers.as_deref().unwrap_or(&[Modifier::LINEAR])
}

/// The first entry of the first list that everyone can accept, with each of its modifiers that gives the same layout.
fn choose_layout(
    lists: &[&[ImageConstraints]],
    linear_only: Option<&str>,
    consumer: &Consumer,
    go_on: GoOn<'_>,
) -> Result<Layout, String> {
    const MOST_REASONS: usize = 8;
    let mut reasons = Vec::new();
    for entry in lists[0].iter().take_while(|_| go_on(1)) {
        let Some(format) = entry.pixel_format else { continue };
        let mut reason = "modifiers is empty".to_owned();
        let mut feasible = modifiers(entry).iter().take_while(|_| go_on(1)).filter_map(|&modifier| {
            let layout = check_offer(format, modifier, linear_only, consumer)
                .and_then(|()| combine(entry, &lists[1..], format, modifier, go_on));
            layout.map(|layout| (modifier, layout)).map_err(|why| reason = why).ok()
        });
        if let Some((first, mut layout)) = feasible.next() {
            let alike: Vec<_> = feasible.filter(|(_, other)| *other == layout).map(|(modifier, _)| modifier).collect();
            layout.image.modifiers = [vec![first], alike].concat();
            return Ok(layout);
        }
        reasons.push(format!("{format}: {reason}"));
    }
    reasons.truncate(MOST_REASONS);
    let reasons = if reasons.is_empty() { "the first list is empty".into() } else { reasons.join("; ") };
    Err(format!("no pixel_format in image_formats suits every participant ({reasons})"))
}

fn check_offer(
    format: PixelFormat,
    modifier: Modifier,
    linear_only: Option<&str>,
    consumer: &Consumer,
) -> Result<(), String> {
    if format.planes().is_empty() {
        return Err(format!("the compositor knows only {}", list(PixelFormat::ALL)));
    }
    match linear_only {
        _ if modifier == Modifier::LINEAR => Ok(()),
        Some(cause) => Err(format!("{cause} needs linear among the modifiers")),
        None if consumer.pipes > 0 && !consumer.layouts.sampled.contains(&(format, modifier)) => {
            Err("the compositor can show none of its modifiers".into())
        }
        None => Ok(()),
    }
}

fn combine(
    first: &ImageConstraints,
    others: &[&[ImageConstraints]],
    format: PixelFormat,
    modifier: Modifier,
    go_on: GoOn<'_>,
) -> Result<Layout, String> {
    let mut demands = Demands::new(format).and(first)?;
    for entries in others {
        let mut outcome = Err("another participant does not list it");
        let mut conflict = None;
        // A participant may list a format twice, with different sizes, say. Its first entry that fits counts.
        let affordable = entries.iter().take_while(|entry| go_on(1 + modifiers(entry).len() / 64));
        for entry in affordable.filter(|entry| entry.pixel_format == Some(format)) {
            outcome = Err("the modifiers have none in common");
            match modifiers(entry).contains(&modifier).then(|| demands.and(entry)) {
                Some(Ok(combined)) => {
                    outcome = Ok(combined);
                    break;
                }
                Some(Err(why)) => conflict = Some(why),
                None => {}
            }
        }
        demands = outcome.map_err(|why| conflict.unwrap_or_else(|| why.into()))?;
    }
    demands.layout()
}

/// What is asked of one of width, height and stride.
#[derive(Clone, Copy)]
struct Extent {
    key: &'static str,
    least: u64,
    most: u64,
    divisor: u64,
}

impl Extent {
    fn new(key: &'static str) -> Self {
        Self { key, least: 0, most: u32::MAX.into(), divisor: 1 }
    }

    fn and(self, [min, max, required_max, divisor]: [Option<u32>; 4]) -> Self {
        let divisor = u64::from(divisor.unwrap_or(1).max(1));
        Self {
            least: self.least.max(min.max(required_max).unwrap_or(0).into()),
            most: self.most.min(max.unwrap_or(u32::MAX).into()),
            divisor: (self.divisor / greatest_common_divisor(self.divisor, divisor)).saturating_mul(divisor),
            ..self
        }
    }

    /// The smallest value that meets every demand and is at least `needed`.
    fn value(self, needed: u64) -> Result<u32, String> {
        let Self { key, most, divisor, .. } = self;
        let least = self.least.max(needed);
        let value = least.checked_next_multiple_of(divisor).filter(|&value| value <= most);
        value.map(|value| value as u32).ok_or_else(|| {
            format!(
                "max_{key} is {most}, but min_{key}, required_max_{key} and the format need {least}, rounded up to \
                 the {key}_divisor {divisor}"
            )
        })
    }
}

fn greatest_common_divisor(first: u64, second: u64) -> u64 {
    if second == 0 { first } else { greatest_common_divisor(second, first % second) }
}

struct Demands {
    format: PixelFormat,
    width: Extent,
    height: Extent,
    stride: Extent,
    color_spaces: Vec<ColorSpace>,
}

impl Demands {
    fn new(format: PixelFormat) -> Self {
        let mut color_spaces: Vec<_> = ColorSpace::ALL.iter().copied().filter(|space| space.suits(format)).collect();
        color_spaces.sort_by_key(|&space| space != ColorSpace::default_for(format));
        let [width, height, stride] = ["coded_width", "coded_height", "bytes_per_row"].map(Extent::new);
        Self { format, width, height, stride, color_spaces }
    }

    /// Adds one participant's demands, if something can still meet them all.
    fn and(&self, entry: &ImageConstraints) -> Result<Self, String> {
        let e = entry;
        let width = [e.min_coded_width, e.max_coded_width, e.required_max_coded_width, e.coded_width_divisor];
        let height = [e.min_coded_height, e.max_coded_height, e.required_max_coded_height, e.coded_height_divisor];
        let stride = [e.min_bytes_per_row, e.max_bytes_per_row, e.required_max_bytes_per_row, e.bytes_per_row_divisor];
        let mut color_spaces = self.color_spaces.clone();
        color_spaces.retain(|space| entry.color_spaces.as_ref().is_none_or(|allowed| allowed.contains(space)));
        if color_spaces.is_empty() {
            return Err("the color_spaces have none in common that suits the format".into());
        }
        let (width, height, stride) = (self.width.and(width), self.height.and(height), self.stride.and(stride));
        let combined = Self { format: self.format, width, height, stride, color_spaces };
        combined.dimensions()?;
        Ok(combined)
    }

    fn dimensions(&self) -> Result<(Size, u32), String> {
        let size = Size::new(self.width.value(1)?, self.height.value(1)?);
        Ok((size, self.stride.value(self.format.min_bytes_per_row(size.width))?))
    }

    /// Its `modifiers` are left for the caller.
    fn layout(self) -> Result<Layout, String> {
        if let Some(Extent { key, .. }) = [self.width, self.height].into_iter().find(|extent| extent.least == 0) {
            return Err(format!("no participant gave min_{key} or required_max_{key}"));
        }
        let (size, bytes_per_row) = self.dimensions()?;
        // Planes that start past 4 GiB cannot be described. The size then makes the limit on memory refuse them.
        let planes = self.format.consecutive_planes(0, bytes_per_row, size.height);
        let (linear_planes, bytes) = planes.unwrap_or((Vec::new(), u64::MAX));
        let image = ImageRequest {
            pixel_format: self.format,
            size,
            modifiers: Vec::new(),
            linear_planes,
            bytes_per_row: bytes_per_row..=self.stride.most as u32,
            bytes_per_row_divisor: self.stride.divisor as u32,
        };
        Ok(Layout { image, color_spaces: self.color_spaces, bytes })
    }
}
