//! Where clients connect, and the environment that sends toolkits there.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Context;
use tempfile::TempDir;
use wayland_server::{BindError, ListeningSocket};

const TOOLKIT_VARIABLES: [(&str, &str); 7] = [
    ("XDG_SESSION_TYPE", "wayland"),
    ("GDK_BACKEND", "wayland"),
    ("QT_QPA_PLATFORM", "wayland"),
    ("QT_WAYLAND_DISABLE_WINDOWDECORATION", "1"),
    ("SDL_VIDEODRIVER", "wayland"),
    ("MOZ_ENABLE_WAYLAND", "1"),
    ("ELECTRON_OZONE_PLATFORM_HINT", "wayland"),
];

/// Its files go when it is dropped.
pub struct Socket {
    pub(crate) listener: ListeningSocket,
    name: String,
    folder: PathBuf,
    private: Option<TempDir>,
}

impl Socket {
    /// In `$XDG_RUNTIME_DIR`, or if that is of no use, in a private folder that takes its place.
    pub fn bind() -> anyhow::Result<Self> {
        let given = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|folder| folder.is_absolute());
        if let Some(socket) = given.and_then(|folder| Self::bind_in(&folder).ok()) {
            return Ok(socket);
        }
        let private =
            tempfile::Builder::new().prefix("imagepipe-").permissions(Permissions::from_mode(0o700)).tempdir();
        let private = private.context("cannot make a folder in place of $XDG_RUNTIME_DIR")?;
        let socket = Self::bind_in(private.path());
        let socket = socket.with_context(|| format!("cannot make a socket in {}", private.path().display()))?;
        Ok(Self { private: Some(private), ..socket })
    }

    fn bind_in(folder: &Path) -> Result<Self, BindError> {
        let mut number = 0;
        loop {
            // Flatpak passes on only names that begin like this.
            let name = format!("wayland-imagepipe-{number}");
            match ListeningSocket::bind_absolute(folder.join(&name)) {
                Err(BindError::AlreadyInUse) => number += 1,
                bound => return Ok(Self { listener: bound?, name, folder: folder.into(), private: None }),
            }
        }
    }

    /// Whether it is in a folder of its own, for want of a usable `$XDG_RUNTIME_DIR`.
    pub fn is_private(&self) -> bool {
        self.private.is_some()
    }

    /// Gives a command the environment in which it will connect here.
    pub fn introduce(&self, command: &mut Command) {
        command.env("XDG_RUNTIME_DIR", &self.folder).env("WAYLAND_DISPLAY", &self.name).envs(TOOLKIT_VARIABLES);
        // With either of these, a program could end up on another screen.
        command.env_remove("DISPLAY").env_remove("WAYLAND_SOCKET");
    }
}
