//! What this process may use, by default: its container's share, or else the machine.

use std::fs::read_to_string;
use std::path::Path;

const FALLBACK_MEMORY_BYTES: u64 = 4 << 30;

/// The standard library reads the CPU quota of the control group.
pub fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn default_memory_limit() -> u64 {
    let limits = control_group_limits().into_iter().chain(machine_memory());
    limits.min().unwrap_or(FALLBACK_MEMORY_BYTES)
}

fn machine_memory() -> Option<u64> {
    // It starts with `MemTotal: 16384 kB`.
    let meminfo = read_to_string("/proc/meminfo").ok()?;
    let kilobytes: u64 = meminfo.split_whitespace().nth(1)?.parse().ok()?;
    Some(kilobytes << 10)
}

/// A limit may be set on any group above ours, under either version of control groups.
fn control_group_limits() -> Vec<u64> {
    // Each line is `id:controllers:path`.
    let memberships = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own_groups = memberships
        .lines()
        .filter_map(|line| line.splitn(3, ':').nth(2));

    let mut limits = Vec::new();
    for group in own_groups.flat_map(|path| Path::new(path).ancestors()) {
        let group = group.display();
        let files = [
            format!("/sys/fs/cgroup{group}/memory.max"),
            format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes"),
        ];
        limits.extend(files.iter().filter_map(|file| read_number(file)));
    }
    limits
}

fn read_number(file: &str) -> Option<u64> {
    read_to_string(file).ok()?.trim().parse().ok()
}
