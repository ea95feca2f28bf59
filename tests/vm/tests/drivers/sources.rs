//! Producers' DMA-BUFs take the best way that the driver leaves them, and look the same in each.

use imagepipe_sdk::{
    CollectionId, ErrorKind, ImageFormat, ImageId, LayerChanges, Modifier, PixelFormat, Plane, Region,
};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Pipe};
use imagepipe_tests_vulkan_layer::Rules;

use crate::memory::{PAGE, dma_buf, tiled};

const IMAGE: ImageId = ImageId(1);
/// Real tiles are padded to this.
const TILED_SPARE: usize = 64 << 10;

pub struct Sources<'a> {
    pub compositor: &'a Compositor,
    pub rules: &'a Rules,
    /// Whether the driver makes pixels.
    pub draws: bool,
}

impl Sources<'_> {
    fn add(&self, format: &ImageFormat, buffer: &imagepipe_sdk::Buffer) -> imagepipe_sdk::Result<Pipe> {
        let pipe = self.compositor.pipe();
        pipe.add_buffer_collection(CollectionId(1), &pipe.import_collection(&[buffer])?)?;
        pipe.add_image(IMAGE, CollectionId(1), 0, format).map(|()| pipe)
    }

    #[track_caller]
    fn show(&self, picture: &Picture, format: &ImageFormat, spare: usize, way: &str) {
        let pipe = self.add(format, &dma_buf(self.compositor, &picture.bytes, spare)).unwrap();
        let (layer, name) = (Layer::new(picture.clone(), 1, 2), format!("{way} {}", picture.format));
        pipe.configure(&layer.changes().name(&name)).unwrap();
        pipe.show(IMAGE);
        self.compositor.step(1);
        let is_exact =
            !picture.format.is_yuv() && !matches!(picture.format, PixelFormat::RGB565 | PixelFormat::XRGB2101010);
        if self.draws {
            assert_shows(&self.compositor.capture(), &[layer], (!is_exact).into());
        }
        assert_eq!(self.compositor.pipe_status(&name)["image"]["way"], way, "{picture:?}");
    }

    #[track_caller]
    fn refuse(&self, picture: &Picture, format: &ImageFormat, reason: &str) {
        let refusal =
            self.add(format, &dma_buf(self.compositor, &picture.bytes, 2 * TILED_SPARE)).err().expect("a refusal");
        assert!(refusal.kind() == Some(ErrorKind::InvalidImage) && refusal.to_string().contains(reason), "{refusal}");
    }

    pub fn check_linear(&self) {
        let rules = self.rules;
        let show = |picture: Picture, spare, way| self.show(&picture, &picture.image_format(), spare, way);
        let best = if rules.samples_linear { "in-place" } else { "gpu-copy" };
        let at_an_offset = if rules.drops_offsets && rules.dedicates { "gpu-copy" } else { best };
        for &format in PixelFormat::ALL {
            let way = if format.planes().len() == 1 { best } else { at_an_offset };
            show(Picture::noise(format, 37, 21, Packing::Aligned), PAGE, way);
            // No driver takes these strides for an image.
            let width = if format == PixelFormat::ABGR16161616F { 37 } else { 38 };
            show(
                Picture { crop: Region::new(3, 5, 30, 16), ..Picture::noise(format, width, 22, Packing::Tight) },
                PAGE,
                "gpu-copy",
            );
        }
        show(Picture::noise(PixelFormat::XRGB8888, 37, 21, Packing::Odd), PAGE, "cpu-copy");
        // Its rows end where a page does.
        show(Picture::rgb(64, 16), 0, if rules.reads_ahead > 0 { "cpu-copy" } else { best });

        let mut far_apart = Picture::rgb(8, 2);
        far_apart.bytes.splice(256..256, vec![0; (2 << 20) - 256]);
        far_apart.planes[0].stride = 2 << 20;
        show(far_apart, 6 << 20, "cpu-copy");
    }

    pub fn check_tiled(&self) {
        let rules = self.rules;
        // Intel's compressed images would stall every output.
        let usable = rules.tiled.into_iter().chain(rules.compressed.filter(|_| rules.name != "anv"));
        for modifier in usable.map(Modifier) {
            for format in [PixelFormat::XRGB8888, PixelFormat::XRGB2101010] {
                let (picture, plane) = tiled(format);
                let picture = Picture { crop: Region::new(70, 3, 50, 30), ..picture };
                let format = picture.image_format().modifier(modifier);
                self.show(&picture, &format.clone().planes([plane]), TILED_SPARE, "in-place");
                self.refuse(&picture, &format.planes([Plane { stride: 1024, ..plane }]), "");
            }
        }
        let Some(compressed) = rules.compressed.map(Modifier) else { return };
        let video = Picture::noise(PixelFormat::NV12, 512, 16, Packing::Aligned);
        self.refuse(&video, &video.image_format().modifier(compressed), "cannot import NV12");
        if rules.name == "anv" {
            let (picture, plane) = tiled(PixelFormat::XRGB8888);
            self.refuse(&picture, &picture.image_format().modifier(compressed).planes([plane]), "cannot import XR24");
        }
    }

    /// Whatever a layout is, it is drawn or refused, and the compositor lives.
    pub fn check_survival(&self) {
        let buffer = dma_buf(self.compositor, &[], 40 << 20);
        let (mut taken, mut refused) = (0, 0);
        for modifier in [Modifier::LINEAR, Modifier(self.rules.tiled.unwrap())] {
            for format in [PixelFormat::XRGB8888, PixelFormat::RGB565, PixelFormat::NV12] {
                for (width, height) in [(2, 2), (128, 2), (1280, 720), (1366, 768), (16384, 2), (2, 16384)] {
                    let tight = width * format.planes()[0].block_bytes;
                    let strides = [tight, tight.next_multiple_of(64), 7680, 1 << 18, 1 << 21, 1 << 24];
                    for (stride, offset) in
                        strides.into_iter().flat_map(|stride| [(stride, 0), (stride, 4), (stride, 1 << 16)])
                    {
                        let planes = vec![Plane { offset, stride }; format.planes().len()];
                        let format = ImageFormat::new(width, height).pixel_format(format).modifier(modifier);
                        match self.add(&format.planes(planes), &buffer) {
                            Ok(pipe) => {
                                pipe.configure(&LayerChanges::default().size((16, 16))).unwrap();
                                pipe.show(IMAGE);
                                self.compositor.step(1);
                                taken += 1;
                            }
                            Err(error) => {
                                assert_eq!(error.kind(), Some(ErrorKind::InvalidImage), "{error}");
                                refused += 1;
                            }
                        }
                    }
                }
            }
        }
        println!("{taken} layouts were drawn, and {refused} refused");
        assert!(taken > 0 && refused > 0);
        assert_eq!(self.compositor.status()["renderer"]["name"], "vulkan");
    }
}
