//! Showing how work gets on, and listening for Ctrl-C.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::console::{Status, note, say, warn_of_run};
use super::spinner::Spinner;
use crate::error::counted;
use crate::observer::Observer;
use crate::report::render::printable;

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
    /// For the stages before the first replication.
    spinner: Mutex<Option<Spinner>>,
}

impl Progress {
    fn spinner(&self) -> MutexGuard<'_, Option<Spinner>> {
        self.spinner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Prints without garbling what is shown.
    fn aside(&self, print: impl FnOnce()) {
        match (self.bar.get(), &*self.spinner()) {
            (Some(bar), _) => bar.suspend(print),
            (None, Some(spinner)) => spinner.suspend(print),
            (None, None) => print(),
        }
    }

    /// Clears the bar, and says how much an earlier command had done.
    pub fn finish(&self) {
        self.spinner().take();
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
        self.aside(|| warn_of_run(warnings));
    }

    fn stage(&self, stage: &str) {
        self.spinner()
            .get_or_insert_with(|| Spinner::new(stage))
            .show(stage);
    }

    fn relay(&self, text: &str) {
        let lines: Vec<_> = text.lines().map(printable).collect();
        self.aside(|| say(&lines.join("\n")));
    }

    fn start(&self, replications: usize) {
        self.spinner().take();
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
