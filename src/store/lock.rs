//! Keeping two programs out of one folder.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// A claim on a folder, which the system drops when the process ends, however it ends.
pub struct Lock {
    path: PathBuf,
    _file: File,
    exclusive: bool,
}

impl Lock {
    /// Makes the folder if need be. Shared claims tolerate each other, but no exclusive one.
    pub fn take(folder: &Path, exclusive: bool) -> Result<Self> {
        let path = folder.join(".simeq.lock");
        let failed = |cause| Error::io("write to the folder", folder, cause);
        loop {
            fs::create_dir_all(folder).map_err(failed)?;
            let file = OpenOptions::new()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
                .map_err(failed)?;
            match if exclusive {
                file.try_lock()
            } else {
                file.try_lock_shared()
            } {
                Err(TryLockError::WouldBlock) => {
                    return Err(Error::new(format!(
                        "another simeq is running in {}",
                        folder.display()
                    ))
                    .help("wait for it, or choose another --out"));
                }
                // Some network file systems have no locks; working without one beats not working.
                Ok(()) | Err(TryLockError::Error(_)) => {}
            }
            // The last holder may have removed the file between our opening and our locking it.
            if is_same_file(&file, &path) {
                return Ok(Self {
                    path,
                    _file: file,
                    exclusive,
                });
            }
        }
    }
}

#[cfg(unix)]
fn is_same_file(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    file.metadata()
        .ok()
        .zip(path.metadata().ok())
        .is_some_and(|(open, named)| open.ino() == named.ino())
}

#[cfg(not(unix))]
fn is_same_file(_: &File, path: &Path) -> bool {
    path.exists()
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.exclusive {
            let _ = fs::remove_file(&self.path);
        }
    }
}
