//! `simeq init`.

use std::path::{Path, PathBuf};

use super::arguments::STARTER;
use super::bundled::{BUNDLED, STARTER_TEXT};
use super::console::{self, Status};
use crate::error::{Error, Result};
use crate::store::write_atomically;

/// Write a commented starter file, or a bundled experiment with its data
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  simeq init\n  simeq init weak_instruments\n  simeq init klein --out studies/klein.toml"
)]
pub struct InitCommand {
    /// A bundled experiment, as `simeq list` names them [default: the starter]
    name: Option<String>,
    /// The file to write [default: experiment.toml, or NAME.toml]
    #[arg(long, value_name = "FILE.toml")]
    out: Option<PathBuf>,
    /// Replace existing files
    #[arg(long)]
    force: bool,
}

impl InitCommand {
    pub fn execute(self) -> Result<Status> {
        let find = |name: &String| {
            let found = BUNDLED.iter().find(|bundled| bundled.name == name.trim_end_matches(".toml"));
            found.ok_or_else(|| Error::unknown("experiment", name, BUNDLED.iter().map(|bundled| bundled.name)))
        };
        let bundled = self.name.as_ref().map(find).transpose()?;
        let name = bundled.map_or(STARTER.into(), |bundled| format!("{}.toml", bundled.name));
        let out = self.out.map_or_else(|| PathBuf::from(&name), |out| if out.is_dir() { out.join(&name) } else { out });
        let data = bundled
            .and_then(|bundled| bundled.data)
            .map(|(path, text)| (out.parent().unwrap_or(Path::new("")).join(path), text));
        let files: Vec<_> =
            data.into_iter().chain([(out.clone(), bundled.map_or(STARTER_TEXT, |bundled| bundled.text))]).collect();
        write_new(&files, self.force)?;
        console::suggest(bundled.map_or("run", |bundled| bundled.command), &out).map(|()| Status::Done)
    }
}

/// Writes files, or none of them if that would replace other content without `force`.
pub fn write_new(files: &[(PathBuf, &str)], force: bool) -> Result<()> {
    let differs = |file: &&(PathBuf, &str)| {
        file.0.exists() && std::fs::read(&file.0).map_or(true, |content| content != file.1.as_bytes())
    };
    if let Some((path, _)) = files.iter().find(differs).filter(|_| !force) {
        return Err(Error::new(format!("{} exists already", path.display()))
            .help("choose another --out, or replace it with --force"));
    }
    files.iter().try_for_each(|(path, text)| {
        write_atomically(path, text.as_bytes())?;
        console::print(&format!("Wrote {}\n", path.display()))
    })
}
