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
    after_help = "Examples:\n  simeq init\n  simeq init weak_instruments\n  simeq init klein \
                  --out studies/klein.toml"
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
        let Some(name) = &self.name else {
            return self.write(STARTER, STARTER_TEXT, None, "run");
        };
        let Some(bundled) = BUNDLED
            .iter()
            .find(|bundled| bundled.name == name.trim_end_matches(".toml"))
        else {
            return Err(Error::unknown(
                "experiment",
                name,
                BUNDLED.iter().map(|bundled| bundled.name),
            ));
        };
        self.write(
            &format!("{}.toml", bundled.name),
            bundled.text,
            bundled.data,
            bundled.command,
        )
    }

    /// Writes a model file and its `data`, a relative path and a text, and suggests a command.
    fn write(
        &self,
        name: &str,
        text: &str,
        data: Option<(&str, &str)>,
        command: &str,
    ) -> Result<Status> {
        let out = match &self.out {
            Some(folder) if folder.is_dir() => folder.join(name),
            Some(file) => file.clone(),
            None => PathBuf::from(name),
        };
        let mut files = Vec::new();
        if let Some((path, text)) = data {
            files.push((out.parent().unwrap_or(Path::new("")).join(path), text));
        }
        files.push((out.clone(), text));
        write_new(&files, self.force)?;
        console::suggest(command, &out)?;
        Ok(Status::Done)
    }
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
        console::print(&format!("Wrote {}\n", path.display()))?;
    }
    Ok(())
}
