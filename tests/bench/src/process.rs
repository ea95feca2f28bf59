//! What the kernel has counted for another process.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use imagepipe_tests_support::PATIENCE;

/// The value of a `name: value` line, as in /proc.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name).map(|pair| pair.1.trim())
}

fn leading_number(text: Option<&str>) -> Result<u64> {
    Ok(text.and_then(|text| text.split_whitespace().next()).context("/proc lacks a figure")?.parse()?)
}

fn sum_over_threads(pid: u32, file: &str, figure: impl Fn(&str) -> Result<u64>) -> Result<u64> {
    fs::read_dir(format!("/proc/{pid}/task"))?.map(|task| figure(&fs::read_to_string(task?.path().join(file))?)).sum()
}

pub fn cpu_time(pid: u32) -> Result<Duration> {
    sum_over_threads(pid, "schedstat", |text| leading_number(Some(text))).map(Duration::from_nanos)
}

/// How often any of its threads has stopped running, which it must have woken to do.
pub fn context_switches(pid: u32) -> Result<u64> {
    sum_over_threads(pid, "status", |text| {
        ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"]
            .iter()
            .map(|key| leading_number(field(text, key)))
            .sum()
    })
}

pub fn resident_bytes(pid: u32) -> Result<u64> {
    Ok(leading_number(field(&fs::read_to_string(format!("/proc/{pid}/smaps_rollup"))?, "Rss"))? * 1024)
}

/// Looks often enough to time a start.
pub fn wait_for_socket(path: &Path) -> Result<()> {
    let start = Instant::now();
    while UnixStream::connect(path).is_err() {
        ensure!(start.elapsed() < PATIENCE, "nothing listens at {}", path.display());
        std::thread::sleep(Duration::from_micros(200));
    }
    Ok(())
}
