//! Writing that has reached the disk when it returns.
//!
//! A network file system may accept every write and report a full quota only when the file is
//! synced or closed, and closing a file in Rust drops that error.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Some file systems cannot sync; working without it beats not working.
fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(cause)
            if matches!(
                cause.kind(),
                ErrorKind::InvalidInput | ErrorKind::Unsupported
            ) =>
        {
            Ok(())
        }
        synced => synced,
    }
}

/// Syncs and closes a file that was written to its end, and checks that all of it is there.
pub(super) fn close(mut file: File, path: &Path) -> io::Result<()> {
    let length = file.stream_position()?;
    sync(&file)?;
    drop(file);
    if path.metadata()?.len() < length {
        return Err(io::Error::other(
            "the file was cut short; the disk or the quota may be full",
        ));
    }
    Ok(())
}

/// Makes the names in a folder last, on systems that let a folder be opened.
pub(super) fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder) {
        Ok(opened) => {
            sync(&opened).map_err(|cause| Error::io("write to the folder", folder, cause))
        }
        Err(_) => Ok(()),
    }
}

/// Writes a file so that it is either whole or as it was.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    stream_atomically(path, |out| {
        out.write_all(bytes)
            .map_err(|cause| Error::io("write", path, cause))
    })
}

/// The same for content that `fill` writes bit by bit.
pub fn stream_atomically(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let failed = |cause| Error::io("write", path, cause);
    // A device or a pipe must be written to, not replaced.
    if path.metadata().is_ok_and(|existing| !existing.is_file()) {
        let mut out = BufWriter::new(File::create(path).map_err(failed)?);
        fill(&mut out)?;
        return out.flush().map_err(failed);
    }
    let mut partial = path.as_os_str().to_owned();
    partial.push(format!(".{}.partial", std::process::id()));
    let partial = Path::new(&partial);
    let written =
        stream(partial, path, fill).and_then(|()| fs::rename(partial, path).map_err(failed));
    if written.is_err() {
        let _ = fs::remove_file(partial);
    }
    written
}

/// Lets `fill` write a new file, which errors call `shown`.
pub(super) fn stream(
    path: &Path,
    shown: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let failed = |cause| Error::io("write", shown, cause);
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder).map_err(failed)?;
    }
    let mut out = BufWriter::with_capacity(1 << 16, File::create(path).map_err(failed)?);
    fill(&mut out)?;
    let file = out
        .into_inner()
        .map_err(|unflushed| failed(unflushed.into_error()))?;
    close(file, path).map_err(failed)
}

/// Writes files, or none of them if that would replace other content without `force`.
pub fn write_new(files: &[(PathBuf, &str)], force: bool) -> Result<()> {
    for (path, text) in files {
        if !force
            && path.exists()
            && !std::fs::read(path).is_ok_and(|content| content == text.as_bytes())
        {
            return Err(Error::new(format!("{} exists already", path.display()))
                .help("choose another --out, or replace it with --force"));
        }
    }
    for (path, text) in files {
        write_atomically(path, text.as_bytes())?;
    }
    Ok(())
}
