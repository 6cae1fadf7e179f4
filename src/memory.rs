//! How much memory this process may use, so that a run is refused before it starts and not killed
//! halfway. Only Linux says; elsewhere nothing is refused.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Error, Result};

/// No one looks up the limits for less than this.
const NEGLIGIBLE: f64 = 64e6;
/// The addresses that the allocator sets aside for each thread, whether or not it uses them.
const ARENA: f64 = 67e6;

/// The tightest limit.
#[derive(Clone, Copy)]
struct Allowance {
    bytes: f64,
    source: &'static str,
}

pub fn fits(bytes: f64) -> bool {
    bytes <= NEGLIGIBLE || allowance().is_none_or(|allowance| bytes <= allowance.bytes)
}

/// Refuses what needs at least so many bytes, unless that fits.
pub fn check(bytes: f64, what: impl FnOnce() -> String) -> Result<()> {
    match (!fits(bytes)).then(allowance).flatten() {
        None => Ok(()),
        Some(allowance) => Err(Error::new(format!(
            "{} would take at least {} of memory, but {} leaves {}",
            what(),
            in_words(bytes),
            allowance.source,
            in_words(allowance.bytes)
        ))),
    }
}

/// The calls of [`guarded`] that are under way.
static GUARDS: AtomicUsize = AtomicUsize::new(0);

/// What unwinds to them.
struct Exhausted {
    message: String,
}

/// Gives up work for which the system refused memory. Estimates are lower bounds, so that can still happen.
#[cold]
pub fn exhausted(bytes: usize) -> ! {
    let message = format!(
        "out of memory: the system refused a further {}",
        in_words(bytes as f64)
    );
    assert!(GUARDS.load(Ordering::Relaxed) > 0, "{message}");
    resume_unwind(Box::new(Exhausted { message }))
}

/// Runs some work, which ends in an error and not in a panic if it is [`exhausted`] on any of its threads.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    GUARDS.fetch_add(1, Ordering::Relaxed);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    GUARDS.fetch_sub(1, Ordering::Relaxed);
    outcome.unwrap_or_else(|payload| match payload.downcast::<Exhausted>() {
        Ok(exhausted) => Err(Error::new(exhausted.message)
            .help("use a smaller sample, fewer threads, or more memory")),
        Err(panic) => resume_unwind(panic),
    })
}

fn in_words(bytes: f64) -> String {
    if bytes >= 1e9 {
        format!("{:.1} GB", bytes / 1e9)
    } else {
        format!("{:.0} MB", bytes.max(0.0) / 1e6)
    }
}

fn allowance() -> Option<Allowance> {
    static ALLOWANCE: OnceLock<Option<Allowance>> = OnceLock::new();
    *ALLOWANCE.get_or_init(|| {
        let threads = rayon::current_num_threads();
        tightest(
            &|path| std::fs::read_to_string(path).unwrap_or_default(),
            threads,
        )
    })
}

/// The first number after a label at the start of a line. There is none for "unlimited".
fn number_after(text: &str, label: &str) -> Option<f64> {
    text.lines()
        .find_map(|line| line.strip_prefix(label))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

fn tightest(read: &dyn Fn(&Path) -> String, threads: usize) -> Option<Allowance> {
    let [machine, limits, status] =
        ["meminfo", "self/limits", "self/status"].map(|name| read(&Path::new("/proc").join(name)));
    let kilobytes = |text: &str, label: &str| number_after(text, label).map(|count| 1024.0 * count);
    let swap = kilobytes(&machine, "SwapTotal:").unwrap_or(0.0);
    let in_use = kilobytes(&status, "VmData:").unwrap_or(0.0);
    let reserved = kilobytes(&status, "VmSize:")
        .unwrap_or(0.0)
        .max(in_use + ARENA * threads as f64);
    let candidates = [
        (
            kilobytes(&machine, "MemTotal:").map(|bytes| bytes + swap),
            "this machine",
        ),
        (
            of_control_groups(read).map(|bytes| bytes + swap),
            "the limit of this job or container",
        ),
        (
            number_after(&limits, "Max address space").map(|bytes| bytes - reserved),
            "ulimit -v",
        ),
        (
            number_after(&limits, "Max data size").map(|bytes| bytes - in_use),
            "ulimit -d",
        ),
    ];
    let known = candidates.into_iter().filter_map(|(bytes, source)| {
        Some(Allowance {
            bytes: bytes?,
            source,
        })
    });
    known.min_by(|a, b| a.bytes.total_cmp(&b.bytes))
}

/// The least limit of this process's control group and of those above it, as Slurm and containers set them.
fn of_control_groups(read: &dyn Fn(&Path) -> String) -> Option<f64> {
    let mut limits = Vec::new();
    for line in read(Path::new("/proc/self/cgroup")).lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            limits.extend(number_after(
                &read(&Path::new(root).join(group).join(file)),
                "",
            ));
        }
    }
    limits.into_iter().reduce(f64::min)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_files(files: &[(&str, &str)]) -> Option<(f64, &'static str)> {
        let read = |path: &Path| {
            files
                .iter()
                .find(|(name, _)| path == Path::new(name))
                .map_or("", |(_, text)| text)
                .to_owned()
        };
        tightest(&read, 2).map(|allowance| (allowance.bytes, allowance.source))
    }

    #[test]
    fn the_tightest_limit_counts() {
        assert_eq!(of_files(&[]), None);
        let mut files = vec![
            (
                "/proc/meminfo",
                "MemTotal:  8000000 kB\nMemFree: 5 kB\nSwapTotal: 0 kB\n",
            ),
            (
                "/proc/self/limits",
                "Max data size  unlimited  unlimited  bytes\n",
            ),
            (
                "/proc/self/cgroup",
                "4:memory:/old/job\n0::/slurm/job/step\n",
            ),
            ("/sys/fs/cgroup/slurm/job/step/memory.max", "max\n"),
        ];
        assert_eq!(of_files(&files), Some((8.192e9, "this machine")));
        files.push(("/sys/fs/cgroup/slurm/job/memory.max", "5000000000\n"));
        assert_eq!(
            of_files(&files),
            Some((5e9, "the limit of this job or container"))
        );
        files.push((
            "/sys/fs/cgroup/memory/old/memory.limit_in_bytes",
            "4000000000\n",
        ));
        assert_eq!(
            of_files(&files),
            Some((4e9, "the limit of this job or container"))
        );
        files.insert(
            0,
            (
                "/proc/self/limits",
                "Max address space  3000000000  unlimited  bytes\n",
            ),
        );
        assert_eq!(of_files(&files), Some((3e9 - 2.0 * ARENA, "ulimit -v")));
    }
}
