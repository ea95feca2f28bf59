use imagepipe_protocol::{ColorSpace, ImageConstraints, ImageFormat, ImageLayout, MemoryKind, Modifier};
use imagepipe_protocol::{Constraints, Error, ErrorKind, PixelFormat, Usage};
use proptest::option::weighted;
use proptest::prelude::*;

use super::negotiate::{Agreement, Consumer, Layouts, negotiate};

const TILED: Modifier = Modifier(0x0100_0000_0000_0001);
const COMPRESSED: Modifier = Modifier(0x0100_0000_0000_0004);
const FORMATS: [PixelFormat; 4] = [PixelFormat::ARGB8888, PixelFormat::NV12, PixelFormat::I420, PixelFormat::YUYV];

fn agree(participants: &[Constraints], has_dma_buf: bool) -> Result<Agreement, Error> {
    let sampled = vec![(PixelFormat::ARGB8888, TILED), (PixelFormat::ARGB8888, COMPRESSED)];
    let consumer =
        Consumer { pipes: 1, has_dma_buf, layouts: Layouts { scanout: sampled[..1].to_vec(), sampled }.into() };
    negotiate(&participants.iter().collect::<Vec<_>>(), &consumer)
}

fn wanting(entries: impl Into<Vec<ImageConstraints>>) -> Constraints {
    Constraints::default().image_formats(entries)
}

fn entry(format: PixelFormat) -> ImageConstraints {
    ImageConstraints::new(format).min_size(8, 8)
}

#[test]
fn a_conflict_names_its_keys() {
    let (rgb, yuv) = (|| entry(PixelFormat::ARGB8888), || entry(PixelFormat::NV12));
    for (first, second, key) in [
        (wanting([rgb()]), wanting([yuv()]), "pixel_format"),
        (wanting([rgb()]), wanting([rgb().max_coded_width(7)]), "max_coded_width"),
        (wanting([rgb().coded_height_divisor(5)]), wanting([rgb().max_coded_height(9)]), "coded_height_divisor"),
        (wanting([rgb()]), wanting([rgb().max_bytes_per_row(31)]), "max_bytes_per_row"),
        (wanting([rgb()]), wanting([rgb().modifiers([TILED])]), "modifiers"),
        (wanting([rgb().modifiers([TILED])]), Constraints::default().usage([Usage::CpuRead]), "CPU usage"),
        (
            wanting([yuv().color_spaces([ColorSpace::Rec601])]),
            wanting([yuv().color_spaces([ColorSpace::Rec709])]),
            "color_spaces",
        ),
        (wanting([rgb()]), Constraints::default().max_buffer_count(1), "max_buffer_count"),
        (wanting([rgb()]).memory([MemoryKind::Memfd]), Constraints::default().memory([MemoryKind::DmaBuf]), "memory"),
        (wanting([ImageConstraints::new(PixelFormat::NV12)]), Constraints::default(), "min_coded_width"),
        (Constraints::default(), Constraints::default(), "min_size_bytes"),
    ] {
        let error = agree(&[first, second], true).unwrap_err();
        assert!(error.kind == ErrorKind::ConstraintsConflict && error.message.contains(key), "{error} lacks {key}");
    }
}

#[test]
fn tiling_needs_dma_buf_and_a_compositor_that_can_show_it() {
    let offer = [wanting([entry(PixelFormat::ARGB8888).modifiers([Modifier(7), TILED, Modifier::LINEAR])])];
    let modifiers = |has_dma_buf| agree(&offer, has_dma_buf).unwrap().request.image.unwrap().modifiers;
    assert_eq!(modifiers(true), [TILED, Modifier::LINEAR]);
    assert_eq!(modifiers(false), [Modifier::LINEAR]);
}

#[test]
fn scanout_usage_keeps_to_modifiers_that_a_plane_takes_if_there_are_any() {
    let chosen = |usage, offered: &[Modifier]| {
        let offer = wanting([entry(PixelFormat::ARGB8888).modifiers(offered)]).usage([usage]);
        agree(&[offer], true).unwrap().request.image.unwrap().modifiers
    };
    assert_eq!(chosen(Usage::Gpu, &[COMPRESSED, TILED]), [COMPRESSED, TILED]);
    assert_eq!(chosen(Usage::Scanout, &[COMPRESSED, TILED]), [TILED]);
    assert_eq!(chosen(Usage::Scanout, &[COMPRESSED]), [COMPRESSED]);
}

#[test]
fn unknown_formats_and_unfit_entries_are_passed_over() {
    let first = wanting([entry(PixelFormat(0x4750_4a4d)), entry(PixelFormat::NV12)]);
    let second = wanting([entry(PixelFormat::NV12).max_coded_width(4), entry(PixelFormat::NV12).min_coded_width(20)]);
    let image = agree(&[first, second], false).unwrap().request.image.unwrap();
    assert_eq!((image.pixel_format, image.size.width), (PixelFormat::NV12, 20));
}

/// Minimum, maximum, required maximum and divisor.
type Extent = [Option<u32>; 4];

fn extent(scale: u32) -> impl Strategy<Value = Extent> {
    [weighted(0.9, 1..scale), weighted(0.2, scale / 2..scale * 4), weighted(0.3, 1..scale), weighted(0.4, 1..7u32)]
}

fn to_entry(format: PixelFormat, [width, height, stride]: [Extent; 3]) -> ImageConstraints {
    let mut e = ImageConstraints::new(format);
    [e.min_coded_width, e.max_coded_width, e.required_max_coded_width, e.coded_width_divisor] = width;
    [e.min_coded_height, e.max_coded_height, e.required_max_coded_height, e.coded_height_divisor] = height;
    [e.min_bytes_per_row, e.max_bytes_per_row, e.required_max_bytes_per_row, e.bytes_per_row_divisor] = stride;
    e
}

/// By trying every value in turn.
fn smallest(extents: &[[Extent; 3]], which: usize, from: u32) -> Option<u32> {
    let allows = |[min, max, required, divisor]: Extent, value: u32| {
        Some(value) >= min.max(required)
            && value <= max.unwrap_or(u32::MAX)
            && value.is_multiple_of(divisor.unwrap_or(1))
    };
    (from..2000).find(|&value| extents.iter().all(|one| allows(one[which], value)))
}

fn formats() -> impl Strategy<Value = Vec<(PixelFormat, [Extent; 3])>> {
    let chosen = prop::sample::subsequence(FORMATS.to_vec(), 1..=4).prop_shuffle();
    chosen.prop_flat_map(|chosen| {
        chosen.into_iter().map(|format| (Just(format), [extent(40), extent(40), extent(200)])).collect::<Vec<_>>()
    })
}

proptest! {
    #[test]
    fn the_first_feasible_format_wins_at_its_smallest_size(lists in prop::collection::vec(formats(), 1..4)) {
        let expected = lists[0].iter().find_map(|&(format, _)| {
            let own = lists.iter().map(|list| list.iter().find(|one| one.0 == format).map(|one| one.1));
            let extents: Vec<[Extent; 3]> = own.collect::<Option<_>>()?;
            let given = |which: usize| extents.iter().any(|one| one[which][0].or(one[which][2]).is_some());
            let (width, height) = (smallest(&extents, 0, 1)?, smallest(&extents, 1, 1)?);
            let row = match format {
                PixelFormat::ARGB8888 => width * 4,
                PixelFormat::YUYV => width.next_multiple_of(2) * 2,
                _ => width.next_multiple_of(2),
            };
            (given(0) && given(1)).then_some((format, width, height, smallest(&extents, 2, row)?))
        });

        let entries = |list: &Vec<_>| list.iter().map(|&(format, extents)| to_entry(format, extents)).collect::<Vec<_>>();
        let agreed = agree(&lists.iter().map(entries).map(wanting).collect::<Vec<_>>(), false).ok().map(|one| one.request);
        let image = agreed.as_ref().and_then(|request| request.image.as_ref());
        let got = image.map(|image| (image.pixel_format, image.size.width, image.size.height, image.linear_planes[0].stride));
        prop_assert_eq!(got, expected);
        if let Some((request, image)) = agreed.as_ref().zip(image) {
            let format = ImageFormat::new(image.size.width, image.size.height).pixel_format(image.pixel_format);
            prop_assert!(ImageLayout::new(&format.planes(image.linear_planes.clone()), None, &[request.size_bytes]).is_ok());
        }
    }

    #[test]
    fn the_count_follows_the_formula(counts in prop::collection::vec([0..5u32, 0..3u32, 0..4u32, 0..20u32], 1..5)) {
        let participants: Vec<_> = counts.iter().map(|&[camping, dedicated, shared, minimum]| {
            Constraints::default().min_size_bytes(1).min_buffer_count(minimum).min_buffer_count_for_camping(camping)
                .min_buffer_count_for_dedicated_slack(dedicated).min_buffer_count_for_shared_slack(shared)
        }).collect();
        let column = |index: usize| counts.iter().map(move |one| one[index]);
        let held = 2 + column(0).sum::<u32>() + column(1).sum::<u32>() + column(2).max().unwrap();
        prop_assert_eq!(agree(&participants, false).unwrap().request.count, held.max(column(3).max().unwrap()));
    }
}
