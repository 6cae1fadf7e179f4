//! A user's script, and the workers that run it: at most one for each thread that asks.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::function::{Link, Reply};
use super::message::Message;
use super::process::{Outcome, Process};
use super::request::SampleRequest;
use super::supplier::{MethodKind, ShouldStop};
use crate::error::{Error, Result, Span};
use crate::observer::Observer;

/// The code of bridge.py, which the Python package runs too.
pub const PYTHON_BRIDGE: &str = include_str!("bridge.py");
const R_BRIDGE: &str = include_str!("bridge.R");

/// The variable of the environment that takes a bridge's code to its interpreter.
const BRIDGE: &str = "SIMEQ_BRIDGE";
/// The working folder is taken off Python's path, lest a file there stand in for a module.
const PYTHON_START: &str =
    "import os, sys; sys.path[:] = filter(None, sys.path); exec(os.environ.pop('SIMEQ_BRIDGE'))";
const R_START: &str = "eval(parse(text=Sys.getenv('SIMEQ_BRIDGE')))";

/// What a worker's environment has, unless the user's says otherwise. The workers fill the cores,
/// so each keeps to one; and the order of a Python set is to be the same in all.
const ENVIRONMENT: [(&str, &str); 6] = [
    ("OMP_NUM_THREADS", "1"),
    ("OPENBLAS_NUM_THREADS", "1"),
    ("MKL_NUM_THREADS", "1"),
    ("VECLIB_MAXIMUM_THREADS", "1"),
    ("PYTHONHASHSEED", "0"),
    ("PYTHONUNBUFFERED", "1"),
];

/// How many of a script's printed lines are shown, and how many more if a worker dies.
const SHOWN_LINES: usize = 20;
/// The shell's exit status for a program that it cannot find.
const NOT_FOUND: i32 = 127;

#[derive(Clone, Copy)]
pub enum Language {
    Python,
    R,
}

impl Language {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()? {
            "py" => Some(Self::Python),
            "R" | "r" => Some(Self::R),
            _ => None,
        }
    }

    fn interpreter(self) -> &'static str {
        match self {
            Self::Python => "python3",
            Self::R => "Rscript",
        }
    }

    fn command(self) -> Command {
        let mut command = Process::command(self.interpreter());
        match self {
            Self::Python => command
                .args(["-c", PYTHON_START])
                .env(BRIDGE, PYTHON_BRIDGE),
            Self::R => command.args(["-e", R_START]).env(BRIDGE, R_BRIDGE),
        };
        for (name, value) in ENVIRONMENT {
            if std::env::var_os(name).is_none() {
                command.env(name, value);
            }
        }
        command
    }
}

/// A function in a file, as a model file lists it.
pub struct Script {
    pub kind: MethodKind,
    pub label: String,
    /// As the model file writes it, and where.
    pub name: String,
    pub span: Span,
    /// Absolute.
    pub path: PathBuf,
    pub language: Language,
    pub function: String,
    /// It is read once, so that an edit during a run reaches no worker.
    pub source: String,
}

pub struct Workers<'a> {
    script: &'a Script,
    observer: &'a dyn Observer,
    idle: Mutex<Vec<Process>>,
    printed_lines: AtomicUsize,
}

/// The last few lines that a worker printed.
#[derive(Default)]
struct LastLines {
    lines: VecDeque<String>,
}

impl LastLines {
    fn push(&mut self, line: String) {
        if self.lines.len() == SHOWN_LINES {
            self.lines.pop_front();
        }
        self.lines.push_back(line);
    }

    fn text(&self) -> String {
        self.lines.iter().map(|line| format!("{line}\n")).collect()
    }
}

impl<'a> Workers<'a> {
    /// Starts the first worker at once, so that a script which cannot be loaded is refused early.
    pub fn new(script: &'a Script, observer: &'a dyn Observer) -> Result<Self> {
        let workers = Self {
            script,
            observer,
            idle: Mutex::default(),
            printed_lines: AtomicUsize::new(0),
        };
        let mut printed = LastLines::default();
        let first = workers.start(&|| observer.is_cancelled(), &mut printed)?;
        for line in &printed.lines {
            workers.show(line);
        }
        workers.idle().push(first);
        Ok(workers)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Process>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Error {
        let message = format!("cannot run the script {}: {cause}", self.script.name);
        Error::new(message.trim_end()).at(&self.script.span)
    }

    /// A worker that has loaded the script.
    fn start(&self, should_stop: ShouldStop, printed: &mut LastLines) -> Result<Process> {
        let script = self.script;
        let mut command = script.language.command();
        if let Some(folder) = script.path.parent().filter(|folder| folder.is_dir()) {
            command.current_dir(folder);
        }
        let mut process = Process::start(command).map_err(|cause| self.fault(cause))?;

        let mut request = Message::default();
        request.set("path", [script.path.display()]);
        request.set("source", [&script.source]);
        request.set("function", [&script.function]);
        let outcome = process.exchange(&request.encode(), &[], should_stop, &mut |line| {
            printed.push(line)
        });
        let interpreter = script.language.interpreter();
        match outcome.map_err(|cause| self.fault(cause))? {
            Outcome::Replied(reply) => match reply.field("fault").first() {
                Some(fault) => Err(self.fault(fault)),
                None => Ok(process),
            },
            Outcome::Died(status) if status.code() == Some(NOT_FOUND) => Err(self
                .fault(format!("there is no `{interpreter}` on the PATH"))
                .help("install it, or load the module or the environment that has it")),
            Outcome::Died(status) => Err(self.fault(format!(
                "{interpreter} ended while loading it ({status})\n{}",
                printed.text()
            ))),
            Outcome::Stopped => Err(Error::cancelled()),
        }
    }

    /// Passes on a printed line, unless enough have been, and says whether it did.
    fn show(&self, line: &str) -> bool {
        let label = &self.script.label;
        let earlier = self.printed_lines.fetch_add(1, Ordering::Relaxed);
        if earlier < SHOWN_LINES {
            self.observer.relay(&format!("{label}: {line}"));
        } else if earlier == SHOWN_LINES {
            self.observer
                .relay(&format!("`{label}` prints more, which is not shown"));
        }
        earlier < SHOWN_LINES
    }
}

impl Link for Workers<'_> {
    fn exchange(&self, request: &SampleRequest, should_stop: ShouldStop) -> Result<Reply> {
        let waiting = self.idle().pop();
        let was_new = waiting.is_none();
        let mut process = match waiting {
            Some(process) => process,
            None => self.start(should_stop, &mut LastLines::default())?,
        };
        let mut unshown = LastLines::default();
        let columns = match self.script.language {
            Language::Python => request.columns(),
            Language::R => request.columns_for_r(),
        };
        let outcome = process.exchange(&request.message, &columns, should_stop, &mut |line| {
            if !self.show(&line) {
                unshown.push(line);
            }
        });
        match outcome.map_err(|cause| self.fault(cause))? {
            Outcome::Replied(reply) => {
                self.idle().push(process);
                Ok(Reply::Given(reply))
            }
            // A scheduler's signal reaches the workers together with simeq.
            Outcome::Died(status) if !should_stop() => Ok(Reply::Died {
                cause: status.to_string(),
                last_words: unshown.text(),
                was_new,
            }),
            Outcome::Died(_) | Outcome::Stopped => Err(Error::cancelled()),
        }
    }
}

impl Drop for Workers<'_> {
    fn drop(&mut self) {
        let mut processes = std::mem::take(&mut *self.idle());
        processes.iter_mut().for_each(Process::dismiss);
        for process in &mut processes {
            let _ = process.finish(&mut |line| _ = self.show(&line));
        }
    }
}
