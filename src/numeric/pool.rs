//! Per-worker buffers. A dropped buffer waits on its thread for the next request of its size, so
//! code may make temporaries freely and still allocate nothing after the first few replications.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use bytemuck::{Pod, Zeroable};
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};

use crate::memory;

/// One cache line of numbers. Aligning to it keeps vector loads from straddling two lines.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; 8]);

/// Buffers of up to 2^(CLASSES - 1) lines (32 MB) are kept; larger ones go back to the system.
const CLASSES: usize = 20;

/// The waiting buffers of one size.
type Shelf = Vec<Box<[Line]>>;

thread_local! {
    /// This has no destructor, since every use would then check whether it has run. [`CLEANER`] frees it.
    static FREE: ManuallyDrop<RefCell<[Shelf; CLASSES]>> =
        const { ManuallyDrop::new(RefCell::new([const { Vec::new() }; CLASSES])) };
    static CLEANER: Cleaner = const { Cleaner };
    static STACK: RefCell<Option<MemBuffer>> = const { RefCell::new(None) };
}

/// Frees the shelves when its thread ends.
struct Cleaner;

impl Drop for Cleaner {
    fn drop(&mut self) {
        FREE.with(|free| free.take());
    }
}

/// A slice of numbers borrowed from the thread's pool.
pub struct Buffer {
    lines: Box<[Line]>,
    len: usize,
}

impl Buffer {
    /// A buffer that holds whatever its last user left in it.
    #[inline]
    pub fn take(len: usize) -> Self {
        let class = class_of(len);
        let reused = with_shelves(|shelves| shelves.get_mut(class)?.pop());
        let mut buffer = Self {
            lines: reused.unwrap_or_else(|| allocate(class, len)),
            len,
        };
        if cfg!(debug_assertions) {
            // Makes any reliance on the old contents show.
            buffer.values_mut().fill(f64::NAN);
        }
        buffer
    }

    /// Most buffers are one line long, which is cleared in less time than a call to `memset` takes.
    #[inline]
    pub fn zeroed(len: usize) -> Self {
        let mut buffer = Self::take(len);
        match &mut *buffer.lines {
            [only] => *only = Line::zeroed(),
            _ => buffer.values_mut().fill(0.0),
        }
        buffer
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        &self.whole()[..self.len]
    }

    #[inline(always)]
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::must_cast_slice_mut(&mut self.lines)[..self.len]
    }

    /// The numbers with any padding after them, which saves indexing one check.
    #[inline(always)]
    pub fn whole(&self) -> &[f64] {
        bytemuck::must_cast_slice(&self.lines)
    }

    #[inline(always)]
    pub fn whole_mut(&mut self) -> &mut [f64] {
        bytemuck::must_cast_slice_mut(&mut self.lines)
    }
}

impl Clone for Buffer {
    #[inline]
    fn clone(&self) -> Self {
        let mut copy = Self::take(self.len);
        match (&mut *copy.lines, &*self.lines) {
            ([only], [source]) => *only = *source,
            _ => copy.values_mut().copy_from_slice(self.values()),
        }
        copy
    }
}

/// The least class whose 2^class lines hold so many numbers.
#[inline]
fn class_of(len: usize) -> usize {
    (len.saturating_sub(1) | 7).ilog2() as usize - 2
}

#[cold]
fn allocate(class: usize, len: usize) -> Box<[Line]> {
    let count = if class < CLASSES {
        1 << class
    } else {
        len.div_ceil(8)
    };
    bytemuck::try_zeroed_slice_box(count)
        .unwrap_or_else(|()| memory::exhausted(count.saturating_mul(size_of::<Line>())))
}

impl Drop for Buffer {
    #[inline(never)]
    fn drop(&mut self) {
        let class = class_of(self.len);
        let lines = std::mem::take(&mut self.lines);
        let unshelved = with_shelves(|shelves| match shelves.get_mut(class) {
            Some(shelf) if shelf.len() < shelf.capacity() => {
                shelf.push(lines);
                None
            }
            _ => Some(lines),
        });
        if let Some(lines) = unshelved {
            shelve_or_free(lines, class);
        }
    }
}

/// Unlike `with`, `try_with` is inlined. It cannot fail here.
#[inline(always)]
fn with_shelves<T>(action: impl FnOnce(&mut [Shelf; CLASSES]) -> Option<T>) -> Option<T> {
    FREE.try_with(
        #[inline(always)]
        |free| action(&mut free.borrow_mut()),
    )
    .ok()?
}

/// Makes room for a buffer, unless it is too large or the thread is ending.
#[cold]
fn shelve_or_free(lines: Box<[Line]>, class: usize) {
    if class < CLASSES && CLEANER.try_with(|_| ()).is_ok() {
        FREE.with(|free| free.borrow_mut()[class].push(lines));
    }
}

/// Runs a faer routine with the thread's scratch space, grown to what it requires.
pub fn with_stack<T>(required: StackReq, routine: impl FnOnce(&mut MemStack) -> T) -> T {
    STACK.with_borrow_mut(|stack| {
        stack.take_if(|buffer| !MemStack::new(buffer).can_hold(required));
        routine(MemStack::new(
            stack.get_or_insert_with(|| MemBuffer::new(required)),
        ))
    })
}
