//! Working without the GIL, while the calling thread runs errands in Python.
//!
//! Users' functions, warnings and progress all run on the thread that called simeq. So a function
//! need not be thread-safe, its prints go to the right cell of a notebook, and Ctrl-C is raised
//! right inside it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use simeq::Observer;

use crate::errors::raised;

/// How often Ctrl-C is looked for, and progress shown.
const POLL: Duration = Duration::from_millis(50);
/// Work that has no replications to save may be unable to stop. After so long it is left to end by
/// itself.
const PATIENCE: Duration = Duration::from_millis(300);

enum Errand {
    Call {
        function: usize,
        request: Vec<u8>,
        reply: Sender<Vec<u8>>,
    },
    Warn(Vec<String>),
    Relay(String),
    Stage(String),
    Done,
}

/// What the work has of the calling thread.
pub struct Caller {
    errands: Sender<Errand>,
    /// The number of replications in all, once they have begun; and how many are done.
    total: AtomicUsize,
    done: AtomicUsize,
    is_cancelled: AtomicBool,
}

impl Caller {
    /// The reply of the host's function with this number; `None` once cancelled.
    pub fn call(&self, function: usize, request: Vec<u8>) -> Option<Vec<u8>> {
        let (reply, replied) = mpsc::channel();

        self.errands
            .send(Errand::Call {
                function,
                request,
                reply,
            })
            .ok()?;
        replied.recv().ok()
    }
}

impl Observer for Caller {
    fn warn(&self, warnings: &[String]) {
        let _ = self.errands.send(Errand::Warn(warnings.to_vec()));
    }

    fn relay(&self, text: &str) {
        let _ = self.errands.send(Errand::Relay(text.to_owned()));
    }

    fn stage(&self, stage: &str) {
        let _ = self.errands.send(Errand::Stage(stage.to_owned()));
    }

    fn start(&self, replications: usize) {
        self.total.store(replications, Ordering::Relaxed);
    }

    fn advance(&self, replications: usize) {
        self.done.fetch_add(replications, Ordering::Relaxed);
    }

    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Relaxed)
    }
}

/// Runs `work` on threads that end with it, unlike rayon's global ones, which a fork would lose.
fn on_own_threads<T: Send>(work: impl FnOnce() -> simeq::Result<T> + Send) -> PyResult<T> {
    let pool = rayon::ThreadPoolBuilder::new().build();
    let pool = pool.map_err(|cause| raised(format!("error: cannot start the threads: {cause}")))?;
    pool.install(work).map_err(raised)
}

/// Does short work without the GIL.
pub fn briefly<T: Send>(py: Python, work: impl FnOnce() -> simeq::Result<T> + Send) -> PyResult<T> {
    py.detach(|| on_own_threads(work))
}

/// Does long work, whose errands go to a `simeq._host.Host`. An exception there, such as
/// KeyboardInterrupt, cancels the work and is raised again.
pub fn perform<T: Send + 'static>(
    host: &Bound<PyAny>,
    work: impl FnOnce(&Arc<Caller>) -> simeq::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (errands, waiting) = mpsc::channel();
    let caller = Arc::new(Caller {
        errands,
        total: AtomicUsize::new(0),
        done: AtomicUsize::new(0),
        is_cancelled: AtomicBool::new(false),
    });
    let shared = caller.clone();
    let worker = thread::Builder::new().spawn(move || {
        let result = on_own_threads(|| work(&shared));
        let _ = shared.errands.send(Errand::Done);
        result
    })?;

    if let Err(interruption) = serve(host, &caller, waiting, &worker) {
        caller.is_cancelled.store(true, Ordering::Relaxed);
        wind_down(host.py(), &caller, &worker)?;
        return Err(interruption);
    }
    match host.py().detach(|| worker.join()) {
        Ok(result) => result,
        Err(panic) => std::panic::resume_unwind(panic),
    }
}

fn serve<T>(
    host: &Bound<PyAny>,
    caller: &Caller,
    mut waiting: Receiver<Errand>,
    worker: &JoinHandle<T>,
) -> PyResult<()> {
    let py = host.py();
    let mut shown = Instant::now();
    let mut stage = "working".to_owned();
    loop {
        let queue = &mut waiting;
        match py.detach(move || queue.recv_timeout(POLL)) {
            Ok(Errand::Call {
                function,
                request,
                reply,
            }) => {
                let given = host.call_method1("call", (function, PyBytes::new(py, &request)))?;
                let _ = reply.send(given.extract::<PyBackedBytes>()?.to_vec());
            }
            Ok(Errand::Warn(warnings)) => _ = host.call_method1("warn", (warnings,))?,
            Ok(Errand::Relay(text)) => _ = host.call_method1("relay", (text,))?,
            Ok(Errand::Stage(next)) => stage = next,
            Ok(Errand::Done) => return Ok(()),
            // Only a panic ends it without a word.
            Err(_) if worker.is_finished() => return Ok(()),
            Err(_) => {}
        }
        py.check_signals()?;
        let total = caller.total.load(Ordering::Relaxed);
        if shown.elapsed() >= POLL {
            if total > 0 {
                host.call_method1("advance", (caller.done.load(Ordering::Relaxed), total))?;
            } else {
                host.call_method1("wait", (&stage,))?;
            }
            shown = Instant::now();
        }
    }
}

/// Waits for cancelled work to save its checkpoint and end its workers. A second Ctrl-C does not.
fn wind_down<T>(py: Python, caller: &Caller, worker: &JoinHandle<T>) -> PyResult<()> {
    let started = Instant::now();
    while !worker.is_finished()
        && (caller.total.load(Ordering::Relaxed) > 0 || started.elapsed() < PATIENCE)
    {
        py.detach(|| thread::sleep(Duration::from_millis(2)));
        py.check_signals()?;
    }
    Ok(())
}
