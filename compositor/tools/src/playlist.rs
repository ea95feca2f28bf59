//! The files that `show` and `play` go through, and what becomes of one that is bad.

use std::collections::HashSet;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use crossbeam_channel::{Sender, bounded};
use imagepipe_sdk::{Error, ErrorKind};

use crate::stage::Stage;

/// How soon a loop that had nothing to show looks again.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, clap::Args)]
pub struct Playlist {
    /// Files, folders of them, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Start again after the last, until interrupted. Folders are read anew each time
    #[arg(long = "loop")]
    looping: bool,
    /// Keep the last frame up until interrupted
    #[arg(long)]
    pub hold: bool,
}

enum Entry<T> {
    File(PathBuf, anyhow::Result<T>),
    EndOfRound,
}

impl Playlist {
    /// Whether it is one file, once. Nothing else can stand in for that, so its faults are the command's.
    pub fn is_one_file(&self) -> bool {
        matches!(self.files.as_slice(), [file] if !is_folder(file)) && !self.looping
    }

    /// Hands each file to `play`, and waits until the last frame has had its time. `open` runs on another thread while
    /// the file before is playing, so a file that is slow to start is still on time.
    pub fn run<T: Send + 'static>(
        &self,
        stage: &mut Stage<'_>,
        open: impl Fn(&Path) -> anyhow::Result<T> + Send + 'static,
        mut play: impl FnMut(&mut Stage<'_>, T) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        ensure!(!self.looping || !self.files.iter().any(|file| file == "-"), "--loop cannot read standard input again");
        let (playlist, (sender, entries)) = (self.clone(), bounded(0));
        std::thread::spawn(move || playlist.open_in_turn(open, &sender));

        // A loop names a fault once, and again only if a round has gone by without it.
        let (mut faults, mut earlier_faults, mut earlier_presents) = (HashSet::new(), HashSet::new(), 0);
        for entry in entries {
            let Entry::File(path, item) = entry else {
                ensure!(stage.presents > 0, "there is nothing to show in {}", self.names());
                if stage.presents == earlier_presents {
                    stage.sleep(RETRY)?;
                }
                (earlier_faults, earlier_presents) = (std::mem::take(&mut faults), stage.presents);
                continue;
            };
            stage.introduce(&path);
            let Err(error) = item.and_then(|item| play(stage, item)) else { continue };
            if error.downcast_ref::<Error>().is_some_and(|error| !matches!(error, Error::InvalidInput(_))) {
                return Err(error);
            }
            if self.is_one_file() && !(self.hold && stage.presents > 0) {
                // Even if the rest is damaged, the last good frame has its turn.
                stage.finish()?;
                bail!(error);
            }
            let fault = format!("{error:#}");
            if faults.insert(fault.clone()) && !earlier_faults.contains(&fault) {
                say!("{fault}; passing over it");
            }
        }
        Ok(stage.finish()?)
    }

    /// The compositor's exit is the natural end of a command that has no other.
    pub fn conclude(&self, outcome: anyhow::Result<()>, stage: &mut Stage<'_>) -> anyhow::Result<()> {
        let outcome = outcome.and_then(|()| if self.hold { Ok(stage.sleep(Duration::MAX)?) } else { Ok(()) });
        let kind = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Error>()?.kind());
        if kind == Some(ErrorKind::ShuttingDown) && (self.looping || self.hold) { Ok(()) } else { outcome }
    }

    /// Returns `None` as soon as nobody listens.
    fn open_in_turn<T>(&self, open: impl Fn(&Path) -> anyhow::Result<T>, entries: &Sender<Entry<T>>) -> Option<()> {
        loop {
            for named in &self.files {
                let files = if is_folder(named) { files_in(named) } else { Ok(vec![named.clone()]) };
                match files.with_context(|| format!("cannot read {}", named.display())) {
                    Ok(files) => {
                        files.iter().try_for_each(|it| entries.send(Entry::File(it.clone(), open(it))).ok())?
                    }
                    Err(error) => entries.send(Entry::File(named.clone(), Err(error))).ok()?,
                }
            }
            entries.send(Entry::EndOfRound).ok().filter(|()| self.looping)?;
        }
    }

    fn names(&self) -> String {
        match self.files.as_slice() {
            [only] => only.display().to_string(),
            files => format!("any of the {} that were named", files.len()),
        }
    }
}

fn is_folder(path: &Path) -> bool {
    path != "-" && path.is_dir()
}

/// Without hidden files, which is what rsync calls those that it is still copying, and without folders or devices.
fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut names = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !name.as_bytes().starts_with(b"."));
    names.sort_by_cached_key(|name| (natural_key(name.as_bytes()), name.clone()));
    let paths = names.into_iter().map(|name| folder.join(name));
    Ok(paths.filter(|path| path.is_file() || !path.exists()).collect())
}

/// Sorts as people do: 2 comes before 10, and case does not count.
fn natural_key(name: &[u8]) -> Vec<u8> {
    let mut key = Vec::new();
    for run in name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            key.extend(std::iter::repeat_n(b'0', 20usize.saturating_sub(run.len())));
        }
        key.extend(run.to_ascii_lowercase());
    }
    key
}
