//! Tables go to standard output; notes and warnings to standard error.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::report::render::{printable, wrapped};

/// How a command ended.
#[derive(Clone, Copy)]
pub enum Status {
    Done = 0,
    Fault = 1,
    BadInput = 2,
    Interrupted = 130,
}

impl Status {
    pub fn unless(is_sound: bool) -> Self {
        if is_sound { Self::Done } else { Self::Fault }
    }
}

/// The last line of a command that wrote a report.
pub fn written(out: &Path) -> String {
    wrapped(
        &format!(
            "The tables, the plots and report.html are in {}",
            out.display()
        ),
        "",
    )
}

/// Prints a result. A reader that has seen enough, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    printed(std::io::stdout().write_all(text.as_bytes()))
}

/// What a write to standard output came to.
pub fn printed(written: std::io::Result<()>) -> Result<()> {
    match written {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(Error::new(format!(
            "cannot write to standard output: {cause}"
        ))),
        _ => Ok(()),
    }
}

pub fn say(text: &str) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub fn note(text: &str) {
    say(&printable(text));
}

pub fn warn<S: AsRef<str>>(warnings: impl IntoIterator<Item = S>) {
    use std::io::IsTerminal;
    for warning in warnings {
        let line = format!("warning: {}", warning.as_ref());
        if std::io::stderr().is_terminal() {
            say(wrapped(&line, "").trim_end())
        } else {
            note(&line)
        }
    }
}

/// Warnings that a run's manifest also holds. A large grid can have one for each cell.
pub fn warn_of_run(warnings: &[String]) {
    const MOST: usize = 40;
    warn(warnings.iter().take(MOST));
    if warnings.len() > MOST {
        warn([format!(
            "{} more follow in manifest.json, and in `simeq check`",
            warnings.len() - MOST
        )]);
    }
}

/// A word that a POSIX shell reads back unchanged.
pub fn quoted(word: &str) -> String {
    let plain = !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_=./:,%".contains(c));
    if plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

pub fn wrote<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    for path in paths {
        print(&format!("Wrote {}\n", path.display()))?;
    }
    Ok(())
}

/// Prints the command that the user is likely to want next. Any `options` start with a space.
pub fn suggest(command: &str, file: &Path, options: &str) -> Result<()> {
    print(&format!(
        "Next: simeq {command} {}{options}\n",
        quoted(&file.to_string_lossy())
    ))
}
