//! `simeq init`.

use std::path::{Path, PathBuf};

use super::arguments::STARTER;
use super::bundled::{BUNDLED, STARTER_TEXT};
use super::console::{self, Status};
use crate::error::{Error, Result};
use crate::store::write_new;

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
        console::wrote(files.iter().map(|(path, _)| path))?;
        console::suggest(command, &out, "")?;
        Ok(Status::Done)
    }
}
