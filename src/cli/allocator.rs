//! When the allocator gives memory back to the system. Only glibc's is told.

/// By itself, glibc puts ever larger blocks on its heaps once it has seen one freed. A minute's
/// rows then leave holes there, which at 10,000 symbols add a fifth to the resident size.
pub fn return_large_blocks() {
    set_thresholds(256 << 10, 2 << 20);
}

/// Each batch of a file needs the same blocks as the last, and fresh pages cost a fault each.
pub fn reuse_large_blocks() {
    set_thresholds(8 << 20, 64 << 20);
}

/// An export's threads take turns at loading bars. With a heap for each thread, each heap would grow
/// to hold all the bars that are in memory at once.
pub fn share_one_heap() {
    reuse_large_blocks();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    set_option(libc::M_ARENA_MAX, 1);
}

/// In bytes: the smallest block that gets pages of its own, and the most that a heap keeps free at its end.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn set_thresholds(own_pages: i32, kept_free: i32) {
    set_option(libc::M_MMAP_THRESHOLD, own_pages);
    set_option(libc::M_TRIM_THRESHOLD, kept_free);
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "glibc has no safe call that sets its options")]
fn set_option(option: i32, value: i32) {
    // SAFETY: `mallopt` takes two integers, and locks the allocator while it changes its settings.
    unsafe {
        libc::mallopt(option, value);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
const fn set_thresholds(_: i32, _: i32) {}
