//! A producer's image as textures: laid over its memory, or a copy of the part that is shown.
//!
//! A copy is cut into tiles that every device can hold, so that no device's limits limit an image.

use std::rc::Rc;
use std::sync::Weak;

use imagepipe_graphics::{Image, Layer, Rect, Size, Way};
use imagepipe_protocol::encoding::Encoding;
use imagepipe_vulkan::{Doing, Result, texel_format};

use crate::device::Device;
use crate::formats::{self, COPY_USAGE, SOURCE};
use crate::opaque;
use crate::pipelines::{Bindings, Pipelines};
use crate::placement::{TileArea, display_rect};
use crate::queue::Queue;
use crate::texture::{PORTABLE_SIDE, SharedBuffer, Texture, split};

/// On each side a tile holds one more pixel for filtering, and up to one more to complete a chroma block.
const TILE_MARGIN: u32 = 2;

pub struct Tile {
    pub area: TileArea,
    pub bindings: Bindings,
    /// One for each plane.
    textures: Vec<Texture>,
}

impl Tile {
    fn new(pipelines: &Pipelines, image: &Image, area: TileArea, textures: Vec<Texture>) -> Result<Self> {
        let channels = formats::channels(pipelines.layout.driver(), image.layout().encoding(), image.is_opaque());
        let views = channels.into_iter().map(|(plane, swizzle)| textures[plane].view(swizzle));
        Ok(Self { area, bindings: pipelines.bind(views.collect::<Result<_>>()?)?, textures })
    }
}

pub struct Source {
    pub tiles: Vec<Tile>,
    /// The planes, if the GPU copies them.
    buffers: Vec<SharedBuffer>,
    /// The lease of the present that a copy holds.
    copied: Weak<()>,
}

impl Source {
    pub fn in_place(device: &Rc<Device>, pipelines: &Pipelines, image: &Image) -> Result<Self> {
        let over = |plane: &_| Texture::over(device, plane);
        let textures = match image.plane_memory(0).recipe() {
            Some(recipe) => vec![opaque::import(device, image, recipe)?],
            None => formats::planes(device, image, SOURCE)?.iter().map(over).collect::<Result<_>>()?,
        };
        let encoding = image.layout().encoding();
        let width = textures[0].size.width / encoding.texels_in_a_block() * encoding.planes()[0].block_width;
        let area = TileArea { owned: display_rect(image), held: Rect::from_size(Size { width, ..image.size() }) };
        Ok(Self { tiles: vec![Tile::new(pipelines, image, area, textures)?], buffers: Vec::new(), copied: Weak::new() })
    }

    /// Room for a copy, which [`Self::upload`] fills.
    pub fn copy(device: &Rc<Device>, pipelines: &Pipelines, image: &Image) -> Result<Self> {
        let encoding = image.layout().encoding();
        let tiles = tile_areas(image).map(|area| {
            let textures = formats::texels(device, encoding).iter().enumerate().map(|(plane, &texel)| {
                Texture::private(device, texel_format(texel), texels(area.held, encoding, plane).size(), COPY_USAGE)
            });
            Tile::new(pipelines, image, area, textures.collect::<Result<_>>()?)
        });
        Ok(Self { tiles: tiles.collect::<Result<_>>()?, buffers: Vec::new(), copied: Weak::new() })
    }

    /// Has the GPU fill a copy. The CPU is slow at it, since the memory of GPUs and displays is often uncached.
    pub fn import_buffers(&mut self, device: &Rc<Device>, image: &Image) -> Result<()> {
        let planes = formats::planes(device, image, SOURCE)?;
        self.buffers = planes.iter().map(|plane| SharedBuffer::over(device, plane)).collect::<Result<_>>()?;
        Ok(())
    }

    /// About how much device memory a copy takes.
    pub fn copy_bytes(image: &Image) -> u64 {
        let encoding = image.layout().encoding();
        let bytes =
            |plane| texels(display_rect(image), encoding, plane).area() * u64::from(encoding.texel_bytes(plane));
        (0..encoding.planes().len()).map(bytes).sum()
    }

    pub fn textures(&self) -> impl Iterator<Item = &Texture> {
        self.tiles.iter().flat_map(|tile| &tile.textures)
    }

    pub fn is_in_place(&self) -> bool {
        self.textures().all(Texture::is_imported)
    }

    pub fn way(&self) -> Way {
        match self.buffers[..] {
            _ if self.is_in_place() => Way::InPlace,
            [] => Way::CpuCopy,
            _ => Way::GpuCopy,
        }
    }

    /// Whether it is a copy of anything but the layer's present.
    pub fn is_stale(&self, layer: &Layer) -> bool {
        !self.is_in_place() && !self.copied.ptr_eq(&layer.lease.watch())
    }

    /// Records the copying of the layer's present. The textures must have been acquired.
    pub fn upload(&mut self, queue: &mut Queue, layer: &Layer) -> Result<()> {
        self.copied = Weak::new();
        let (layout, encoding) = (layer.image.layout(), layer.image.layout().encoding());
        let pixels = self.buffers.is_empty().then(|| layer.image.read()).transpose().doing("read it")?;
        for tile in &self.tiles {
            for (index, texture) in tile.textures.iter().enumerate() {
                let (stride, texel_bytes) =
                    (layout.planes[index].stride as usize, encoding.texel_bytes(index) as usize);
                let held = texels(tile.area.held, encoding, index);
                let Some(pixels) = &pixels else {
                    queue.copy_in(&self.buffers[index].plane, held, texture);
                    continue;
                };
                let start = held.top as usize * stride + held.left as usize * texel_bytes;
                queue.upload(texture, texture.size, texel_bytes, &pixels.plane(index)[start..], stride)?;
            }
        }
        self.copied = layer.lease.watch();
        Ok(())
    }
}

/// The texels of a plane that `pixels` touch.
fn texels(pixels: Rect, encoding: Encoding, plane: usize) -> Rect {
    let (shape, each) = (encoding.planes()[plane], i64::from(encoding.texels_in_a_block()));
    let (across, down) = (i64::from(shape.block_width), i64::from(shape.block_height));
    let (right, bottom) = ((pixels.right + across - 1) / across, (pixels.bottom + down - 1) / down);
    Rect { left: pixels.left / across * each, top: pixels.top / down, right: right * each, bottom }
}

fn tile_areas(image: &Image) -> impl Iterator<Item = TileArea> {
    let crop = display_rect(image);
    let block_mask = if image.layout().pixel_format.is_yuv() { !1 } else { !0 };
    let width = PORTABLE_SIDE / image.layout().encoding().texels_in_a_block();
    split(crop, Size::new(width - 2 * TILE_MARGIN, PORTABLE_SIDE - 2 * TILE_MARGIN)).map(move |owned| {
        let (left, top) = ((owned.left - 1).max(crop.left) & block_mask, (owned.top - 1).max(crop.top) & block_mask);
        let (right, bottom) = ((owned.right + 1).min(crop.right), (owned.bottom + 1).min(crop.bottom));
        TileArea { owned, held: Rect { left, top, right, bottom } }
    })
}
