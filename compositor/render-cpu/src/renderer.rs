//! Opens a frame's images, sorts its layers into bands, and shares the bands among threads.

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::os::fd::OwnedFd;
use std::sync::{Mutex, PoisonError};

use imagepipe_graphics::{
    Damage, Frame, Image, ImageKey, Layer, Pixels, Rect, Reduction, RenderError, Renderer, RendererInfo, Size, Way,
};
use imagepipe_protocol::{Modifier, PixelFormat};
use rayon_core::{ThreadPool, ThreadPoolBuilder};
use tracing::warn;

use crate::buffer::Rows;
use crate::compose::{Band, Piece, Scratch, band_rows};
use crate::decode::Decoder;
use crate::instructions::InstructionSet;
use crate::reduce::Strip;
use crate::reducer::{Reducer, Taken, source_of};

/// Beyond this many, threads mostly wait for memory, and producers need cores too.
const MOST_USEFUL_THREADS: usize = 4;
/// Pixels read and written that take several times as long as waking a thread does.
const WORK_FOR_A_THREAD: u64 = 1 << 19;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The most threads that draw one frame. By default, as many as pay on this machine.
    pub threads: Option<NonZeroUsize>,
}

pub struct CpuRenderer {
    instructions: InstructionSet,
    most_threads: usize,
    /// The threads beside the caller's, once a frame has needed them.
    helpers: Option<ThreadPool>,
    /// One for each thread that has drawn.
    scratch: Vec<Scratch>,
    reducer: Reducer,
    /// Images that could not be read, so that each is reported once.
    reported: HashSet<ImageKey>,
}

impl CpuRenderer {
    pub fn new(options: &Options, instructions: InstructionSet) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get).min(MOST_USEFUL_THREADS);
        let most_threads = options.threads.map_or_else(cores, NonZeroUsize::get);
        let (scratch, reducer, reported) = Default::default();
        Self { instructions, most_threads, helpers: None, scratch, reducer, reported }
    }

    fn open<'a>(&mut self, layer: &'a Layer) -> Option<(&'a Layer, Pixels<'a>)> {
        let pixels = layer.image.read().inspect_err(|error| {
            if self.reported.insert(layer.image.key()) {
                warn!("a layer is left out, because its image cannot be read: {error}");
            }
        });
        layer.image.note_way(pixels.as_ref().map_or_else(|error| Way::LeftOut(error.to_string()), |_| Way::InPlace));
        Some((layer, pixels.ok()?))
    }

    /// Draws what is repainted of one of the frame's [`Reduction::views`].
    fn draw_view(&mut self, frame: &Frame, target: &Image, repaint: &Damage, view: Rect) -> Result<(), RenderError> {
        let rects: Vec<Rect> = repaint.clip(&[view]).collect();
        let Some(bounds) = rects.iter().copied().reduce(Rect::bounds) else { return Ok(()) };
        let damaged = frame.layers.iter().filter(|layer| repaint.clip(&layer.visible).next().is_some());
        let in_view = damaged.filter(|layer| layer.bounds().intersection(view).is_some());
        let opened: Vec<_> = in_view.filter_map(|layer| self.open(layer)).collect();
        let mut reduced: Vec<_> = opened.iter().map(|(layer, _)| self.reducer.take(layer, view)).collect();
        self.reduce(&opened, &mut reduced, repaint, view);
        let sources: Vec<_> = opened
            .iter()
            .zip(&reduced)
            .map(|((layer, pixels), reduced)| source_of(layer, pixels, reduced.as_deref()))
            .collect();

        let band_rows = band_rows(&sources);
        let mut pixels: u64 = rects.iter().map(|rect| rect.area()).sum();
        let mut bands = vec![Vec::new(); (bounds.bottom as u32).div_ceil(band_rows) as usize];
        for (source, (layer, _)) in sources.iter().zip(&opened) {
            pixels += repaint.clip(&layer.visible).map(Rect::area).sum::<u64>();
            for rect in
                layer.visible.iter().filter_map(|rect| rect.intersection(bounds)?.intersection(layer.destination))
            {
                let touched = rect.top as u32 / band_rows..(rect.bottom as u32).div_ceil(band_rows);
                touched.for_each(|band| bands[band as usize].push(Piece { source, rect }));
            }
        }

        let mut open =
            target.write().map_err(|error| RenderError::Unusable(format!("cannot draw into the target: {error}")))?;
        let (stride, instructions) = (target.layout().planes[0].stride as usize, self.instructions);
        let may_read_target = target.plane_memory(0).is_ordinary();
        let all = open.bytes().chunks_mut(stride * band_rows as usize).zip(&bands).zip(0..);
        let queue = Mutex::new(all.skip((bounds.top as u32 / band_rows) as usize));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        self.share(pixels, |scratch| {
            while let Some(((bytes, pieces), index)) = next() {
                let rect = Rect::new(0, index * i64::from(band_rows), Size::new(frame.size.width, band_rows));
                let target = Rows { bytes, stride };
                instructions.run(Band { rect, pieces, repaint: &rects, target, may_read_target, scratch });
            }
        });
        reduced.into_iter().flatten().for_each(|taken| self.reducer.keep(taken));
        self.reducer.trim();
        Ok(())
    }

    /// Fills in what is repainted of the layers that are reduced, where no earlier frame has.
    fn reduce(
        &mut self,
        opened: &[(&Layer, Pixels<'_>)],
        taken: &mut [Option<Box<Taken>>],
        repaint: &Damage,
        view: Rect,
    ) {
        let reduced = opened.iter().zip(taken).filter_map(|((layer, pixels), taken)| {
            Some((*layer, taken.as_mut()?, Decoder::new(layer.image.layout(), pixels, layer.source)))
        });
        let mut reduced: Vec<_> = reduced.collect();
        let strips = reduced.iter_mut().flat_map(|(layer, taken, decoder)| {
            taken.strips(decoder, repaint.clip(&layer.visible).filter_map(|rect| rect.intersection(view)))
        });
        let strips: Vec<Strip<'_>> = strips.collect();
        let (pixels, instructions) = (strips.iter().map(Strip::pixels_read).sum(), self.instructions);
        let queue = Mutex::new(strips.into_iter());
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        self.share(pixels, |scratch| {
            while let Some(strip) = next() {
                strip.reduce(instructions, &mut scratch.reducing);
            }
        });
    }

    /// Runs `work` on as many threads at once as `pixels` are worth, this one included.
    fn share(&mut self, pixels: u64, work: impl Fn(&mut Scratch) + Sync) {
        let wanted = usize::try_from(pixels / WORK_FOR_A_THREAD).unwrap_or(usize::MAX);
        if wanted.min(self.most_threads) > 1 && self.helpers.is_none() {
            let pool = ThreadPoolBuilder::new().num_threads(self.most_threads - 1);
            match pool.thread_name(|index| format!("render-{}", index + 1)).build() {
                Ok(pool) => self.helpers = Some(pool),
                Err(error) => {
                    warn!("drawing on one thread, because no more can be started: {error}");
                    self.most_threads = 1;
                }
            }
        }
        let threads = wanted.clamp(1, self.most_threads);
        self.scratch.resize_with(threads.max(self.scratch.len()), Scratch::default);
        let (own, others) = self.scratch[..threads].split_at_mut(1);
        match &self.helpers {
            Some(helpers) if threads > 1 => helpers.in_place_scope(|scope| {
                others.iter_mut().for_each(|scratch| scope.spawn(|_| work(scratch)));
                work(&mut own[0]);
            }),
            _ => work(&mut own[0]),
        }
    }
}

impl Renderer for CpuRenderer {
    fn info(&self) -> RendererInfo {
        RendererInfo {
            name: "cpu",
            device: self.instructions.name().into(),
            hardware: false,
            sampled_formats: PixelFormat::ALL.iter().map(|&format| (format, Modifier::LINEAR)).collect(),
            target_modifiers: vec![Modifier::LINEAR],
            draws_with_cpu: true,
        }
    }

    fn import(&mut self, image: &Image) -> Result<(), RenderError> {
        match image.is_cpu_readable() {
            true => {
                image.note_way(Way::InPlace);
                Ok(())
            }
            false => Err(RenderError::Unusable(format!(
                "the CPU renderer needs a linear image in memory that can be mapped, and this one is {}",
                match image.layout().modifier {
                    _ if image.plane_memory(0).recipe().is_some() => "opaque; use --renderer vulkan".into(),
                    Modifier::LINEAR => "in memory that cannot".into(),
                    modifier => format!("laid out as {modifier}"),
                }
            ))),
        }
    }

    fn forget(&mut self, image: ImageKey) {
        self.reported.remove(&image);
        self.reducer.forget(image);
    }

    fn draw(&mut self, frame: &Frame, target: &Image, repaint: &Damage) -> Result<Option<OwnedFd>, RenderError> {
        target.note_way(Way::InPlace);
        check_target(target, frame.size)?;
        Reduction::views(frame).into_iter().try_for_each(|view| self.draw_view(frame, target, repaint, view))?;
        Ok(None)
    }

    fn prepare(&mut self, frame: &Frame, repaint: &Damage) -> bool {
        self.reducer.prepare(self.instructions, frame, repaint, |_| true)
    }
}

fn check_target(target: &Image, size: Size) -> Result<(), RenderError> {
    let (format, Size { width, height }) = (target.layout().pixel_format, target.size());
    match (format, target.size()) == (PixelFormat::XRGB8888, size) {
        true => Ok(()),
        false => Err(RenderError::Unusable(format!(
            "the target is {width}x{height} {format}, and the frame needs {}x{} XR24",
            size.width, size.height
        ))),
    }
}
