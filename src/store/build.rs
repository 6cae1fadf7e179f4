//! Which build of the program this is. Finished work is reused only by the build that did it, so that a
//! regression test never sees the numbers from before a change.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::sync::OnceLock;

static BUILD: OnceLock<Option<u32>> = OnceLock::new();

/// The checksum of the file that holds this code; `None` if that cannot be read.
pub fn current() -> Option<u32> {
    *BUILD.get_or_init(|| checksum(&std::env::current_exe().ok()?))
}

/// Names that file, where it is a library that another program has loaded.
pub fn identify(library: &Path) {
    BUILD.get_or_init(|| checksum(library));
}

fn checksum(path: &Path) -> Option<u32> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path).ok()?);
    let mut hasher = crc32fast::Hasher::new();
    loop {
        let bytes = file.fill_buf().ok()?;
        if bytes.is_empty() {
            return Some(hasher.finalize());
        }
        hasher.update(bytes);
        let length = bytes.len();
        file.consume(length);
    }
}
