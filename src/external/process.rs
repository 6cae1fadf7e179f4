//! One worker process, which never outlives simeq.
//!
//! It reads messages from its descriptor 3 and writes replies to 4, so that nothing which a script
//! prints or reads can get in their way. The samples are in a temporary file, its descriptor 5,
//! which takes half the time that a pipe does.
//!
//! It has a process group of its own, which Ctrl-C does not reach. That group's leader is a
//! watchdog, which waits on a pipe from simeq. However simeq ends, the pipe closes, and the watchdog
//! kills the group with whatever the script has started.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IoSlice, Read, Seek, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempPath;

use super::message::Message;
use super::supplier::ShouldStop;

const SHELL: &str = "/bin/sh";
/// The variable of the environment that has the file's path.
const SAMPLES: &str = "SIMEQ_SAMPLES";
const WATCHDOG: &str = r#"read _; [ -e "$SIMEQ_SAMPLES" ] && rm "$SIMEQ_SAMPLES"; kill -s KILL 0"#;
const REDIRECTED: &str = r#"exec "$@" 3<&0 4>&1 5<"$SIMEQ_SAMPLES" </dev/null >&2"#;

/// How often a silent worker is looked at.
const PATIENCE: Duration = Duration::from_millis(20);
/// How long one may take to end by itself, running its exit handlers.
const GRACE: Duration = Duration::from_secs(2);
/// The bytes at which a printed line is broken.
const LONGEST_LINE: u64 = 1_000;

pub struct Process {
    worker: Child,
    watchdog: Child,
    events: Receiver<Event>,
    samples: File,
    /// The file loses its name once the worker has surely opened it.
    name: Option<TempPath>,
}

enum Event {
    Replied(Message),
    /// No more replies can come.
    HungUp,
    Printed(String),
}

pub enum Outcome {
    Replied(Message),
    Died(ExitStatus),
    Stopped,
}

/// Takes each line that a worker prints.
pub type Listener<'a> = &'a mut dyn FnMut(String);

impl Process {
    /// A command that runs a program from the PATH as a worker. It exits with 127 if there is none.
    pub fn command(program: &str) -> Command {
        let mut command = Command::new(SHELL);
        command.args(["-c", REDIRECTED, "simeq", program]);
        command
    }

    pub fn start(mut command: Command) -> io::Result<Self> {
        let (samples, name) = tempfile::Builder::new()
            .prefix("simeq-")
            .tempfile()?
            .into_parts();
        command.env(SAMPLES, &name);
        let mut watchdog = Command::new(SHELL);
        watchdog.env(SAMPLES, &name);
        watchdog
            .args(["-c", WATCHDOG])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut watchdog = spawn_in_group(&mut watchdog, 0)?;
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let worker =
            spawn_in_group(&mut command, watchdog.id()).inspect_err(|_| _ = watchdog.wait())?;

        let (sender, events) = mpsc::channel();
        let mut process = Self {
            worker,
            watchdog,
            events,
            samples,
            name: Some(name),
        };
        if let Some(replies) = process.worker.stdout.take() {
            let sender = sender.clone();
            thread::Builder::new().spawn(move || forward_replies(replies, &sender))?;
        }
        if let Some(printed) = process.worker.stderr.take() {
            thread::Builder::new().spawn(move || forward_lines(printed, &sender))?;
        }
        Ok(process)
    }

    /// Sends a message with its samples, and waits for what comes of it. Only after a reply can there be another.
    pub fn exchange(
        &mut self,
        message: &[u8],
        samples: &[&[u8]],
        should_stop: ShouldStop,
        listener: Listener,
    ) -> io::Result<Outcome> {
        self.overwrite_samples(samples)?;
        if let Some(requests) = &mut self.worker.stdin {
            // This fails only if the worker is dead, which shows below.
            let _ = requests.write_all(message);
        }
        loop {
            match self.events.recv_timeout(PATIENCE) {
                Ok(Event::Replied(reply)) => {
                    self.name.take();
                    return Ok(Outcome::Replied(reply));
                }
                Ok(Event::Printed(line)) => listener(line),
                Ok(Event::HungUp) | Err(RecvTimeoutError::Disconnected) => break,
                // A child of the worker may hold its pipes open after its death.
                Err(RecvTimeoutError::Timeout) if self.worker.try_wait()?.is_some() => break,
                Err(RecvTimeoutError::Timeout) => {}
            }
            if should_stop() {
                return Ok(Outcome::Stopped);
            }
        }
        self.finish(listener).map(Outcome::Died)
    }

    fn overwrite_samples(&mut self, pieces: &[&[u8]]) -> io::Result<()> {
        self.samples.rewind()?;
        let mut pieces: Vec<IoSlice> = pieces.iter().map(|piece| IoSlice::new(piece)).collect();
        let mut rest = &mut pieces[..];
        while !rest.is_empty() {
            match self.samples.write_vectored(rest) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut rest, written),
                Err(cause) => {
                    return Err(io::Error::other(format!(
                        "cannot write its samples to a temporary file: {cause}"
                    )));
                }
            }
        }
        Ok(())
    }

    /// Tells the worker that no more requests will come.
    pub fn dismiss(&mut self) {
        self.worker.stdin.take();
    }

    /// Gives the worker a moment to end, and hears its last lines.
    pub fn finish(&mut self, listener: Listener) -> io::Result<ExitStatus> {
        self.dismiss();
        let started = Instant::now();
        while self.worker.try_wait()?.is_none() && started.elapsed() < GRACE {
            thread::sleep(Duration::from_millis(1));
        }
        let status = self.kill();
        let started = Instant::now();
        while let Some(left) = GRACE.checked_sub(started.elapsed())
            && let Ok(event) = self.events.recv_timeout(left)
        {
            if let Event::Printed(line) = event {
                listener(line);
            }
        }
        status
    }

    fn kill(&mut self) -> io::Result<ExitStatus> {
        // A fork of this process may hold the pipe too, so closing it might not be enough.
        if let Some(mut pipe) = self.watchdog.stdin.take() {
            let _ = pipe.write_all(b"\n");
        }
        let _ = self.worker.kill();
        self.watchdog.wait()?;
        self.worker.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}

/// Starts a process in the group of this leader, or for 0 in one of its own.
#[cfg(unix)]
fn spawn_in_group(command: &mut Command, leader: u32) -> io::Result<Child> {
    use std::os::unix::process::CommandExt;
    command.process_group(leader as i32).spawn()
}

#[cfg(not(unix))]
fn spawn_in_group(_: &mut Command, _: u32) -> io::Result<Child> {
    Err(io::Error::other(
        "scripts need a Unix system, such as Linux, macOS or WSL",
    ))
}

fn forward_replies(pipe: impl Read, events: &Sender<Event>) {
    let mut pipe = BufReader::new(pipe);
    while let Ok(reply) = Message::read(&mut pipe) {
        let _ = events.send(Event::Replied(reply));
    }
    let _ = events.send(Event::HungUp);
}

fn forward_lines(pipe: impl Read, events: &Sender<Event>) {
    let mut pipe = BufReader::new(pipe);
    let mut line = Vec::new();
    while pipe
        .by_ref()
        .take(LONGEST_LINE)
        .read_until(b'\n', &mut line)
        .is_ok_and(|length| length > 0)
    {
        let text = String::from_utf8_lossy(&line).trim_end().to_owned();
        if events.send(Event::Printed(text)).is_err() {
            return;
        }
        line.clear();
    }
}
