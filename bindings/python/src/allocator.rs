//! Asks Linux for huge pages under large arrays, as NumPy does. Filling a result in small pages
//! costs about as much as calculating it.

use std::alloc::{GlobalAlloc, Layout, System};

const HUGE_PAGE: usize = 2 << 20;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

// SAFETY: all memory is the system allocator's, and the advice changes no content.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let memory = unsafe { System.alloc(layout) };
        if layout.size() >= 2 * HUGE_PAGE && !memory.is_null() {
            let skipped = memory.addr().wrapping_neg() % HUGE_PAGE;
            let start = memory.wrapping_add(skipped);
            let length = layout.size() - skipped;
            unsafe { libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE) };
        }
        memory
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { System.realloc(memory, layout, size) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
