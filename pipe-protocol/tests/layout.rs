//! Plane layout against arithmetic written out here for each encoding.

use imagepipe_protocol::encoding::Encoding;
use imagepipe_protocol::{ErrorKind, ImageFormat, ImageLayout, PixelFormat, Plane, Region};
use proptest::prelude::*;

/// The bytes in a row, and the rows, of each plane.
fn extents(format: PixelFormat, width: u32, height: u32) -> Vec<(u128, u128)> {
    let (width, height) = (u128::from(width), u128::from(height));
    let half_width = width.div_ceil(2);
    let rows = |half: bool| if half { height.div_ceil(2) } else { height };
    match format.encoding().unwrap() {
        Encoding::Rgb8888 { .. } | Encoding::Rgb2101010 { .. } => vec![(4 * width, height)],
        Encoding::Rgb888 { .. } => vec![(3 * width, height)],
        Encoding::Rgb565 | Encoding::RedGreen88 => vec![(2 * width, height)],
        Encoding::Red8 => vec![(width, height)],
        Encoding::RgbaHalf => vec![(8 * width, height)],
        Encoding::Packed8 { .. } => vec![(4 * half_width, height)],
        Encoding::SemiPlanar8 { half_height, .. } => vec![(width, height), (2 * half_width, rows(half_height))],
        Encoding::SemiPlanar10 => vec![(2 * width, height), (4 * half_width, rows(true))],
        Encoding::Planar8 { subsampled: true, .. } => {
            vec![(width, height), (half_width, rows(true)), (half_width, rows(true))]
        }
        Encoding::Planar8 { subsampled: false, .. } => vec![(width, height); 3],
    }
}

fn format() -> impl Strategy<Value = PixelFormat> {
    prop::sample::select(PixelFormat::ALL)
}

fn number(small: u32) -> impl Strategy<Value = u32> {
    prop_oneof![12 => 1..small, 1 => any::<u32>(), 1 => u32::MAX - 2..]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    #[test]
    fn given_planes_are_accepted_exactly_when_they_fit(
        format in format(),
        (width, height) in (number(12), number(12)),
        planes in [(number(200), number(100)), (number(200), number(100)), (number(200), number(100))],
        sizes in [0..1200u64, 0..1200u64, 0..1200u64],
        separate in any::<bool>(),
    ) {
        let extents = extents(format, width, height);
        let planes: Vec<_> = planes[..extents.len()].iter().map(|&(offset, stride)| Plane { offset, stride }).collect();
        let sizes = &sizes[..if separate { planes.len() } else { 1 }];
        let fits = planes.iter().zip(&extents).enumerate().all(|(index, (plane, &(row, rows)))| {
            let end = u128::from(plane.offset) + u128::from(plane.stride) * rows.saturating_sub(1) + row;
            rows > 0 && row > 0 && u128::from(plane.stride) >= row && end <= sizes[index % sizes.len()].into()
        });
        let layout = ImageLayout::new(&ImageFormat::new(width, height).pixel_format(format).planes(planes), None, sizes);
        prop_assert_eq!(layout.err().map(|error| error.kind), (!fits).then_some(ErrorKind::InvalidImage));
    }

    #[test]
    fn default_planes_follow_one_another_and_the_last_row_needs_no_padding(
        format in format(),
        (width, height) in (1..20u32, 1..20u32).prop_map(|(width, height)| (2 * width, 2 * height)),
        offset in 0..100u32,
        padding in 0..9u32,
    ) {
        let extents = extents(format, width, height);
        let bytes_per_row = extents[0].0 as u32 + padding;
        let (mut expected, mut next, mut end) = (Vec::new(), offset, 0);
        for (index, &(row, rows)) in extents.iter().enumerate() {
            let stride = if index > 0 && extents.len() == 3 && row < extents[0].0 { bytes_per_row / 2 } else { bytes_per_row };
            expected.push(Plane { offset: next, stride });
            next += stride * rows as u32;
            end = u64::from(next - stride) + row as u64;
        }
        let image = ImageFormat::new(width, height).pixel_format(format).offset(offset).bytes_per_row(bytes_per_row);
        prop_assert_eq!(ImageLayout::new(&image, None, &[end]).unwrap().planes, expected);
        prop_assert!(ImageLayout::new(&image, None, &[end - 1]).is_err());
    }

    #[test]
    fn a_display_rect_must_lie_inside(x in number(12), y in number(12), width in number(12), height in number(12)) {
        let inside = width > 0 && height > 0 && u64::from(x) + u64::from(width) <= 16 && u64::from(y) + u64::from(height) <= 10;
        let image = ImageFormat::new(16, 10).pixel_format(PixelFormat::RGB565).display_rect(Region::new(x, y, width, height));
        prop_assert_eq!(ImageLayout::new(&image, None, &[320]).is_ok(), inside);
    }
}

#[test]
fn an_odd_subsampled_size_needs_planes() {
    for (format, width, height, needs) in [
        (PixelFormat::NV12, 3, 2, true),
        (PixelFormat::I420, 2, 3, true),
        (PixelFormat::YUYV, 3, 2, true),
        (PixelFormat::YUYV, 2, 3, false),
        (PixelFormat::XRGB8888, 3, 3, false),
    ] {
        let layout = ImageLayout::new(&ImageFormat::new(width, height).pixel_format(format), None, &[4096]);
        assert_eq!(
            layout.is_err_and(|error| error.message.contains("needs planes")),
            needs,
            "{format} {width}x{height}"
        );
    }
}

#[test]
fn only_a_format_with_alpha_has_another_without() {
    use PixelFormat as F;
    assert_eq!([F::ARGB8888, F::ABGR8888].map(F::without_alpha), [F::XRGB8888, F::XBGR8888]);
    assert_eq!([F::ARGB2101010, F::ABGR2101010].map(F::without_alpha), [F::XRGB2101010, F::XBGR2101010]);
    for &format in F::ALL.iter().chain(&[F(0)]).filter(|format| !format.has_alpha()) {
        assert_eq!(format.without_alpha(), format);
    }
}
