//! The socket file.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use imagepipe_engine::Peer;
use imagepipe_os::unguessable;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

pub fn peer_of(socket: &UnixStream) -> Option<Peer> {
    let credentials = zbus::fdo::ConnectionCredentials::from_socket(socket).ok()?;
    Some(Peer { uid: credentials.unix_user_id()?, pid: credentials.process_id().unwrap_or(0) })
}

/// Removes its file when dropped.
pub struct Listener {
    socket: UnixListener,
    path: PathBuf,
    inode: u64,
}

impl Listener {
    /// Clears away the file of a compositor that died. Anything else at `path` is an error.
    pub fn make_way(path: &Path) -> anyhow::Result<()> {
        let shown = path.display();
        let address = SocketAddrUnix::new(path)
            .with_context(|| format!("{shown} is too long for a socket: 107 bytes at most"))?;
        match fs::symlink_metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            Ok(found) if !found.file_type().is_socket() => bail!("{shown} exists and is not a socket"),
            found => found.with_context(|| format!("cannot look at {shown}"))?,
        };
        // Not blocking, since a compositor that is stopped may have a full backlog.
        let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
        let probe = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
        match rustix::net::connect(&probe, &address) {
            Err(rustix::io::Errno::CONNREFUSED) => {
                fs::remove_file(path).with_context(|| format!("cannot replace {shown}"))
            }
            _ => bail!("{shown} is in use: a compositor is already running there. Stop it, or pass another --socket"),
        }
    }

    /// The file appears at `path` only once it takes connections. Unless `shared`, no other user can open it.
    pub fn bind(path: &Path, shared: bool) -> anyhow::Result<Self> {
        let bind = || -> io::Result<Self> {
            let folder =
                File::open(path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")))?;
            // By way of the descriptor, so that the longer name cannot make the path too long.
            let unlisted = format!("/proc/self/fd/{}/.imagepipe-{}", folder.as_raw_fd(), unguessable());
            let socket = UnixListener::bind(&unlisted)?;
            let mode = Permissions::from_mode(if shared { 0o666 } else { 0o600 });
            // A link, unlike a rename, fails if another compositor got there first.
            let linked = fs::set_permissions(&unlisted, mode).and_then(|()| fs::hard_link(&unlisted, path));
            fs::remove_file(&unlisted)?;
            linked?;
            socket.set_nonblocking(true)?;
            Ok(Self { socket, path: path.to_owned(), inode: fs::symlink_metadata(path)?.ino() })
        };
        bind().with_context(|| format!("cannot listen on {}", path.display()))
    }

    pub fn accept(&self) -> io::Result<UnixStream> {
        self.socket.accept().map(|(socket, _)| socket)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|found| found.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
