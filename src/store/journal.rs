//! A file that only grows, and of which any beginning is valid.
//!
//! After a line that names the format come records: a length of eight bytes, a checksum of four,
//! and the payload, all little-endian. Reading stops at the first record that is cut short or fails
//! its checksum, so a crash or a full disk loses only what was being written.

use std::fs::{File, OpenOptions};
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::path::PathBuf;

use super::durable;
use super::json::{FORMAT_VERSION, too_new};
use crate::error::{Error, Result};

const MAGIC: &str = "simeq journal ";

pub struct Journal {
    pub path: PathBuf,
    /// The start of every record's checksum.
    pub salt: u32,
}

impl Journal {
    fn checksum(&self, payload: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.salt);
        hasher.update(&(payload.len() as u64).to_le_bytes());
        hasher.update(payload);
        hasher.finalize().to_le_bytes()
    }

    /// Hands each sound record to `visit`, and returns the length of the sound part of the file.
    pub fn read(&self, mut visit: impl FnMut(&[u8])) -> Result<u64> {
        let failed = |cause| Error::io("read", &self.path, cause);
        let mut file = match File::open(&self.path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(0),
            opened => BufReader::new(opened.map_err(failed)?),
        };
        let mut bytes = Vec::new();
        file.by_ref()
            .take(40)
            .read_until(b'\n', &mut bytes)
            .map_err(failed)?;
        match str::from_utf8(&bytes)
            .ok()
            .and_then(|line| line.strip_prefix(MAGIC)?.strip_suffix('\n')?.parse().ok())
        {
            Some(FORMAT_VERSION) => {}
            Some(version) if version > FORMAT_VERSION => return Err(too_new(&self.path, version)),
            _ => return Ok(0),
        }
        let mut sound = bytes.len() as u64;
        let mut length = [0; 8];
        let mut checksum = [0; 4];
        while file
            .read_exact(&mut length)
            .and_then(|()| file.read_exact(&mut checksum))
            .is_ok()
        {
            bytes.clear();
            let length = u64::from_le_bytes(length);
            if file
                .by_ref()
                .take(length)
                .read_to_end(&mut bytes)
                .map_err(failed)? as u64
                != length
                || self.checksum(&bytes) != checksum
            {
                break;
            }
            visit(&bytes);
            sound += 12 + length;
        }
        Ok(sound)
    }

    /// Reads, and then cuts off what is not sound, so that new records will be found.
    pub fn recover(&self, visit: impl FnMut(&[u8])) -> Result<()> {
        let sound = self.read(visit)?;
        match self.path.metadata() {
            Ok(file) if file.len() > sound => OpenOptions::new()
                .write(true)
                .open(&self.path)
                .and_then(|file| file.set_len(sound))
                .map_err(|cause| Error::io("write", &self.path, cause)),
            _ => Ok(()),
        }
    }

    /// Adds a record for each item, whose payload `encode` appends to a buffer.
    pub fn append<T>(&self, items: &[T], encode: impl Fn(&T, &mut Vec<u8>)) -> Result<()> {
        if !items.is_empty() {
            self.write(items, encode)
                .map_err(|cause| self.unwritten(cause))?;
        }
        Ok(())
    }

    /// The same for records that take the place of others, and so must have reached the disk.
    pub fn append_durably<T>(&self, items: &[T], encode: impl Fn(&T, &mut Vec<u8>)) -> Result<()> {
        let file = self
            .write(items, encode)
            .map_err(|cause| self.unwritten(cause))?;
        durable::close(file, &self.path).map_err(|cause| self.unwritten(cause))
    }

    fn unwritten(&self, cause: std::io::Error) -> Error {
        Error::io("write", &self.path, cause).help("free some space; the same command then resumes")
    }

    fn write<T>(&self, items: &[T], encode: impl Fn(&T, &mut Vec<u8>)) -> std::io::Result<File> {
        const BUFFERED: usize = 1 << 18;
        let mut file = OpenOptions::new()
            .create(true)
            .append(true)
            .open(&self.path)?;
        let mut bytes = Vec::new();
        if file.metadata()?.len() == 0 {
            bytes.extend(format!("{MAGIC}{FORMAT_VERSION}\n").bytes());
        }
        for item in items {
            let start = bytes.len();
            bytes.extend([0; 12]);
            encode(item, &mut bytes);
            let (head, payload) = bytes[start..].split_at_mut(12);
            head[..8].copy_from_slice(&(payload.len() as u64).to_le_bytes());
            head[8..].copy_from_slice(&self.checksum(payload));
            if bytes.len() >= BUFFERED {
                file.write_all(&bytes)?;
                bytes.clear();
            }
        }
        file.write_all(&bytes)?;
        Ok(file)
    }
}
