//! What `imagepipe doctor` learns from the devices.

use std::path::PathBuf;

/// One thing that was looked at.
#[derive(Debug)]
pub struct Finding {
    pub subject: &'static str,
    pub detail: String,
    /// What to do about it, if something is missing.
    pub fix: Option<String>,
}

impl Finding {
    pub fn good(subject: &'static str, detail: impl ToString) -> Self {
        Self { subject, detail: detail.to_string(), fix: None }
    }

    pub fn missing(subject: &'static str, detail: impl ToString, fix: impl ToString) -> Self {
        Self { subject, detail: detail.to_string(), fix: Some(fix.to_string()) }
    }
}

#[derive(Debug)]
pub struct Diagnosis {
    pub findings: Vec<Finding>,
    /// The device that the KMS back end would show on, if it has both that and a seat.
    pub display: Option<String>,
    pub render_node: Option<PathBuf>,
    /// Those of GBM and udmabuf that work.
    pub allocators: Vec<&'static str>,
}
