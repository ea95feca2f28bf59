//! Assertions against a stored picture.

use std::path::{Path, PathBuf};

use imagepipe_pictures::{Difference, Picture, Report, file_error};

use crate::Capture;

const UPDATE_VARIABLE: &str = "IMAGEPIPE_UPDATE_GOLDENS";

/// A PNG file with what a capture should look like.
///
/// With `IMAGEPIPE_UPDATE_GOLDENS=1` in the environment, an assertion writes the file instead of comparing with it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Golden {
    pub(super) path: PathBuf,
    tolerance: u8,
    report_folder: Option<PathBuf>,
    pub(super) update: bool,
}

impl Golden {
    /// The golden at `path`, with no tolerance. Cargo runs a test in its package's folder.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let update = std::env::var_os(UPDATE_VARIABLE).is_some_and(|value| value == "1");
        Self { path: path.into(), tolerance: 0, report_folder: None, update }
    }

    /// How far each channel of each pixel may be off.
    pub fn tolerance(self, tolerance: u8) -> Self {
        Self { tolerance, ..self }
    }

    /// Where a failure's diff image and `report.html` go. By default it is a new temporary folder.
    pub fn report_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { report_folder: Some(folder.into()), ..self }
    }

    /// Decides whether to write the golden or compare with it, whatever the environment says.
    pub fn update(self, update: bool) -> Self {
        Self { update, ..self }
    }

    /// Compares the capture with the golden.
    ///
    /// # Panics
    ///
    /// If they differ, saying by how much and where the report is, or if the golden cannot be read.
    #[track_caller]
    pub fn assert_matches(&self, capture: &Capture) {
        let actual = Picture::from_bgra_rows(capture.width(), capture.bgra_rows());
        let expected = match Picture::open(&self.path) {
            Ok(expected) if expected == actual => return,
            _ if self.update => match self.rewrite(&actual) {
                Ok(()) => return,
                Err(error) => panic!("{error}"),
            },
            Ok(expected) => expected,
            Err(error) => panic!("{error}\nTo make it from this capture, set {UPDATE_VARIABLE}=1."),
        };
        if let Some(complaint) = self.complaint("The capture does not match", &expected, &actual) {
            panic!("{complaint}\nIf the capture is right, set {UPDATE_VARIABLE}=1.");
        }
    }

    pub(super) fn accepts(&self, expected: &Picture, actual: &Picture) -> bool {
        Difference::between(expected, actual, self.tolerance).is_none()
    }

    /// If they differ, writes the report, and says after `opening` by how much and where that is.
    pub(super) fn complaint(&self, opening: &str, expected: &Picture, actual: &Picture) -> Option<String> {
        let difference = Difference::between(expected, actual, self.tolerance)?;
        let (headline, folder) = (format!("{opening} {}", self.path.display()), self.report_folder.as_deref());
        let report = Report::of_pair(&self.path, [expected, actual], &difference, folder, &headline)
            .unwrap_or_else(|error| error.to_string());
        Some(format!("{headline}: {difference}\n{report}"))
    }

    /// By way of another file, so that a full disk does not cost the old golden.
    pub(super) fn rewrite(&self, actual: &Picture) -> std::io::Result<()> {
        let replace = || {
            let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            std::fs::create_dir_all(folder)?;
            let staging = tempfile::Builder::new().prefix(".imagepipe-").tempdir_in(folder)?;
            let staged = staging.path().join("golden");
            std::fs::write(&staged, actual.to_png()?)?;
            std::fs::rename(staged, &self.path)
        };
        replace().map_err(|cause| file_error("write", &self.path, &cause))
    }
}
