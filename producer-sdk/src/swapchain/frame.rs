use imagepipe_os::dma_buf::Access;

use super::Swapchain;
use crate::loans::Loan;
use crate::{Buffer, Pending, PlaneMut, PresentOptions, PresentationInfo, Result, SharedBytesMut, Time, plane};

/// An image that is yours to draw. Present it, or drop it to give it back unseen.
pub struct Frame<'a> {
    swapchain: &'a mut Swapchain,
    index: usize,
    age: Option<u64>,
    /// `None` once the drawing is over.
    loan: Option<Loan>,
}

impl Swapchain {
    /// Blocks until an image is free.
    pub fn acquire(&mut self) -> Result<Frame<'_>> {
        let index = self.persevere(|this| {
            loop {
                this.dispatch()?;
                if let Some(index) = this.images.free() {
                    return Ok(index);
                }
                let fences: Vec<_> = this.images.all.iter().map(|image| &image.release).collect();
                this.connection.wait_for_any_fence(&fences)?;
            }
        })?;
        Frame::new(self, index)
    }

    /// A free image, if there is one. It never blocks, so it does not reconnect either.
    pub fn try_acquire(&mut self) -> Result<Option<Frame<'_>>> {
        self.dispatch()?;
        self.images.free().map(|index| Frame::new(self, index)).transpose()
    }
}

impl<'a> Frame<'a> {
    fn new(swapchain: &'a mut Swapchain, index: usize) -> Result<Self> {
        let image = &mut swapchain.images.all[index];
        let loan = plane::borrow(std::slice::from_ref(&image.buffer), &swapchain.images.layout, Access::ReadWrite)?;
        image.buffer.begin(Access::ReadWrite)?;
        let age = image.holds.take().map(|number| swapchain.presents + 1 - number);
        Ok(Self { swapchain, index, age, loan: Some(loan) })
    }

    /// The width in pixels.
    pub fn width(&self) -> u32 {
        self.swapchain.images.layout.width
    }

    /// The height in pixels.
    pub fn height(&self) -> u32 {
        self.swapchain.images.layout.height
    }

    /// How many presents ago the picture that it still holds was presented, so that you can redraw only what has
    /// changed since. `None` means that all of it must be drawn.
    pub fn age(&self) -> Option<u64> {
        self.age
    }

    /// Sets each pixel of a packed format to the bytes that `pixel` gives for its column and row.
    ///
    /// # Panics
    ///
    /// Unless the format has one plane, with `N` bytes for each pixel.
    #[track_caller]
    pub fn fill<const N: usize>(&mut self, pixel: impl FnMut(u32, u32) -> [u8; N]) {
        plane::fill(self.buffer().cells_mut(), &self.swapchain.images.layout, pixel);
    }

    /// One plane's rows from the top, without their padding. Planes count in memory order, and RGB has only plane 0.
    ///
    /// # Panics
    ///
    /// If the format has no such plane.
    #[track_caller]
    pub fn rows(&self, plane: usize) -> impl ExactSizeIterator<Item = &SharedBytesMut> {
        plane::rows(self.buffer().cells_mut(), &self.swapchain.images.layout, plane)
    }

    /// One plane as a plain slice, for a library that needs one.
    ///
    /// # Safety
    /// Nothing else touches the image while the slice lives. Only the compositor shares it, so this holds if the
    /// peer keeps to the protocol, as imagepipe does.
    ///
    /// # Panics
    ///
    /// If the format has no such plane, or this process has its bytes open elsewhere.
    #[track_caller]
    #[allow(unsafe_code)]
    pub unsafe fn plane_unchecked(&mut self, plane: usize) -> PlaneMut<'_> {
        let loan = self.loan.as_ref().expect("only presenting or dropping ends the drawing");
        // SAFETY: the caller's promise, and `&mut self`.
        unsafe { PlaneMut::new(self.buffer().cells_mut(), loan, &self.swapchain.images.layout, plane) }
    }

    /// [`plane_unchecked`](Self::plane_unchecked), whose contract applies.
    #[deprecated = "unsound, since another process can change the slice; use `rows`, `fill` or `plane_unchecked`"]
    #[track_caller]
    #[allow(unsafe_code)]
    pub fn plane(&mut self, index: usize) -> PlaneMut<'_> {
        // SAFETY: not assured, which is why this is deprecated.
        unsafe { self.plane_unchecked(index) }
    }

    /// Shows it as soon as possible. This does not wait; the reply comes at the latch, and may be dropped.
    pub fn present(self) -> Result<Pending<PresentationInfo>> {
        self.present_at(Time::ASAP)
    }

    /// Shows it at the first refresh at or after `time`. It never overtakes a frame that is still queued: a time below
    /// that frame's is raised to it, unless you [`flush`](Swapchain::flush) first.
    pub fn present_at(self, time: Time) -> Result<Pending<PresentationInfo>> {
        self.present_with(time, PresentOptions::default())
    }

    /// As [`present_at`](Self::present_at), with layer changes, damage or a request for feedback.
    pub fn present_with(mut self, time: Time, options: PresentOptions) -> Result<Pending<PresentationInfo>> {
        self.finish_drawing();
        self.swapchain.present(self.index, time, options)
    }

    fn buffer(&self) -> &Buffer {
        &self.swapchain.images.all[self.index].buffer
    }

    fn finish_drawing(&mut self) {
        if self.loan.take().is_some() {
            self.buffer().end(Access::ReadWrite);
        }
    }
}

impl Drop for Frame<'_> {
    fn drop(&mut self) {
        self.finish_drawing();
    }
}
