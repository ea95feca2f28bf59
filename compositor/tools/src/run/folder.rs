//! Folders of frames. Only files with the names that `run` gives are ever replaced or removed.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use imagepipe_pictures::{Picture, Report};
use tempfile::TempDir;

use super::list::{self, Entry};
use crate::text::counted;

/// Numbers start at 1.
pub fn frame_name(number: usize) -> String {
    format!("frame-{number:06}.png")
}

fn frame_number(name: &str) -> Option<usize> {
    let number = name.strip_prefix("frame-")?.strip_suffix(".png")?.parse().ok()?;
    (number > 0 && frame_name(number) == name).then_some(number)
}

fn file_names(folder: &Path) -> anyhow::Result<Vec<String>> {
    let names = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
    let names: Vec<_> = names.with_context(|| format!("cannot read the folder {}", folder.display()))?;
    Ok(names.into_iter().filter_map(|name| name.into_string().ok()).collect())
}

pub fn frame_numbers(folder: &Path) -> anyhow::Result<BTreeSet<usize>> {
    Ok(file_names(folder)?.iter().filter_map(|name| frame_number(name)).collect())
}

pub fn is_same(first: &Path, second: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    identity(first).is_some_and(|first| Some(first) == identity(second))
}

fn make(folder: &Path) -> anyhow::Result<()> {
    list::check_replaceable(folder)?;
    fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))
}

fn remove(file: &Path) -> anyhow::Result<()> {
    fs::remove_file(file).with_context(|| format!("cannot remove {}", file.display()))
}

/// Removes an earlier run's diff images and the report that came with them, which would mislead.
pub fn clear_report(folder: &Path) -> anyhow::Result<()> {
    for name in file_names(folder)? {
        let frame = name.strip_suffix(Report::DIFF_SUFFIX).and_then(|stem| frame_number(&format!("{stem}.png")));
        if frame.is_some() || (name == Report::PAGE && Report::is_one(&folder.join(&name))) {
            remove(&folder.join(name))?;
        }
    }
    Ok(())
}

/// Where `--frames` writes.
pub struct FrameFolder(PathBuf);

impl FrameFolder {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        make(path).map(|()| Self(path.to_owned()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Removes what an earlier run wrote.
    pub fn clear(&self) -> anyhow::Result<()> {
        let is_ours = |name: &String| name == list::FILE || frame_number(name).is_some();
        file_names(&self.0)?.into_iter().filter(is_ours).try_for_each(|name| remove(&self.0.join(name)))?;
        clear_report(&self.0)
    }

    /// Returns the file. Leaves no half-written frame.
    pub fn save(&self, name: &str, picture: &Picture) -> anyhow::Result<PathBuf> {
        let path = self.0.join(name);
        picture.save(&path).inspect_err(|_| drop(fs::remove_file(&path)))?;
        Ok(path)
    }
}

/// New goldens, which wait in a hidden folder among the old ones until the run has succeeded.
pub struct Update {
    // In the order of dropping.
    staging: TempDir,
    goldens: GoldenFolder,
}

/// A folder that was made for an update goes again if nothing came of it.
struct GoldenFolder {
    path: PathBuf,
    is_new: bool,
}

impl Drop for GoldenFolder {
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

impl Update {
    pub fn begin(folder: &Path) -> anyhow::Result<Self> {
        let goldens = GoldenFolder { path: folder.to_owned(), is_new: !folder.exists() };
        make(folder)?;
        let staging = tempfile::Builder::new().prefix(".imagepipe-").tempdir_in(folder);
        Ok(Self { staging: staging.with_context(|| format!("cannot write in {}", folder.display()))?, goldens })
    }

    /// Returns the file that holds the picture. A golden that has these pixels already keeps its bytes, so that version
    /// control sees only real changes.
    pub fn stage(&self, name: &str, picture: &Picture) -> anyhow::Result<PathBuf> {
        let (old, new) = (self.goldens.path.join(name), self.staging.path().join(name));
        if Picture::open(&old).is_ok_and(|golden| golden == *picture) {
            return Ok(old);
        }
        picture.save(&new)?;
        Ok(new)
    }

    /// Returns a line that says what changed.
    pub fn commit(self, frames: &[Entry]) -> anyhow::Result<String> {
        let (staging, folder) = (self.staging.path(), &self.goldens.path);
        if frames.is_empty() {
            bail!("the command presented no frame, so the goldens are as they were");
        }
        let written = file_names(staging)?.len();
        if !list::read(folder).is_ok_and(|old| old.iter().map(Entry::essence).eq(frames.iter().map(Entry::essence))) {
            list::write(staging, frames)?;
        }
        for name in file_names(staging)? {
            let golden = folder.join(&name);
            fs::rename(staging.join(name), &golden).with_context(|| format!("cannot replace {}", golden.display()))?;
        }
        let stale = frame_numbers(folder)?.split_off(&(frames.len() + 1));
        stale.iter().try_for_each(|&number| remove(&folder.join(frame_name(number))))?;
        let (all, removed) = (counted(frames.len() as u64, "golden frame"), stale.len());
        Ok(format!("{} has {all}: {written} written, {removed} removed", folder.display()))
    }
}
