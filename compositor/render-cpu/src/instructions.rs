//! Finds the vector instructions that this machine has, and runs work with one set of them.

use fearless_simd::Level;

use crate::vector::Lanes;

/// Vector instructions that this machine is known to have.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet {
    name: &'static str,
    level: Level,
}

/// Work that is written for any instruction set.
pub trait Task {
    fn run<S: Lanes>(self, simd: S);
}

impl InstructionSet {
    /// From the best down.
    pub fn available() -> Vec<Self> {
        let best = Level::new();
        #[cfg(target_arch = "x86_64")]
        let levels = [
            ("AVX-512", best.as_avx512().map(Level::Avx512)),
            ("AVX2", best.as_avx2().map(Level::Avx2)),
            ("SSE4.2", best.as_sse4_2().map(Level::Sse4_2)),
            ("SSE2", best.as_sse2().map(Level::Sse2)),
        ];
        #[cfg(not(target_arch = "x86_64"))]
        let levels = [(if cfg!(target_arch = "aarch64") { "NEON" } else { "portable" }, Some(best))];
        levels.into_iter().filter_map(|(name, level)| Some(Self { name, level: level? })).collect()
    }

    pub fn best() -> Self {
        Self::available()[0]
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    pub(crate) fn run(self, task: impl Task) {
        #[cfg(target_arch = "x86_64")]
        match self.level {
            Level::Avx512(simd) => task.run(simd),
            Level::Avx2(simd) => task.run(simd),
            Level::Sse4_2(simd) => task.run(simd),
            Level::Sse2(simd) => task.run(simd),
            _ => unreachable!("`available` lists no other"),
        }
        #[cfg(target_arch = "aarch64")]
        task.run(self.level.as_neon().expect("every AArch64 processor has it"));
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        fearless_simd::dispatch!(self.level, simd => task.run(simd))
    }
}
