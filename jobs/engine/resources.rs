//! What this process may use, by default: its container's share, or else the machine.

use std::fs::read_to_string;
use std::path::Path;

/// The standard library reads the CPU quota of the control group.
pub fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn default_memory_limit() -> u64 {
    let machine = read_to_string("/proc/meminfo")
        .ok()
        .and_then(|text| text.split_whitespace().nth(1)?.parse::<u64>().ok());
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    // A limit may be set on any group above ours, under either version of control groups.
    let paths = groups
        .lines()
        .filter_map(|line| line.splitn(3, ':').nth(2))
        .flat_map(|path| Path::new(path).ancestors());
    let files = paths.flat_map(|path| {
        [
            format!("/sys/fs/cgroup{}/memory.max", path.display()),
            format!(
                "/sys/fs/cgroup/memory{}/memory.limit_in_bytes",
                path.display()
            ),
        ]
    });
    let limits = files.filter_map(|file| read_to_string(file).ok()?.trim().parse::<u64>().ok());
    limits
        .chain(machine.map(|kilobytes| kilobytes << 10))
        .min()
        .unwrap_or(4 << 30)
}
