//! Pinning processes to cores, and what Linux says they use.

use std::fs;
use std::process::{Command, Stdio};

pub const MIB: f64 = (1 << 20) as f64;

/// Pins this process to core 1, and so all that it starts, but for what [`on_its_own_core`] starts.
pub fn keep_to_the_other_core() {
    pin("1");
}

/// Starts the server under test, which sees from its start that it has core 0 alone.
pub fn on_its_own_core<T>(start: impl FnOnce() -> T) -> T {
    pin("0");
    let server = start();
    pin("1");
    server
}

fn pin(core: &str) {
    let pinned = Command::new("taskset")
        .args(["-cp", core, &std::process::id().to_string()])
        .stdout(Stdio::null())
        .status();
    assert!(pinned.expect("taskset is installed").success());
}

/// User and system time, of threads that have ended too.
pub fn cpu_seconds(pid: u32) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}

/// Resident bytes, and those in memory files, which count toward that only once touched.
pub fn memory(pid: u32) -> f64 {
    let descriptors =
        fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten().map(|entry| entry.path());
    let in_memory = descriptors.filter(|path| {
        path.read_link().is_ok_and(|to| to.to_string_lossy().starts_with("/memfd:"))
    });
    status(pid, "RssAnon")
        + status(pid, "RssFile")
        + in_memory.filter_map(|path| Some(path.metadata().ok()?.len() as f64)).sum::<f64>()
}

/// The most bytes that were ever resident.
pub fn peak_resident(pid: u32) -> f64 {
    status(pid, "VmHWM")
}

/// Does `work`, and returns the most [`memory`] that `pid` was seen with meanwhile.
pub fn peak_during(pid: u32, work: impl FnOnce() + Send) -> f64 {
    std::thread::scope(|scope| {
        let (work, mut peak) = (scope.spawn(work), memory(pid));
        while !work.is_finished() {
            std::thread::sleep(std::time::Duration::from_millis(50));
            peak = peak.max(memory(pid));
        }
        peak
    })
}

fn status(pid: u32, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0
}
