use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, Output};

pub use imagepipe_pictures::{Difference, Picture};
pub use imagepipe_tests_end_to_end::{HEIGHT, WIDTH, paint};
pub use imagepipe_tests_support::*;
use tempfile::TempDir;

pub const INTERVAL: u64 = 16_666_667;

/// A folder to work in, with a shell that has `imagepipe` and `frames-producer` on its path.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        let scratch = Self(tempfile::tempdir().unwrap());
        std::fs::create_dir(scratch.path("tmp")).unwrap();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `run` is short for `imagepipe run` with a small output, and `ffmpeg` is quiet.
    pub fn shell(&self, script: &str) -> Command {
        let isolated = command("imagepipe");
        let mut shell = Command::new("bash");
        for (name, value) in isolated.get_envs() {
            match value {
                Some(value) => shell.env(name, value),
                None => shell.env_remove(name),
            };
        }
        let path = format!("{}:{}", binary("imagepipe").parent().unwrap().display(), std::env::var("PATH").unwrap());
        let prelude = r#"set -e -o pipefail
            run() { imagepipe run --output 64x48 "$@"; }
            ffmpeg() { command ffmpeg -nostdin -v error -y "$@"; }
            pil() { /usr/bin/python3 -c "from PIL import Image, ImageOps; $1"; }"#;
        shell.arg("-c").arg(format!("{prelude}\n{script}")).current_dir(self.0.path());
        shell.env("PATH", path).env("TMPDIR", self.path("tmp")).env_remove("RUST_LOG");
        shell.stdin(std::process::Stdio::null());
        shell
    }

    /// Runs a script that must exit with `code`. Returns its standard output and then its standard error.
    #[track_caller]
    pub fn exits(&self, code: i32, script: &str) -> String {
        let Output { status, stdout, stderr } = self.shell(script).output().unwrap();
        let printed = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
        assert_eq!(status.code().or(status.signal().map(|signal| 128 + signal)), Some(code), "{script}\n{printed}");
        assert!(!printed.contains("panicked"), "{script}\n{printed}");
        printed
    }

    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        self.exits(0, script)
    }

    /// As [`exits`](Self::exits), and it must print each of `phrases`.
    #[track_caller]
    pub fn says(&self, code: i32, script: &str, phrases: &[&str]) {
        assert_has(&self.exits(code, script), phrases);
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    #[track_caller]
    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    #[track_caller]
    pub fn picture(&self, name: &str) -> Picture {
        Picture::open(self.path(name)).unwrap()
    }

    #[track_caller]
    pub fn frame(&self, folder: &str, number: u32) -> Picture {
        self.picture(&format!("{folder}/frame-{number:06}.png"))
    }

    /// Every entry of a folder, hidden ones too, with a file's bytes.
    #[track_caller]
    pub fn contents(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let entries = std::fs::read_dir(self.path(folder)).unwrap().map(Result::unwrap);
        entries
            .map(|it| (it.file_name().into_string().unwrap(), std::fs::read(it.path()).unwrap_or_default()))
            .collect()
    }

    #[track_caller]
    pub fn names(&self, folder: &str) -> Vec<String> {
        self.contents(folder).into_keys().collect()
    }

    #[track_caller]
    pub fn list(&self, folder: &str) -> Vec<serde_json::Value> {
        let list: serde_json::Value = serde_json::from_slice(&self.read(&format!("{folder}/frames.json"))).unwrap();
        list["frames"].as_array().unwrap().clone()
    }

    /// The number of the 60 Hz refresh at which each frame in a folder's list was shown.
    #[track_caller]
    pub fn refreshes(&self, folder: &str) -> Vec<u64> {
        let times = self.list(folder).into_iter().map(|frame| frame["time"].as_u64().unwrap());
        times.inspect(|time| assert_eq!(time % INTERVAL, 0)).map(|time| time / INTERVAL).collect()
    }

    /// The pixel at this place in each frame of a folder.
    #[track_caller]
    pub fn pixels_at(&self, folder: &str, x: u32, y: u32) -> Vec<[u8; 3]> {
        (1..=self.list(folder).len() as u32).map(|number| pixel(&self.frame(folder, number), x, y)).collect()
    }

    pub fn save_solid(&self, name: &str, width: u32, height: u32, colour: [u8; 3]) {
        Picture::from_fn(width, height, |_, _| colour).save(self.path(name)).unwrap();
    }

    /// A Y4M video whose frames have these shades of grey.
    pub fn save_shades(&self, name: &str, (width, height): (usize, usize), rate: u32, shades: &[u8]) {
        let mut video = format!("YUV4MPEG2 W{width} H{height} F{rate}:1 Cmono\n").into_bytes();
        shades.iter().for_each(|&shade| video.extend([&b"FRAME\n"[..], &vec![shade; width * height]].concat()));
        std::fs::write(self.path(name), video).unwrap();
    }

    /// Runs a script beside a compositor that the test has started.
    pub fn start(&self, compositor: &Compositor, script: &str) -> Running {
        Running::spawn(self.shell(script).env("IMAGEPIPE_ADDRESS", compositor.address()))
    }
}

pub fn pixel(picture: &Picture, x: u32, y: u32) -> [u8; 3] {
    picture.pixels()[(y * picture.width() + x) as usize]
}

#[track_caller]
pub fn assert_colours(what: &str, actual: &[[u8; 3]], expected: &[[u8; 3]], tolerance: u8) {
    let mut pairs = actual.as_flattened().iter().zip(expected.as_flattened());
    let is_near = actual.len() == expected.len() && pairs.all(|(a, b)| a.abs_diff(*b) <= tolerance);
    assert!(is_near, "{what}: {actual:?} is not within {tolerance} of {expected:?}");
}

/// Waits until the compositor has had this many presents in all.
#[track_caller]
pub fn await_presents(compositor: &Compositor, count: u64) {
    eventually("it presents", || compositor.status()["counters"]["presents"].as_u64() >= Some(count));
}

pub fn captured(capture: &imagepipe_sdk::Capture) -> Picture {
    Picture::from_fn(capture.width(), capture.height(), |x, y| capture.pixel(x, y))
}

pub fn painted(frame: u32) -> Picture {
    Picture::from_fn(WIDTH, HEIGHT, |x, y| paint(frame, x, y))
}

#[track_caller]
pub fn assert_has(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text:.3000}");
    }
}

#[track_caller]
pub fn assert_near(what: &str, expected: &Picture, actual: &Picture, tolerance: u8) {
    if let Some(difference) = Difference::between(expected, actual, tolerance) {
        panic!("{what}: {difference}");
    }
}
