//! The benchmark behind `scripts/bench`. It runs the built plugin and its peers as processes of
//! their own, and prints Markdown tables. It needs Linux.

// A benchmark that cannot measure must stop.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod batch;
mod channels;
mod hls;
mod inputs;
mod latency;
mod measure;
mod report;
mod start;
#[allow(unused_imports)]
#[path = "../../tests/it/support/mod.rs"]
mod support;
mod twins;
mod viewers;

use std::process::ExitCode;

use report::Report;

/// How much is measured.
pub struct Plan {
    /// How often each batch job runs.
    runs: usize,
    /// The length of the batch jobs' input.
    input_seconds: u32,
    /// How long each live job runs.
    live_seconds: u32,
    channels: usize,
    viewers: usize,
}

const FULL: Plan = Plan {
    runs: 21,
    input_seconds: 600,
    live_seconds: 40,
    channels: 200,
    viewers: 1000,
};

const QUICK: Plan = Plan {
    runs: 1,
    input_seconds: 60,
    live_seconds: 12,
    channels: 20,
    viewers: 100,
};

type Row = (&'static str, fn(&Plan, &mut Report));

const ROWS: [Row; 12] = [
    ("package", batch::package),
    ("ladder", batch::ladder),
    ("fetch", batch::fetch),
    ("latency", latency::sink_to_source),
    ("start", start::first_frame),
    ("channels", channels::compare),
    ("viewers", viewers::compare),
    ("scaling", batch::scaling),
    ("browser", latency::in_dash_js),
    ("hls", hls::measure),
    ("encrypt", batch::encrypt),
    ("twins", twins::behind_varnish),
];

fn main() -> ExitCode {
    // Cargo adds `--bench`. Without it, this is `cargo test --all-targets`, which wants no results.
    let mut arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut take = |flag: &str| arguments.extract_if(.., |word| word == flag).count() > 0;
    if !take("--bench") {
        return ExitCode::SUCCESS;
    }
    let plan = if take("--quick") { QUICK } else { FULL };
    if let Some(word) = arguments
        .iter()
        .find(|word| ROWS.iter().all(|(name, _)| name != word))
    {
        eprintln!(
            "{word} is not --quick or one of {:?}",
            ROWS.map(|(name, _)| name)
        );
        return ExitCode::from(2);
    }

    let mut report = Report::begin();
    for (name, measure) in ROWS {
        if arguments.is_empty() || arguments.iter().any(|word| word == name) {
            println!("\n## {name}");
            measure(&plan, &mut report);
        }
    }
    report.end();
    ExitCode::SUCCESS
}
