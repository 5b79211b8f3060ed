//! Requests per second as SVG: one panel for each series, all on one logarithmic scale.

use std::fmt::Write;

const LEFT: usize = 60;
const PANEL: usize = 150;
const HEIGHT: f64 = 110.0;
const SECONDS_PER_PIXEL: usize = 10;
const DECADES: u32 = 4;

pub fn draw(series: &[(&str, &[usize])]) -> String {
    let width = series[0].1.len() / SECONDS_PER_PIXEL;
    let (right, bottom) = (LEFT + width, PANEL * series.len());
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{}' height='{}' font-family='sans-serif' \
         font-size='12'>\n<rect width='100%' height='100%' fill='white'/>\n",
        right + 20,
        bottom + 40
    );
    for (index, (name, counts)) in series.iter().enumerate() {
        let base = (PANEL * (index + 1)) as f64;
        let y = |count: usize| base - (count.max(1) as f64).log10() * HEIGHT / f64::from(DECADES);
        let title = base - HEIGHT - 12.0;
        let label = format!("{name}: MPD requests per second");
        writeln!(
            svg,
            "<text x='{LEFT}' y='{title}' font-weight='bold'>{label}</text>"
        )
        .unwrap();
        for count in (0..=DECADES).map(|decade| 10usize.pow(decade)) {
            let (x, y) = (LEFT - 6, y(count));
            writeln!(svg, "<path d='M{LEFT} {y:.0}H{right}' stroke='#ddd'/>").unwrap();
            writeln!(
                svg,
                "<text x='{x}' y='{y:.0}' dy='4' text-anchor='end'>{count}</text>"
            )
            .unwrap();
        }
        // Each column shows the worst of its seconds.
        let peaks = counts
            .chunks(SECONDS_PER_PIXEL)
            .map(|seconds| seconds.iter().max().unwrap());
        let columns = peaks
            .enumerate()
            .map(|(x, &peak)| format!("V{:.0}H{}", y(peak), LEFT + x + 1));
        let outline: String = columns.collect();
        writeln!(
            svg,
            "<path d='M{LEFT} {base}{outline}V{base}Z' fill='#2a6fb0'/>"
        )
        .unwrap();
    }
    for minute in (0..=120).step_by(15) {
        let (x, y) = (LEFT + minute * 60 / SECONDS_PER_PIXEL, bottom + 20);
        writeln!(
            svg,
            "<text x='{x}' y='{y}' text-anchor='middle'>{minute} min</text>"
        )
        .unwrap();
    }
    svg + "</svg>\n"
}
