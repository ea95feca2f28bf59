//! Judges frames against golden ones. The PNG files are the truth; `frames.json` only adds their times, and a
//! quick way to tell that one matches.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use imagepipe_pictures::{Difference, Picture, Report};
use imagepipe_sdk::Capture;

use super::folder::{frame_name, frame_numbers};
use super::list::{self, Entry};
use crate::text::counted;

pub struct Goldens {
    folder: PathBuf,
    numbers: BTreeSet<usize>,
    tolerance: u8,
    check_times: bool,
    /// By file name.
    list: HashMap<String, Entry>,
}

/// What is wrong with one frame.
pub struct Fault {
    file: String,
    cause: String,
    expected: Option<Picture>,
    actual: Option<Picture>,
    difference: Option<Difference>,
}

/// The faults of a run, added in the order of the frames.
#[derive(Default)]
pub struct Verdict {
    first: Option<String>,
    faults: usize,
    report: Report,
}

impl Verdict {
    pub fn add(&mut self, Fault { file, cause, expected, actual, difference }: Fault) -> anyhow::Result<()> {
        self.faults += 1;
        self.first.get_or_insert_with(|| format!("{file}: {cause}"));
        Ok(self.report.add(&file, &cause, [expected.as_ref(), actual.as_ref()], difference.as_ref())?)
    }
}

impl Goldens {
    pub fn open(folder: &Path, tolerance: u8, check_times: bool) -> anyhow::Result<Self> {
        let numbers = if folder.exists() { frame_numbers(folder)? } else { BTreeSet::new() };
        if numbers.is_empty() {
            let lack = if folder.exists() { "has no golden frames" } else { "does not exist" };
            bail!("{} {lack}; add --update to make this run's frames the goldens", folder.display());
        }
        let list = match list::read(folder) {
            Err(_) if !check_times => Vec::new(),
            list => list.context("--check-times needs the goldens' list")?,
        };
        let list = list.into_iter().map(|entry| (entry.file.clone(), entry)).collect();
        Ok(Self { folder: folder.to_owned(), numbers, tolerance, check_times, list })
    }

    /// Whether the list shows that [`Self::judge`] would find no fault.
    pub fn vouches_for(&self, entry: &Entry, frame: &Capture) -> bool {
        let stored = self.list.get(&entry.file).and_then(|golden| golden.pairing.as_ref());
        let holds =
            |stored: &String| list::pairing(&self.folder.join(&entry.file), frame).is_ok_and(|found| found == *stored);
        self.judge_time(entry).is_none() && stored.is_some_and(holds)
    }

    pub fn judge(&self, number: usize, entry: &Entry, actual: Picture) -> Option<Fault> {
        let (mut expected, mut difference) = (None, None);
        let cause = if self.numbers.contains(&number) {
            match Picture::open(self.folder.join(&entry.file)) {
                Ok(golden) => {
                    difference = Difference::between(expected.insert(golden), &actual, self.tolerance);
                    difference.as_ref().map(Difference::to_string).or_else(|| self.judge_time(entry))?
                }
                Err(error) => error.to_string(),
            }
        } else {
            "an extra frame, which has no golden".into()
        };
        Some(Fault { file: entry.file.clone(), cause, expected, actual: Some(actual), difference })
    }

    fn judge_time(&self, entry: &Entry) -> Option<String> {
        match self.list.get(&entry.file).map(|golden| golden.time) {
            _ if !self.check_times => None,
            Some(time) if time == entry.time => None,
            Some(time) => Some(format!("shown at {} ns, not {time} ns", entry.time)),
            None => Some(format!("the goldens' {} has no time for it", list::FILE)),
        }
    }

    /// Adds the goldens that lie beyond the run's last frame.
    pub fn find_missing(&self, frames: usize, verdict: &mut Verdict) -> anyhow::Result<()> {
        self.numbers.range(frames + 1..).try_for_each(|&number| {
            let file = frame_name(number);
            let expected = verdict.report.has_room().then(|| Picture::open(self.folder.join(&file)).ok()).flatten();
            let cause = format!("a missing frame: the run ended after {}", counted(frames as u64, "frame"));
            verdict.add(Fault { file, cause, expected, actual: None, difference: None })
        })
    }

    /// Prints the verdict, writes the report if there is anything to report, and returns whether the run passed.
    pub fn announce(
        &self,
        verdict: &Verdict,
        frames: usize,
        command: &[OsString],
        report_folder: Option<&Path>,
    ) -> anyhow::Result<bool> {
        let folder = self.folder.display();
        let Some(first) = &verdict.first else {
            say!("{} as in {folder}", counted(frames as u64, "frame"));
            return Ok(true);
        };
        let all = counted((frames + self.numbers.range(frames + 1..).count()) as u64, "frame");
        let headline = format!("{} of {all} did not match", verdict.faults);
        say!("{headline} {folder}. The first is {first}");
        let facts = [
            ("Command", command.join(" ".as_ref()).display().to_string()),
            ("Goldens", format!("{} in {folder}", self.numbers.len())),
            ("Frames", frames.to_string()),
            ("Tolerance", self.tolerance.to_string()),
        ];
        verdict.report.save(report_folder, &headline, &facts)?.lines().for_each(|line| say!("{line}"));
        say!("if the new frames are right, run again with --update");
        Ok(false)
    }
}
