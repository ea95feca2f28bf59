//! How a test steers the library in another process: through files in the folder `$VULKAN_STAND_IN`.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use ash::vk;
use tempfile::TempDir;

use crate::rules::Rules;

const FOLDER_VARIABLE: &str = "VULKAN_STAND_IN";
/// A link to the real library.
pub const REAL_LIBRARY: &str = "real.so";
/// The name of a driver whose rules hold.
const DRIVER: &str = "driver";
const COSTLY_CALLS: &str = "costly-calls";
const BARRIERS: &str = "barriers";

pub static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| std::env::var_os(FOLDER_VARIABLE).expect("a folder").into());
pub static RULES: LazyLock<Option<&Rules>> = LazyLock::new(|| {
    let name = fs::read_to_string(FOLDER.join(DRIVER)).ok()?;
    Some(Rules::of(name.trim()))
});

/// It holds while the file of its name is there.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The next submission loses the device, and ends the fault.
    LostOnce,
    /// Every submission loses the device.
    AlwaysLost,
    /// Pipeline barriers are dropped.
    NoBarriers,
    /// Draws are dropped.
    NoDraws,
    /// Mappings cannot be imported, as on AMD's GPUs.
    NoHostMemory,
    /// No memory can be allocated or imported.
    OutOfMemory,
    /// The device claims to be a GPU.
    Hardware,
}

impl Fault {
    fn file(self, folder: &Path) -> PathBuf {
        folder.join(format!("{self:?}"))
    }

    pub(crate) fn holds(self) -> bool {
        self.file(&FOLDER).exists()
    }

    /// Whether it held until now.
    pub(crate) fn ends(self) -> bool {
        fs::remove_file(self.file(&FOLDER)).is_ok()
    }
}

pub fn note(call: &str) {
    let file = fs::File::options().create(true).append(true).open(FOLDER.join(COSTLY_CALLS));
    writeln!(file.expect("a log"), "{call}").expect("a log");
}

/// Only if the test has asked.
pub fn note_barriers(barriers: &[vk::ImageMemoryBarrier<'_>]) {
    let Ok(mut file) = fs::File::options().append(true).open(FOLDER.join(BARRIERS)) else { return };
    let family = |index| match index {
        vk::QUEUE_FAMILY_IGNORED => "-",
        vk::QUEUE_FAMILY_EXTERNAL => "external",
        vk::QUEUE_FAMILY_FOREIGN_EXT => "foreign",
        _ => "own",
    };
    for barrier in barriers {
        let (from, to) = (family(barrier.src_queue_family_index), family(barrier.dst_queue_family_index));
        writeln!(file, "{:?} {:?} {from} {to}", barrier.old_layout, barrier.new_layout).expect("a log");
    }
}

/// The test's end.
pub struct StandIn {
    folder: PathBuf,
    _made: Option<TempDir>,
}

impl StandIn {
    pub fn new(faults: &[Fault]) -> Self {
        let made = TempDir::new().expect("a folder");
        let library = std::env::current_exe().expect("a path").with_file_name("libimagepipe_tests_vulkan_layer.so");
        assert!(library.exists(), "{} is not built", library.display());
        symlink(library, made.path().join("libvulkan.so.1")).expect("a link");
        symlink(real_library(), made.path().join(REAL_LIBRARY)).expect("a link");
        let this = Self { folder: made.path().to_owned(), _made: Some(made) };
        faults.iter().for_each(|&fault| this.begin(fault));
        this
    }

    pub fn imposing(rules: &Rules) -> Self {
        let this = Self::new(&[]);
        fs::write(this.folder.join(DRIVER), rules.name).expect("a file");
        this
    }

    /// The one that this process runs under.
    pub fn inherited() -> Option<Self> {
        Some(Self { folder: std::env::var_os(FOLDER_VARIABLE)?.into(), _made: None })
    }

    /// What a process needs to run under it.
    pub fn environment(&self) -> [(&'static str, &Path); 2] {
        [("LD_LIBRARY_PATH", &self.folder), (FOLDER_VARIABLE, &self.folder)]
    }

    pub fn begin(&self, fault: Fault) {
        fs::write(fault.file(&self.folder), "").expect("a file");
    }

    pub fn end(&self, fault: Fault) {
        fs::remove_file(fault.file(&self.folder)).expect("the fault holds");
    }

    /// A line for each image barrier since the last call, with its two layouts and its two queue families.
    pub fn take_barriers(&self) -> String {
        let barriers = fs::read_to_string(self.folder.join(BARRIERS)).unwrap_or_default();
        fs::write(self.folder.join(BARRIERS), "").expect("a file");
        barriers
    }

    /// A line for each allocation of memory, each import that is dedicated to an image, and each compilation.
    pub fn costly_calls(&self) -> String {
        fs::read_to_string(self.folder.join(COSTLY_CALLS)).expect("a log")
    }
}

fn real_library() -> PathBuf {
    if let Some(outer) = StandIn::inherited() {
        return outer.folder.join(REAL_LIBRARY);
    }
    // SAFETY: it is the system's Vulkan library.
    let _loaded = unsafe { ash::Entry::load() }.expect("Vulkan");
    let maps = fs::read_to_string("/proc/self/maps").expect("the mappings");
    maps.split_whitespace().find(|word| word.contains("/libvulkan.so")).expect("its mapping").into()
}
