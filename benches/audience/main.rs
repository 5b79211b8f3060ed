//! Simulates the audience of a two-hour event, prints a Markdown table and draws a plot.
//!
//!     cargo bench --bench audience -- [VIEWERS] [PLOT.svg]

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]
// It shares its modules with the tests, and needs only a part of them.
#![allow(dead_code, unused_imports)]

#[path = "../../tests/it/simulation/audience.rs"]
mod audience;
#[path = "../../tests/it/simulation/origin.rs"]
mod origin;
mod plot;
#[path = "../../tests/it/play/rig.rs"]
pub mod rig;
#[path = "../../tests/it/support/studio/mod.rs"]
pub mod studio;

mod play {
    pub use crate::rig;
}

mod support {
    pub use crate::studio;
}

use audience::{Mode, simulate};

const MODES: [(Mode, &str); 4] = [
    (Mode::Polling, "Polling"),
    (Mode::Window, "Update window"),
    (Mode::ServerEvents, "Server events"),
    (Mode::InBand, "In-band MPD"),
];

fn main() {
    let mut arguments = std::env::args().skip(1).filter(|a| !a.starts_with("--"));
    let viewers = arguments
        .next()
        .map_or(10_000, |n| n.parse().expect("a number of viewers"));
    let outcomes = std::thread::scope(|scope| {
        let run =
            |(mode, name)| scope.spawn(move || (name, simulate(mode, studio::secs(7200), viewers)));
        MODES.map(run).map(|thread| thread.join().unwrap())
    });
    println!(
        "| Mode | MPD requests | In the worst second | Worst before the end | 404s | Changes missed | Learns of the end: median, worst |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (name, outcome) in &outcomes {
        let (seconds, delays) = (&outcome.per_second, &outcome.end_delays);
        println!(
            "| {name} | {} | {} | {} | {} | {} of {} | {}, {} |",
            outcome.requests(),
            seconds.iter().max().unwrap(),
            seconds[..7195].iter().max().unwrap(),
            outcome.not_found,
            outcome.missed_changes,
            outcome.changes_while_watching,
            delays[delays.len() / 2],
            delays[delays.len() - 1],
        );
    }
    println!(
        "\nUpdates by quarter of the window: {:?}",
        outcomes[1].1.window_quarters
    );
    if let Some(path) = arguments.next() {
        let series = outcomes
            .each_ref()
            .map(|(name, outcome)| (*name, &outcome.per_second[..]));
        std::fs::write(path, plot::draw(&series)).unwrap();
    }
}
