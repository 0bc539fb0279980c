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

/// In bytes: the smallest block that gets pages of its own, and the most that a heap keeps free at its end.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "glibc has no safe call that sets these")]
fn set_thresholds(own_pages: i32, kept_free: i32) {
    // SAFETY: `mallopt` takes two integers, and locks the allocator while it changes its settings.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, own_pages);
        libc::mallopt(libc::M_TRIM_THRESHOLD, kept_free);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
const fn set_thresholds(_: i32, _: i32) {}
