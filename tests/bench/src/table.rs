use std::time::Duration;

use imagepipe_render_cpu::InstructionSet;

pub type Measured = anyhow::Result<Vec<Line>>;

/// One line of the results.
pub struct Line {
    /// The work, our figure, the one that it is compared with, and how they compare.
    cells: [String; 4],
    /// A line without one goes in the second table.
    target: Option<(&'static str, bool)>,
}

impl Line {
    pub fn new(work: impl ToString, ours: impl ToString, peer: impl ToString, result: impl ToString) -> Self {
        Self { cells: [work.to_string(), ours.to_string(), peer.to_string(), result.to_string()], target: None }
    }

    pub fn must(self, target: &'static str, met: bool) -> Self {
        Self { target: Some((target, met)), ..self }
    }
}

impl std::fmt::Display for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "| {} |", self.cells.join(" | "))?;
        self.target.map_or(Ok(()), |(target, met)| write!(f, " {target} | {} |", if met { "yes" } else { "**no**" }))
    }
}

/// With three significant digits.
pub fn show(time: Duration) -> String {
    let (value, unit) = match time.as_secs_f64() {
        seconds if seconds < 1e-6 => (seconds * 1e9, "ns"),
        seconds if seconds < 1e-3 => (seconds * 1e6, "µs"),
        seconds => (seconds * 1e3, "ms"),
    };
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}

pub fn print(lines: &[Line]) {
    println!("Measured on {}.", hardware());
    let (judged, further): (Vec<_>, Vec<_>) = lines.iter().partition(|line| line.target.is_some());
    let tables = [
        ("| Work | imagepipe | Compared with | Result | Target | Met |\n|---|---|---|---|---|---|", judged),
        ("| Work without a target | imagepipe | Compared with | Result |\n|---|---|---|---|", further),
    ];
    for (heading, lines) in tables.iter().filter(|(_, lines)| !lines.is_empty()) {
        println!("\n{heading}");
        lines.iter().for_each(|line| println!("{line}"));
    }
}

fn hardware() -> String {
    let read = |path| std::fs::read_to_string(path).unwrap_or_default();
    let processors = read("/proc/cpuinfo");
    let field = |name: &str| crate::process::field(&processors, name);
    let mut processor = field("model name").unwrap_or(std::env::consts::ARCH).to_owned();
    if let (Some(family), Some(model)) = (field("cpu family"), field("model")) {
        processor += &format!(" (family {family}, model {model})");
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let virtual_machine = if processors.contains(" hypervisor") { " in a virtual machine" } else { "" };
    let (instructions, kernel) = (InstructionSet::best().name(), read("/proc/sys/kernel/osrelease"));
    let kernel = kernel.trim().split('.').take(2).collect::<Vec<_>>().join(".");
    format!("{processor}, {cores} cores{virtual_machine}, {instructions}, Linux {kernel}")
}
