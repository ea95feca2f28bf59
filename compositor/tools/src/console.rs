//! Standard input, output and error.

use std::fs::File;
use std::io::IsTerminal;
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context, bail};

/// Tells the user something on standard error, which unlike with `eprintln!` may be closed or full.
#[macro_export]
macro_rules! say {
    ($($text:tt)*) => {{
        let line = format!("imagepipe: {}\n", format_args!($($text)*));
        let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
    }};
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no error.
pub fn print(text: &str) -> anyhow::Result<()> {
    match std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Opens a file, or standard input for `-`, and gives what to call it in a message.
pub fn open_input(path: &Path) -> anyhow::Result<(String, File)> {
    if path.as_os_str() != "-" {
        let name = path.display().to_string();
        return File::open(path).with_context(|| format!("cannot read {name}")).map(|file| (name, file));
    }
    if std::io::stdin().is_terminal() {
        bail!("standard input is a terminal; name a file, or pipe one in");
    }
    Ok(("standard input".into(), std::io::stdin().as_fd().try_clone_to_owned()?.into()))
}
