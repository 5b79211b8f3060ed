//! Prints tables, and keeps score of the targets.

use std::process::Command;

use crate::support::process::output;

pub struct Report {
    met: usize,
    missed: usize,
}

impl Report {
    pub fn begin() -> Self {
        let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap();
        let model = cpuinfo.lines().find(|line| line.starts_with("model name"));
        let model = model
            .and_then(|line| line.split_once(": "))
            .unwrap_or_default()
            .1;
        let cores = std::thread::available_parallelism().unwrap();
        let load = std::fs::read_to_string("/proc/loadavg").unwrap();
        let ffmpeg = output(Command::new("ffmpeg").arg("-version"));
        let ffmpeg = ffmpeg.split(' ').nth(2).unwrap_or_default();
        crate::support::init();
        println!(
            "{cores} cores ({model}), load {}",
            load.split(' ').next().unwrap()
        );
        println!("{}, FFmpeg {ffmpeg}", gst::version_string());
        Self { met: 0, missed: 0 }
    }

    pub fn table(&self, columns: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
        println!(
            "\n| {} |\n|{}",
            columns.join(" | "),
            "---|".repeat(columns.len())
        );
        for row in rows {
            println!("| {} |", row.join(" | "));
        }
        println!();
    }

    pub fn at_most(&mut self, what: &str, value: f64, limit: f64) {
        let (count, verdict) = match value <= limit {
            true => (&mut self.met, "met"),
            false => (&mut self.missed, "MISSED"),
        };
        *count += 1;
        let digits = if value.fract() == 0.0 { 0 } else { 2 };
        println!("- {what}: {value:.digits$} (at most {limit}): {verdict}");
    }

    pub fn end(self) {
        println!("\n{} targets met, {} missed", self.met, self.missed);
    }
}
