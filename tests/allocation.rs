//! A replication of the eight main estimators allocates nothing.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use simeq::Experiment;
use simeq::internals::Stages;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes straight to the system's allocator. A global allocator cannot be written
// without `unsafe`.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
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
