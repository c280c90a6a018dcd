//! How much memory the system has to spare, for a source to size its agents' pool by. The agent
//! itself never calls this.

use std::fs;
use std::path::Path;
use std::time::Duration;

/// How long the system's figures can be trusted.
pub const FRESH: Duration = Duration::from_secs(1);
/// Where the system gives none.
pub const FALLBACK: u64 = 1 << 30;

/// Half of what a monitor could get, which has taken so many bytes already.
pub fn default_limit(taken: u64) -> u64 {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    spare(read).map_or(FALLBACK, |spare| (spare + taken) / 2)
}

/// How much more the process can get, by the tightest of the machine's memory, its control groups'
/// limits and its own.
fn spare(read: impl Fn(&Path) -> String) -> Option<u64> {
    let [machine, status, limits, groups] =
        ["meminfo", "self/status", "self/limits", "self/cgroup"]
            .map(|name| read(&Path::new("/proc").join(name)));
    let left = |limit: Option<u64>, use_of_it| {
        Some(limit?.saturating_sub(number(&status, use_of_it)? << 10))
    };
    let of_groups =
        groups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => Some((format!("/sys/fs/cgroup{group}"), "memory.max")),
            [_, "memory", group] => {
                Some((format!("/sys/fs/cgroup/memory{group}"), "memory.limit_in_bytes"))
            }
            _ => None,
        });
    let of_groups = of_groups.filter_map(|(group, file)| {
        Path::new(&group).ancestors().filter_map(|group| number(&read(&group.join(file)), "")).min()
    });
    [
        number(&machine, "MemAvailable:").map(|kibibytes| kibibytes << 10),
        left(of_groups.min(), "VmRSS:"),
        left(number(&limits, "Max address space"), "VmSize:"),
        left(number(&limits, "Max data size"), "VmData:"),
    ]
    .into_iter()
    .flatten()
    .min()
}

/// The number after a line's label. `None` for a word such as `unlimited`.
fn number(text: &str, label: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spare_with(more: &[(&str, &str)]) -> Option<u64> {
        let usual = [
            ("/proc/meminfo", "MemTotal: 900 kB\nMemAvailable:  800 kB\n"),
            ("/proc/self/status", "VmSize:\t 300 kB\nVmRSS:\t 100 kB\nVmData:\t 200 kB\n"),
            ("/proc/self/limits", "Max data size   unlimited   unlimited   bytes\n"),
            ("/proc/self/cgroup", "4:memory:/old\n0::/system/switch\n"),
            ("/sys/fs/cgroup/system/switch/memory.max", "max\n"),
        ];
        spare(|path| {
            let file = more.iter().chain(&usual).find(|(name, _)| path == Path::new(name));
            file.map_or("", |(_, text)| text).into()
        })
    }

    #[test]
    fn the_tightest_limit_decides_what_is_spare() {
        assert_eq!(spare(|_| String::new()), None);
        assert_eq!(spare_with(&[]), Some(800 << 10));
        for (file, text, kibibytes) in [
            ("/sys/fs/cgroup/system/memory.max", "512000\n", 400),
            ("/sys/fs/cgroup/memory/old/memory.limit_in_bytes", "409600\n", 300),
            ("/proc/self/limits", "Max address space   512000   unlimited   bytes\n", 200),
            ("/proc/self/limits", "Max data size   1024   1024   bytes\n", 0),
        ] {
            assert_eq!(spare_with(&[(file, text)]), Some(kibibytes << 10), "{file}");
        }
    }
}
