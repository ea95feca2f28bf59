//! Which kinds of memory to try for a collection. It does no I/O.

#![forbid(unsafe_code)]

use imagepipe_graphics::AllocationRequest;
use imagepipe_protocol::{Modifier, Usage};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The display device's own dumb buffers, which it can always show.
    Display,
    /// Suits the GPU, but lacks most YUV formats and is often uncached.
    Gbm,
    /// Ordinary memory as a DMA-BUF, in any linear layout.
    Udmabuf,
    /// Left to the caller.
    Memfd,
}

#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub draws_with_cpu: bool,
    pub gpu_reads_udmabuf: bool,
    /// The display is not the device that GBM allocates from, and may be unable to read that memory.
    pub has_separate_display: bool,
}

/// Best first.
pub fn sources(request: &AllocationRequest, machine: Machine) -> Vec<Source> {
    use Source::*;
    let uses = |usage| request.usage.contains(&usage);
    // Had a tiled layout been agreed on, the CPU could not be among its readers.
    let is_linear = request.image.as_ref().is_none_or(|image| image.modifiers == [Modifier::LINEAR]);
    let mut order = if uses(Usage::CpuRead) {
        vec![Udmabuf, Memfd, Gbm]
    } else if uses(Usage::Scanout) {
        vec![Display, Gbm, Udmabuf, Memfd]
    } else if machine.draws_with_cpu && is_linear {
        vec![Udmabuf, Memfd, Gbm]
    } else if uses(Usage::CpuWrite) {
        vec![Udmabuf, Gbm, Memfd]
    } else {
        vec![Gbm, Udmabuf, Memfd]
    };
    order.retain(|&source| {
        (source != Display || machine.has_separate_display) && (source != Memfd || request.allows_memfd)
    });
    if !machine.gpu_reads_udmabuf && (uses(Usage::Gpu) || !machine.draws_with_cpu) {
        order.sort_by_key(|&source| source == Udmabuf);
    }
    order
}

#[cfg(test)]
mod tests {
    use imagepipe_graphics::Quirks;
    use imagepipe_protocol::Usage::*;

    use super::Source::*;
    use super::*;
    use crate::driver::Driver;
    use crate::tests::request;

    /// With a GPU of this driver, which `vulkan` says whether the renderer uses.
    fn machine(gpu: &str, vulkan: bool, has_separate_display: bool) -> Machine {
        let gpu_reads_udmabuf = Driver::new(gpu, &Quirks::default()).gpu_reads_udmabuf;
        Machine { draws_with_cpu: !vulkan, gpu_reads_udmabuf, has_separate_display }
    }

    fn order(usage: &[Usage], allows_memfd: bool, machine: Machine) -> Vec<Source> {
        sources(&request(usage, allows_memfd, &[Modifier::LINEAR]), machine)
    }

    #[test]
    fn what_the_cpu_will_read_is_uncached_only_if_it_must_be_a_dma_buf() {
        let (board, desktop) = (machine("etnaviv", false, true), machine("amdgpu", true, false));
        for (usage, machine) in [(&[CpuRead, CpuWrite][..], desktop), (&[CpuWrite], board), (&[Gpu], board)] {
            assert_eq!(order(usage, true, machine), [Udmabuf, Memfd, Gbm]);
            assert_eq!(order(usage, false, machine), [Udmabuf, Gbm]);
        }
        assert_eq!(order(&[Gpu], true, desktop)[0], Gbm);
        assert_eq!(sources(&request(&[Gpu], true, &[Modifier(7), Modifier::LINEAR]), board)[0], Gbm);
    }

    #[test]
    fn scanout_buffers_come_from_a_display_that_is_not_the_gpu() {
        assert_eq!(order(&[CpuWrite, Scanout], true, machine("v3d", true, true)), [Display, Gbm, Udmabuf, Memfd]);
        assert_eq!(order(&[Gpu, Scanout], false, machine("panfrost", false, true)), [Display, Gbm, Udmabuf]);
        assert_eq!(order(&[Gpu, Scanout], false, machine("amdgpu", true, false)), [Gbm, Udmabuf]);
    }

    #[test]
    fn a_gpu_that_may_not_see_the_cpus_cache_gets_a_udmabuf_last() {
        for gpu in ["i915", "unheard-of"] {
            assert_eq!(order(&[CpuRead, CpuWrite], true, machine(gpu, true, false)), [Memfd, Gbm, Udmabuf]);
            assert_eq!(order(&[CpuWrite, Gpu], false, machine(gpu, false, false)), [Gbm, Udmabuf]);
            assert_eq!(order(&[CpuRead, CpuWrite], true, machine(gpu, false, false))[0], Udmabuf);
        }
    }
}
