//! Has ffmpeg decode a file into Y4M, and ffprobe say what Y4M cannot: how the samples stand for colours.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::JoinHandle;

use anyhow::{Context, anyhow, bail, ensure};
use imagepipe_sdk::{ColorSpace, Primaries, Transfer};
use serde_json::Value;

use crate::y4m::usual_color_space;

/// ffmpeg would make a video of a text file too, going by its name.
const TEXT_FORMATS: [&str; 5] = ["tty", "bin", "xbin", "adf", "idf"];
/// A rate above this is a container's clock, and not the video's.
const FASTEST_RATE: f64 = 240.0;

#[derive(Clone, Copy)]
pub struct Colors {
    /// `None` if the video cannot say.
    pub space: Option<ColorSpace>,
    pub primaries: Primaries,
    pub transfer: Transfer,
}

impl Default for Colors {
    fn default() -> Self {
        Self { space: None, primaries: Primaries::Bt709, transfer: Transfer::Srgb }
    }
}

/// Dropping it ends the process.
pub struct Ffmpeg {
    child: Child,
    complaint: Option<JoinHandle<Option<String>>>,
}

impl Ffmpeg {
    /// Also returns its output. It turns and flips the picture by itself, and puts the pixels' shape in the header.
    pub fn start(path: &Path) -> anyhow::Result<(Self, File, Colors)> {
        let facts = probe(path)?;
        let stream = &facts["streams"][0];
        let (colors, conversion) = colors(stream);
        let mut libraries = facts["library_versions"].as_array().into_iter().flatten();
        let is_old = libraries.any(|it| it["name"] == "libavformat" && it["major"].as_u64() < Some(60));
        // The filter evens out the frames from the first one on. ffmpeg's own way would repeat that one for as long as
        // the sound starts before it.
        let mut child = reading("ffmpeg", path)
            .args(["-nostdin", "-map", "0:V:0", "-vf", &format!("fps={},{conversion}", rate(stream))])
            .args([if is_old { "-vsync" } else { "-fps_mode" }, "passthrough"])
            .args(["-strict", "-1", "-f", "yuv4mpegpipe", "-"])
            .spawn()
            .map_err(|error| cannot_run("ffmpeg", &error))?;
        let (output, errors) = child.stdout.take().zip(child.stderr.take()).expect("both are piped");
        // A frame is many times the usual 64 KiB, each of which wakes both processes. A refusal costs only that.
        let _ = rustix::pipe::fcntl_setpipe_size(&output, 1 << 20);
        let complaint = Some(std::thread::spawn(move || first_complaint(errors)));
        Ok((Self { child, complaint }, OwnedFd::from(output).into(), colors))
    }

    /// Once its output has ended. ffmpeg plays what it can of a damaged file, and only its messages tell.
    pub fn finish(&mut self) -> anyhow::Result<()> {
        let status = self.child.wait()?;
        if let Some(complaint) = self.complaint.take().and_then(|thread| thread.join().ok()?) {
            bail!("it is damaged, or ffmpeg cannot decode it ({complaint})");
        }
        ensure!(status.success(), "ffmpeg failed ({status})");
        Ok(())
    }
}

impl Drop for Ffmpeg {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The prefix keeps a name from being taken for an option or a URL, and the list keeps the contents from naming a URL.
fn reading(program: &str, path: &Path) -> Command {
    let mut input = OsString::from("file:");
    input.push(path);
    let mut command = Command::new(program);
    command.args(["-v", "error", "-protocol_whitelist", "file", "-i"]).arg(input);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn cannot_run(program: &str, error: &std::io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::NotFound => {
            anyhow!("all but plain Y4M needs {program}, which is not installed; install the package ffmpeg")
        }
        _ => anyhow!("cannot run {program}: {error}"),
    }
}

/// Reads all that the program says, so that it never waits to say more.
fn first_complaint(errors: impl Read) -> Option<String> {
    let mut lines = BufReader::new(errors).split(b'\n').map_while(Result::ok);
    let first = String::from_utf8_lossy(&lines.next()?).into_owned();
    lines.for_each(drop);
    // Without "[h264 @ 0x55d0c0de]", which differs each time, or the file's name.
    let text = if first.starts_with("file:") { first.rsplit(": ").next() } else { first.rsplit("] ").next() };
    text.map(|text| text.trim().to_owned())
}

/// Refuses what ffmpeg reads but nobody would call a video.
fn probe(path: &Path) -> anyhow::Result<Value> {
    let output = reading("ffprobe", path)
        .args(["-select_streams", "V:0", "-show_streams", "-show_entries", "format=format_name"])
        .args(["-show_library_versions", "-of", "json"])
        .output()
        .map_err(|error| cannot_run("ffprobe", &error))?;
    if !output.status.success() {
        let complaint = first_complaint(output.stderr.as_slice()).unwrap_or_else(|| output.status.to_string());
        bail!("it is damaged, or not a video ({complaint})");
    }
    let facts: Value =
        serde_json::from_str(&String::from_utf8_lossy(&output.stdout)).context("ffprobe's answer makes no sense")?;
    let format = facts["format"]["format_name"].as_str().unwrap_or_default();
    ensure!(format != "image2" && !format.ends_with("_pipe"), "it is a picture, which is for `imagepipe show`");
    ensure!(!TEXT_FORMATS.contains(&format) && facts["streams"][0].is_object(), "it has no video");
    Ok(facts)
}

fn rate(stream: &Value) -> &str {
    let is_likely = |rate: &&str| {
        let ratio = rate.split_once('/').and_then(|(top, bottom)| top.parse().ok().zip(bottom.parse().ok()));
        ratio.is_some_and(|(top, bottom): (f64, f64)| top > 0.0 && top / bottom <= FASTEST_RATE)
    };
    ["r_frame_rate", "avg_frame_rate"]
        .into_iter()
        .filter_map(|key| stream[key].as_str())
        .find(is_likely)
        .unwrap_or("60")
}

/// The stream's colours, and the filters that give a layout which `play` takes and change nothing else if they can.
fn colors(stream: &Value) -> (Colors, String) {
    let tag = |key: &str| stream[key].as_str().unwrap_or("unknown");
    let side = |key: &str| stream[key].as_u64().unwrap_or(0) as u32;
    let is_hd = usual_color_space(side("width"), side("height"), false) == ColorSpace::Rec709;
    const BT601: (&str, [ColorSpace; 2]) = ("bt601", [ColorSpace::Rec601, ColorSpace::Rec601Full]);
    const BT709: (&str, [ColorSpace; 2]) = ("bt709", [ColorSpace::Rec709, ColorSpace::Rec709Full]);
    let ((matrix, spaces), is_kept) = match tag("color_space") {
        "bt709" => (BT709, true),
        "smpte170m" | "bt470bg" => (BT601, true),
        "bt2020nc" | "bt2020c" => (("bt2020", [ColorSpace::Rec2020, ColorSpace::Rec2020Full]), true),
        "unknown" | "reserved" => (if is_hd { BT709 } else { BT601 }, true),
        _ => (BT709, false),
    };
    // The curves of ordinary video describe a camera. What it films is meant for a display like sRGB's.
    let transfer = match tag("color_transfer") {
        "smpte2084" => Transfer::Pq,
        "arib-std-b67" => Transfer::Hlg,
        "linear" => Transfer::Linear,
        _ => Transfer::Srgb,
    };
    let primaries = match tag("color_primaries") {
        "bt2020" => Primaries::Bt2020,
        "smpte432" => Primaries::DisplayP3,
        _ => Primaries::Bt709,
    };
    let is_full_range = tag("color_range") == "pc";
    let conversion = format!(
        "scale=in_color_matrix={}:out_color_matrix={matrix}:out_range={}:flags=bicubic+accurate_rnd,format={}",
        if is_kept { matrix } else { "auto" },
        if is_full_range { "pc" } else { "tv" },
        if transfer == Transfer::Srgb { "yuv420p|yuv422p|yuv444p|yuv420p10le" } else { "yuv420p10le" },
    );
    (Colors { space: Some(spaces[usize::from(is_full_range)]), primaries, transfer }, conversion)
}
