use imagepipe_render_cpu::InstructionSet;

pub fn describe() -> String {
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
