//! Tables go to standard output; progress, notes and warnings to standard error.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::error::{Error, Result, counted};
use crate::observer::Observer;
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
            "{} more follow in report.html and manifest.json, and in `simeq check`",
            warnings.len() - MOST
        )]);
    }
}

/// A flag that Ctrl-C or a request to terminate raises. A second signal does not wait for the
/// checkpoint. A hang-up is left alone, so that `nohup` works; where that or a failure to listen
/// lets a signal kill the process, the checkpoint survives too.
fn interruption() -> Arc<AtomicBool> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        let _ = flag::register_conditional_shutdown(
            signal,
            Status::Interrupted as i32,
            interrupted.clone(),
        );
        let _ = flag::register(signal, interrupted.clone());
    }
    interrupted
}

/// A progress bar, silent unless standard error is a terminal, that also listens for Ctrl-C.
#[derive(Default)]
pub struct Progress {
    /// Both wait for the first replication. Until then there is nothing that Ctrl-C could lose.
    bar: OnceLock<ProgressBar>,
    interrupted: OnceLock<Arc<AtomicBool>>,
    recovered: AtomicUsize,
}

impl Progress {
    /// Clears the bar, and says how much an earlier command had done.
    pub fn finish(&self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
        let recovered = self.recovered.load(Ordering::Relaxed);
        if recovered > 0 {
            note(&format!(
                "resumed: {} had been done",
                counted(recovered, "replication")
            ));
        }
    }
}

impl Observer for Progress {
    fn warn(&self, warnings: &[String]) {
        warn_of_run(warnings);
    }

    fn relay(&self, text: &str) {
        let lines: Vec<_> = text.lines().map(printable).collect();
        let show = || say(&lines.join("\n"));
        match self.bar.get() {
            Some(bar) => bar.suspend(show),
            None => show(),
        }
    }

    fn start(&self, replications: usize) {
        self.interrupted.get_or_init(interruption);
        self.bar
            .get_or_init(|| ProgressBar::new(replications as u64).with_style(style()));
    }

    fn advance(&self, replications: usize) {
        if let Some(bar) = self.bar.get() {
            bar.inc(replications as u64);
        }
    }

    fn recover(&self, replications: usize) {
        self.recovered.fetch_add(replications, Ordering::Relaxed);
        if let Some(bar) = self.bar.get() {
            bar.inc(replications as u64);
            bar.reset_eta();
        }
    }

    fn is_cancelled(&self) -> bool {
        self.interrupted
            .get()
            .is_some_and(|flag| flag.load(Ordering::Relaxed))
    }
}

fn style() -> ProgressStyle {
    const TEMPLATE: &str =
        "{bar:30} {human_pos} of {human_len} replications, {rate} a second, {eta} left";
    let style =
        ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
    style.with_key(
        "rate",
        |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            let _ = write!(out, "{}", indicatif::HumanCount(state.per_sec() as u64));
        },
    )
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
