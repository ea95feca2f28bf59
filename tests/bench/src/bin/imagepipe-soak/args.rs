use clap::{Parser, ValueEnum};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Sabotage {
    /// Poison buffers that are on screen
    Poison,
    /// Name no group
    Groups,
    /// Leave no picture behind
    Linger,
    /// Take no input
    Input,
}

#[derive(Parser)]
pub struct Args {
    /// Go on until this many fenced presents have been released
    #[arg(long, default_value_t = 1_000_000)]
    pub presents: u64,
    /// and this many producers have been started and killed
    #[arg(long, default_value_t = 10_000)]
    pub kills: u64,
    /// How many run at once
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u32).range(3..))]
    pub producers: u32,
    /// Fail if it takes longer than this
    #[arg(long, default_value_t = 1200)]
    pub seconds: u64,
    /// Draw with Vulkan rather than the CPU
    #[arg(long)]
    pub vulkan: bool,
    /// Run at 1000 Hz on the real clock, which does not wait for each frame to be looked at
    #[arg(long)]
    pub real_clock: bool,
    /// Have producers do something wrong, to show that it is noticed
    #[arg(long, num_args = 0..=1, default_missing_value = "poison")]
    pub sabotage: Option<Sabotage>,
    /// Be the producer in this square
    #[arg(long, hide = true)]
    pub square: Option<u32>,
}
