//! A line for work of unknown length: what is being done, and for how long it has gone on.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::report::render::printable;

/// Work that is done sooner shows nothing.
const QUIET: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);

/// Silent unless standard error is a terminal. It is cleared when dropped.
pub struct Spinner {
    line: ProgressBar,
    /// The thread that draws the line, which ends when the sender is dropped.
    ticker: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Spinner {
    pub fn new(stage: &str) -> Self {
        let style = ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}");
        let line = ProgressBar::hidden()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
        let mut spinner = Self { line, ticker: None };
        spinner.show(stage);
        if std::io::stderr().is_terminal() {
            let line = spinner.line.clone();
            let (alive, ended) = mpsc::channel();
            let thread = thread::Builder::new().spawn(move || {
                let goes_on_for = |time| ended.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
                if goes_on_for(QUIET) {
                    line.set_draw_target(ProgressDrawTarget::stderr());
                    while goes_on_for(TICK) {
                        line.tick();
                    }
                }
            });
            spinner.ticker = thread.ok().map(|thread| (alive, thread));
        }
        spinner
    }

    /// Does some work behind a spinner.
    pub fn during<T>(stage: &str, work: impl FnOnce() -> T) -> T {
        let _spinner = Self::new(stage);
        work()
    }

    pub fn show(&self, stage: &str) {
        self.line.set_message(printable(stage).to_string());
    }

    /// Makes way for other output.
    pub fn suspend(&self, print: impl FnOnce()) {
        self.line.suspend(print);
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        if let Some((alive, thread)) = self.ticker.take() {
            drop(alive);
            let _ = thread.join();
        }
        self.line.finish_and_clear();
    }
}
