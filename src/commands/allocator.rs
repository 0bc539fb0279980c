//! Keeps the daemon's memory near what it uses.

/// By itself, glibc puts ever larger blocks on its heaps once it has seen one freed. A minute's
/// rows then leave holes there, which at 10,000 symbols add a fifth to the resident size.
pub fn return_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes two integers, and locks the allocator while it changes its settings.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
}
