//! What a process costs.

use std::fs;
use std::process::Command;

use tempfile::{NamedTempFile, TempDir};

use crate::support::process::output;

#[derive(Clone, Copy)]
pub struct Cost {
    /// User and system time, in seconds.
    pub cpu: f64,
    /// Resident memory, in MiB.
    pub peak: f64,
}

impl Cost {
    pub fn of(command: &Command) -> Self {
        // A child of ours would inherit our own peak. One of `time`, which is tiny, does not.
        let peak = NamedTempFile::new().unwrap();
        let mut timed = Command::new("/usr/bin/time");
        timed.args(["-f", "%M", "-o"]).arg(peak.path());
        timed.arg(command.get_program()).args(command.get_args());
        timed.envs(
            command
                .get_envs()
                .filter_map(|(name, value)| Some((name, value?))),
        );
        let before = children_cpu();
        output(&mut timed);
        Self {
            cpu: children_cpu() - before,
            peak: fs::read_to_string(peak)
                .unwrap()
                .trim()
                .parse::<f64>()
                .unwrap()
                / 1024.0,
        }
    }
}

/// The medians of each job's costs. The jobs take turns, so that a noisy minute hits all alike,
/// and a first round warms the caches and is not counted.
pub fn in_turn<const N: usize>(runs: usize, jobs: [&dyn Fn() -> Cost; N]) -> [Cost; N] {
    let rounds: Vec<_> = (0..=runs).map(|_| jobs.map(|job| job())).collect();
    std::array::from_fn(|job| Cost {
        cpu: percentile(rounds[1..].iter().map(|round| round[job].cpu), 50),
        peak: percentile(rounds[1..].iter().map(|round| round[job].peak), 50),
    })
}

/// By nearest rank.
pub fn percentile(values: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    assert!(!values.is_empty(), "nothing was measured");
    values.sort_by(f64::total_cmp);
    values[(values.len() * percent).div_ceil(100).max(1) - 1]
}

/// Finer than the hundredths of a second that `time` prints.
fn children_cpu() -> f64 {
    // SAFETY: all zeros are a valid `rusage`, and `getrusage` only writes to it.
    let usage = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    seconds(usage.ru_utime) + seconds(usage.ru_stime)
}

/// The seconds of CPU that a running process has used.
pub fn cpu_so_far(pid: u32) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    // Linux counts these two in hundredths of a second.
    fields
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

/// A folder in tmpfs, which keeps the disk out of the figures.
pub fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").expect("/dev/shm")
}
