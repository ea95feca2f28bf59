use std::io;
use std::path::Path;

/// "cannot `verb` `path`: `cause`".
pub fn file_error(verb: &str, path: &Path, cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot {verb} {}: {cause}", path.display()))
}

pub fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    std::fs::write(path, bytes).map_err(|cause| file_error("write", path, &cause))
}
