//! Tables go to standard output; progress, notes and warnings to standard error.

use std::io::{ErrorKind, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::Status;
use crate::error::{Error, Result};
use crate::report::render::{printable, wrapped};
use crate::study::engine::Observer;

/// Prints a result. A reader that has seen enough, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write to standard output: {cause}")))
        }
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
        if std::io::stderr().is_terminal() { say(wrapped(&line, "").trim_end()) } else { note(&line) }
    }
}

/// Warnings that a run's manifest also holds. A large grid can have one for each cell.
pub fn warn_of_run(warnings: &[String]) {
    const MOST: usize = 40;
    warn(warnings.iter().take(MOST));
    if warnings.len() > MOST {
        warn([format!("{} more follow in report.html and manifest.json, and in `simeq check`", warnings.len() - MOST)]);
    }
}

/// A flag that Ctrl-C or a request to terminate raises. A second signal does not wait for the
/// checkpoint. A hang-up is left alone, so that `nohup` works; where that or a failure to listen
/// lets a signal kill the process, the checkpoint survives too.
fn interruption() -> Arc<AtomicBool> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        let _ = flag::register_conditional_shutdown(signal, Status::Interrupted as i32, interrupted.clone());
        let _ = flag::register(signal, interrupted.clone());
    }
    interrupted
}

/// A progress bar, silent unless standard error is a terminal, that also listens for Ctrl-C.
pub struct Progress {
    bar: ProgressBar,
    recovered: AtomicUsize,
    interrupted: Arc<AtomicBool>,
}

impl Progress {
    pub fn start(replications: usize) -> Self {
        let rate = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            _ = write!(out, "{}", indicatif::HumanCount(state.per_sec() as u64))
        };
        let style = ProgressStyle::with_template(
            "{bar:30} {human_pos} of {human_len} replications, {rate} a second, {eta} left",
        );
        let style = style.map_or_else(|_| ProgressStyle::default_bar(), |style| style.with_key("rate", rate));
        Self {
            bar: ProgressBar::new(replications as u64).with_style(style),
            recovered: AtomicUsize::new(0),
            interrupted: interruption(),
        }
    }

    /// Clears the bar, and says how much an earlier command had done.
    pub fn finish(&self) {
        self.bar.finish_and_clear();
        match self.recovered.load(Ordering::Relaxed) {
            0 => {}
            count => note(&format!("resumed: {} had been done", crate::error::counted(count, "replication"))),
        }
    }
}

impl Observer for Progress {
    fn advance(&self, replications: usize) {
        self.bar.inc(replications as u64);
    }

    fn recover(&self, replications: usize) {
        if replications > 0 {
            self.recovered.fetch_add(replications, Ordering::Relaxed);
            self.bar.inc(replications as u64);
            self.bar.reset_eta();
        }
    }

    fn is_cancelled(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}

/// A word that a POSIX shell reads back unchanged.
pub fn quoted(word: &str) -> String {
    let plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./:,%".contains(c));
    if plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// Prints the command that the user is likely to want next.
pub fn suggest(command: &str, file: &std::path::Path) -> Result<()> {
    print(&format!("Next: simeq {command} {}\n", quoted(&file.to_string_lossy())))
}
