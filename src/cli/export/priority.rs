//! Lets a daemon on the same machine have the processors before the export does.

/// Gives all threads of this process the lowest priority. Later threads inherit it.
#[cfg(target_os = "linux")]
pub fn lower_priority() {
    use rustix::process::{Pid, setpriority_process};

    const LOWEST: i32 = 19;
    // Linux keeps a priority for each thread. If one cannot be set, the export only competes more.
    for thread in std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten() {
        let id = thread.file_name().to_str().and_then(|name| Pid::from_raw(name.parse().ok()?));
        let _ = setpriority_process(id, LOWEST);
    }
}

#[cfg(not(target_os = "linux"))]
pub const fn lower_priority() {}
