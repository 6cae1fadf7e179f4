//! A replication of the eight main estimators allocates nothing, and a thread leaves nothing behind.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

use simeq::Experiment;
use simeq::internals::Stages;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static IS_WATCHED: Cell<bool> = const { Cell::new(false) };
}

/// The matrices' buffers, known by their alignment, that a watched thread has not freed.
static BUFFERS: AtomicIsize = AtomicIsize::new(0);

fn count_buffers(layout: Layout, change: isize) {
    if IS_WATCHED.get() && layout.align() == 64 {
        BUFFERS.fetch_add(change, Ordering::Relaxed);
    }
}

struct Counting;

// SAFETY: every call goes straight to the system's allocator. A global allocator cannot be written
// without `unsafe`.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        count_buffers(layout, 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count_buffers(layout, -1);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_warm_worker_allocates_nothing() {
    for name in [
        "weak_instruments",
        "supply_and_demand",
        "heteroskedasticity",
        "klein",
    ] {
        let mut experiment = Experiment::load(format!(
            "{}/experiments/{name}.toml",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        if name == "weak_instruments" {
            experiment = experiment.with_parameter("k", "30").unwrap();
        }
        let stages = Stages::new(&experiment).unwrap();
        let mut replication = stages.replication();
        let mut run = |numbers: std::ops::Range<u64>| {
            let before = ALLOCATIONS.get();
            let mut estimates = 0;
            for number in numbers {
                replication.draw(number).unwrap();
                replication.factor();
                estimates += replication.estimate();
            }
            (ALLOCATIONS.get() - before, estimates)
        };
        // Enough to meet the rare samples that call for CUE's widest search, and its buffers.
        run(1..1500);
        let (allocations, estimates) = run(1500..1700);
        assert_eq!(allocations, 0, "{name}");
        assert!(estimates >= 7 * 200, "{name}");
    }
}

#[test]
fn a_thread_that_ends_frees_its_buffers() {
    let path = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/experiments/supply_and_demand.toml"
    );
    let stages = Stages::new(&Experiment::load(path).unwrap()).unwrap();
    let worker = move || {
        IS_WATCHED.set(true);
        let mut replication = stages.replication();
        replication.draw(1).unwrap();
        replication.factor();
        replication.estimate();
        drop(replication);
        // Its buffers were made by another thread.
        std::mem::forget(stages);
        BUFFERS.load(Ordering::Relaxed)
    };
    let kept = std::thread::spawn(worker).join().unwrap();
    assert!(kept > 10, "{kept}");
    assert_eq!(BUFFERS.load(Ordering::Relaxed), 0);
}
