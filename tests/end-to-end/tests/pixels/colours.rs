//! The image keys `primaries` and `transfer`, and half floats.

use std::io::Write;
use std::process::{Command, Stdio};

use imagepipe_sdk::{
    AlphaFormat, Capture, ColorSpace, ImageFormat, LayerChanges, PixelFormat, PresentOptions, Primaries,
    SharedImageDescription, Swapchain, SwapchainConfig, Time, Transfer, Usage,
};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Renderer, Rgb, assert_picture, assert_pixel_near};

use crate::{check, start};

with_both_renderers!(
    every_format_is_converted_before_it_is_scaled_and_blended,
    what_zscale_makes_of_srgb_comes_back,
    wide_colours_are_clipped_as_zscale_clips_them,
    reference_white_and_highlights_have_their_levels,
    every_half_float_has_a_colour,
    another_transfer_redraws_the_whole_layer,
);

fn every_format_is_converted_before_it_is_scaled_and_blended(renderer: Renderer) {
    let compositor = start(renderer);
    for (index, &format) in PixelFormat::ALL.iter().enumerate() {
        let layers = Transfer::ALL.iter().zip(0..).flat_map(|(&transfer, column)| {
            let turn = index + column;
            let mut picture = Picture::noise(format, 17, 12, [Packing::Aligned, Packing::Odd][turn / 3 % 2]);
            (picture.primaries, picture.transfer, picture.alpha) =
                (Primaries::ALL[turn % 3], transfer, AlphaFormat::ALL[column % 3]);
            picture.color_space = if format.is_yuv() { ColorSpace::ALL[1 + turn % 6] } else { ColorSpace::Srgb };
            let layer = Layer::new(picture, column as i32 * 19 - 1, 0);
            [Layer { position: (layer.position.0, 13), opacity: 0.8, ..layer.clone().sized(19, 29) }, layer]
        });
        check(&compositor, &[Layer::new(Picture::rgb(75, 53), 0, 0)].into_iter().chain(layers).collect::<Vec<_>>(), 2);
    }
    // Vulkan has the CPU sample this one.
    let large = Picture { transfer: Transfer::Pq, ..Picture::noise(PixelFormat::P010, 301, 263, Packing::Odd) };
    check(&compositor, &[Layer { opacity: 0.8, ..Layer::new(large, 3, 3).sized(40, 27) }], 2);
}

/// Every pixel of a 74x52 picture is in a square of four of one colour, so that sharing chroma loses nothing.
fn swatch(x: u32, y: u32, brightest: u32) -> Rgb {
    let number = y / 2 * 37 + x / 2;
    [number % 10, number / 10 % 10, (number + 38) / 100].map(|step| (step * brightest / 9) as u8)
}

fn swatches(brightest: u32) -> Vec<u8> {
    (0..74 * 52).flat_map(|at| swatch(at % 74, at / 74, brightest)).collect()
}

/// Passes 74x52 bytes of red, green and blue through ffmpeg's zscale.
fn zscale(rgb: &[u8], settings: &str, formats: &str) -> Vec<u8> {
    let input = "-v error -f rawvideo -pix_fmt rgb24 -s 74x52 -i - -vf".split(' ');
    let filter =
        format!("format=gbrp,zscale=min=gbr:rin=full:tin=iec61966-2-1:npl=203:agamma=0:f=point:{settings},{formats}");
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(input).args([&filter, "-f", "rawvideo", "-"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut running = ffmpeg.spawn().expect("ffmpeg");
    running.stdin.take().unwrap().write_all(rgb).unwrap();
    let output = running.wait_with_output().unwrap();
    assert!(output.status.success());
    output.stdout
}

/// From planes of green, blue and red to `XR30`, which ffmpeg would make by way of YUV.
fn packed(planes: &[u8]) -> Vec<u8> {
    let code = |plane: usize, at: usize| u32::from(u16::from_le_bytes(planes.as_chunks().0[plane * 74 * 52 + at]));
    (0..74 * 52).flat_map(|at| (code(2, at) << 20 | code(0, at) << 10 | code(1, at)).to_le_bytes()).collect()
}

fn shown(compositor: &Compositor, format: &ImageFormat, bytes: &[u8]) -> Capture {
    let pipe = compositor.pipe();
    pipe.configure(&LayerChanges::default().position((0, 0))).unwrap();
    pipe.show(pipe.image(format, bytes).id);
    compositor.step(1);
    compositor.capture()
}

#[track_caller]
fn assert_swatches(capture: &Capture, tolerance: u8, expected: impl Fn(u32, u32) -> Rgb) {
    assert_picture(capture, tolerance, |x, y| if x < 74 && y < 52 { expected(x, y) } else { [0; 3] });
}

/// HDR keeps the colours below the knee of the tone curve. Ten bits lose a little, so zscale is asked what is left.
fn what_zscale_makes_of_srgb_comes_back(renderer: Renderer) {
    const BACK: &str =
        "zscale=npl=203:agamma=0:f=point:cin=center:p=709:t=iec61966-2-1:m=gbr:r=full,format=gbrp,format=rgb24";
    let (compositor, size) = (start(renderer), ImageFormat::new(74, 52));
    let p010 = size.clone().pixel_format(PixelFormat::P010).color_space(ColorSpace::Rec2020);
    let (xr30, p010) = (size.pixel_format(PixelFormat::XRGB2101010), p010.primaries(Primaries::Bt2020));
    for (format, settings, brightest) in [
        (xr30.clone().primaries(Primaries::DisplayP3), "p=smpte432:t=iec61966-2-1", 255),
        (xr30.clone().primaries(Primaries::Bt2020), "p=2020:t=iec61966-2-1", 255),
        (xr30.transfer(Transfer::Linear), "p=709:t=linear", 255),
        (p010.clone().transfer(Transfer::Pq), "p=2020:t=smpte2084:m=2020_ncl:r=tv", 171),
        (p010.transfer(Transfer::Hlg), "p=2020:t=arib-std-b67:m=2020_ncl:r=tv", 171),
    ] {
        println!("{settings}");
        let convert = |then: &str| zscale(&swatches(brightest), &format!("pin=709:{settings}"), then);
        let (stored, left) = match format.color_space {
            Some(_) => (convert("format=yuv420p10le,format=p010le"), convert(&format!("format=yuv420p10le,{BACK}"))),
            None => (packed(&convert("format=gbrp10le")), convert(&format!("format=gbrp10le,{BACK}"))),
        };
        let capture = shown(&compositor, &format, &stored);
        assert_swatches(&capture, 1, |x, y| left.as_chunks().0[(y * 74 + x) as usize]);
        assert_swatches(&capture, 12, |x, y| swatch(x, y, brightest));
    }
}

fn wide_colours_are_clipped_as_zscale_clips_them(renderer: Renderer) {
    let (compositor, stored) = (start(renderer), swatches(255));
    for (primaries, name) in [(Primaries::DisplayP3, "smpte432"), (Primaries::Bt2020, "2020")] {
        let expected = zscale(&stored, &format!("pin={name}:p=709:t=iec61966-2-1"), "format=gbrp,format=rgb24");
        let format = ImageFormat::new(74, 52).pixel_format(PixelFormat::BGR888).primaries(primaries);
        assert_swatches(&shown(&compositor, &format, &stored), 1, |x, y| expected.as_chunks().0[(y * 74 + x) as usize]);
    }
}

/// BT.2408 has reference white at 58% of PQ and 75% of HLG, and an 18% grey card at 38% of both.
fn reference_white_and_highlights_have_their_levels(renderer: Renderer) {
    let compositor = start(renderer);
    let cases = [
        (Transfer::Pq, [(0, 0), (389, 101), (594, 229), (668, 251), (769, 255), (1023, 255)]),
        (Transfer::Hlg, [(0, 0), (389, 101), (767, 229), (880, 251), (1000, 255), (1023, 255)]),
    ];
    for (transfer, levels) in cases {
        let format = ImageFormat::new(6, 1).pixel_format(PixelFormat::XBGR2101010).transfer(transfer);
        let capture =
            shown(&compositor, &format, levels.map(|(code, _)| (code * 0x10_0401u32).to_le_bytes()).as_flattened());
        (0..).zip(levels).for_each(|(x, (_, level))| assert_pixel_near(&capture, x, 0, [level; 3], 1));
    }
}

fn every_half_float_has_a_colour(renderer: Renderer) {
    const NAN: u16 = 0x7e00;
    const INFINITY: u16 = 0x7c00;
    const MINUS: u16 = 0x8000;
    const ONE: u16 = 0x3c00;
    const HALF: u16 = 0x3800;
    // What is stored, and what it shows as sRGB and as linear light.
    let cases: [([u16; 4], [Rgb; 2]); 7] = [
        ([ONE, HALF, 0, ONE], [[255, 128, 0], [255, 188, 0]]),
        ([NAN, ONE, NAN | MINUS | 1, ONE], [[0, 255, 0]; 2]),
        ([INFINITY, INFINITY, INFINITY, INFINITY], [[255; 3]; 2]),
        ([INFINITY | MINUS, ONE | MINUS, HALF, ONE], [[0, 0, 128], [0, 0, 188]]),
        ([ONE, ONE, ONE, NAN], [[0; 3]; 2]),
        ([ONE, ONE, ONE, ONE | MINUS], [[0; 3]; 2]),
        // 4, 2 and 1.
        ([0x4400, 0x4000, ONE, ONE], [[255; 3], [255, 188, 137]]),
    ];
    let compositor = start(renderer);
    let bytes: Vec<u8> = cases.iter().flat_map(|(stored, _)| stored.map(u16::to_le_bytes)).flatten().collect();
    for (index, transfer) in [Transfer::Srgb, Transfer::Linear].into_iter().enumerate() {
        let format = ImageFormat::new(7, 1).pixel_format(PixelFormat::ABGR16161616F).transfer(transfer);
        let capture = shown(&compositor, &format.alpha_format(AlphaFormat::NonPremultiplied), &bytes);
        (0..).zip(cases).for_each(|(x, (_, colours))| assert_pixel_near(&capture, x, 0, colours[index], 1));
    }
}

fn another_transfer_redraws_the_whole_layer(renderer: Renderer) {
    let (compositor, mut layer) = (start(renderer), Layer::new(Picture::rgb(40, 30), 0, 0));
    let shown = layer.show(&compositor);
    compositor.step(1);
    layer.picture.transfer = Transfer::Linear;
    let image = shown.pipe.image(&layer.picture.image_format(), &layer.picture.bytes);
    let one_pixel = PresentOptions::default().damage([imagepipe_sdk::Region::new(0, 0, 1, 1)]);
    shown.pipe.present(image.id, Time::ASAP, &[], &[], &one_pixel).unwrap();
    compositor.step(1);
    assert_shows(&compositor.capture(), &[layer], 1);
}

/// Little CMS makes (216, 69, 50) of this colour in Display P3.
#[test]
fn a_swapchain_carries_the_keys() {
    let compositor = start(Renderer::Cpu);
    let config = SwapchainConfig::new(4, 4).pixel_format(PixelFormat::BGR888);
    for (config, expected) in [
        (config.clone().primaries(Primaries::DisplayP3), [216, 69, 50]),
        (config.transfer(Transfer::Linear), [229, 152, 133]),
    ] {
        let mut swapchain = Swapchain::new(compositor.connect(), config).unwrap();
        let frame = swapchain.acquire().unwrap();
        frame.rows(0).for_each(|row| row.fill_with(|_| [200, 80, 60]));
        frame.present().unwrap();
        compositor.step(1);
        assert_pixel_near(&compositor.capture(), 37, 26, expected, 0);
    }
}

#[test]
fn an_unknown_transfer_or_primaries_is_named() {
    let compositor = start(Renderer::Cpu);
    for (key, allowed) in [("transfer", "hlg"), ("primaries", "display-p3")] {
        let mut format = ImageFormat::new(1, 1).to_dict();
        format.insert(key, "gamma".into());
        let refusal = compositor.raw().call("org.imagepipe.ImagePipe2", "AddImage", &(1u32, 1u32, 0u32, format));
        refusal.unwrap_err().assert_is("InvalidImage", &[key, "gamma", allowed]);
    }
}

#[test]
fn a_shared_image_carries_the_keys_unless_they_are_srgbs() {
    let compositor = start(Renderer::Cpu);
    let (creator, importer) = (compositor.connect(), compositor.connect());
    for (primaries, transfer) in [(Some(Primaries::Bt2020), Some(Transfer::Hlg)), (None, None)] {
        let mut format = ImageFormat::new(4, 4).pixel_format(PixelFormat::P010);
        (format.primaries, format.transfer) = (primaries, transfer);
        let image = creator.create_shared_image(&SharedImageDescription::new(format, [Usage::CpuWrite])).unwrap();
        let imported = importer.import_shared_image(image.mailbox(), &[]).unwrap();
        let format = &imported.properties().format;
        assert_eq!((format.primaries, format.transfer), (primaries, transfer));
        assert_eq!(imported.layout().unwrap().transfer, transfer.unwrap_or(Transfer::Srgb));
    }
}
