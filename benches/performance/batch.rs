//! The jobs that run at full speed: packaging a file, and fetching the result.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::measure::{Cost, in_turn, scratch};
use crate::support::keys::TestKey;
use crate::support::media::{self, ffmpeg};
use crate::support::nginx::Nginx;
use crate::support::process::{gst_launch, output};
use crate::support::{files_in, tool, wait_until};
use crate::{Plan, Report, inputs};

/// Every packager but the peers' own programs gets its samples in this way. `copies` of the input
/// are read at once, and `branch` says where each track goes from its queue.
fn demuxed(input: &Path, copies: usize, rest: &str, branch: impl Fn(String) -> String) -> Command {
    let mut description = rest.to_owned();
    for n in 0..copies {
        description += &format!(" filesrc location={} ! qtdemux name=d{n}", input.display());
        for kind in ["video", "audio"] {
            description += &format!(" d{n}.{kind}_0 ! queue ! {}", branch(format!("{kind}_{n}")));
        }
    }
    gst_launch(&description)
}

fn floor(input: &Path, copies: usize, out: &Path) -> Command {
    demuxed(input, copies, "", |track| {
        format!("filesink location={}/{track}", out.display())
    })
}

fn livedashsink(input: &Path, copies: usize, out: &Path) -> Command {
    livedashsink_with("", input, copies, out)
}

fn livedashsink_with(properties: &str, input: &Path, copies: usize, out: &Path) -> Command {
    let sink = format!(
        "livedashsink name=s dynamic=false {properties} location={}/live.mpd",
        out.display()
    );
    demuxed(input, copies, &sink, |track| format!("s.{track}"))
}

fn cmafmux(input: &Path, out: &Path) -> Command {
    let mut command = demuxed(input, 1, "", |track| {
        format!(
            "cmafmux fragment-duration=2000000000 ! filesink location={}/{track}",
            out.display()
        )
    });
    // A registry of its own, or each run would have to rewrite the shared one.
    command.env("GST_PLUGIN_PATH_1_0", tool("fmp4"));
    command.env(
        "GST_REGISTRY_1_0",
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("fmp4.bin"),
    );
    command
}

fn shaka_packager(input: &Path, out: &Path) -> Command {
    let mut command = media::shaka_packager();
    for kind in ["video", "audio"] {
        let (input, out) = (input.display(), out.join(kind));
        let (init, media) = (out.join("init.mp4"), out.join("$Number$.m4s"));
        let (init, media) = (init.display(), media.display());
        command.arg(format!(
            "in={input},stream={kind},init_segment={init},segment_template={media}"
        ));
    }
    command.args([
        "--segment_duration=2",
        "--generate_static_live_mpd",
        "--mpd_output",
    ]);
    command.arg(out.join("live.mpd"));
    command
}

fn size_of_folder(folder: &Path) -> u64 {
    let size = |name: &String| fs::metadata(folder.join(name)).unwrap().len();
    files_in(folder).iter().map(size).sum()
}

/// A job that stops early must not look cheap.
fn packaging(input: &Path, copies: usize, command: impl Fn(&Path) -> Command) -> Cost {
    let out = scratch();
    let cost = Cost::of(&command(out.path()));
    let wanted = fs::metadata(input).unwrap().len() * copies as u64;
    assert!(
        size_of_folder(out.path()) > wanted * 95 / 100,
        "{:?}",
        command(out.path())
    );
    cost
}

/// The same holds for a client that leaves out segments.
fn fetching(folder: &Path, command: impl Fn(&Nginx) -> Command) -> Cost {
    let nginx = Nginx::serving(folder);
    let cost = Cost::of(&command(&nginx));
    let mut segments = files_in(folder);
    segments.retain(|name| name.ends_with(".m4s"));
    wait_until("nginx has logged every segment", || {
        let log = nginx.log();
        let fetched: std::collections::HashSet<_> = log.iter().map(|a| &a.target[1..]).collect();
        segments.iter().all(|name| fetched.contains(name.as_str()))
    });
    cost
}

fn livedashsrc(nginx: &Nginx) -> Command {
    let url = nginx.url("live.mpd");
    gst_launch(&format!(
        "livedashsrc name=s location={url} s.video_0 ! fakesink s.audio_0 ! fakesink"
    ))
}

fn print(report: &Report, base: (&str, Cost), rows: &[(&str, Cost)]) {
    let cells = |(name, cost): &(&str, Cost)| {
        let ratio = cost.cpu / base.1.cpu;
        let figures = [
            format!("{:.3}", cost.cpu),
            format!("{ratio:.2}"),
            format!("{:.1}", cost.peak),
        ];
        [name.to_string()].into_iter().chain(figures).collect()
    };
    let ratio = format!("CPU ÷ {}", base.0);
    report.table(
        &["Program", "CPU s", &ratio, "Peak MiB"],
        rows.iter().map(cells),
    );
}

pub fn package(plan: &Plan, report: &mut Report) {
    let input = &inputs::reference(plan.input_seconds);
    let dash = "-c copy -f dash -seg_duration 2";
    let by_ffmpeg = |out: &Path| {
        ffmpeg(&format!(
            "-i {} {dash} {}/live.mpd",
            input.display(),
            out.display()
        ))
    };
    let [floor, ours, ffmpeg, cmafmux, shaka] = in_turn(
        plan.runs,
        [
            &|| packaging(input, 1, |out| floor(input, 1, out)),
            &|| packaging(input, 1, |out| livedashsink(input, 1, out)),
            &|| packaging(input, 1, by_ffmpeg),
            &|| packaging(input, 1, |out| cmafmux(input, out)),
            &|| packaging(input, 1, |out| shaka_packager(input, out)),
        ],
    );
    let rows = [
        ("The floor: `filesink`", floor),
        ("`livedashsink`", ours),
        ("FFmpeg", ffmpeg),
        ("`cmafmux`", cmafmux),
        ("Shaka Packager", shaka),
    ];
    print(report, ("floor", floor), &rows);
    report.at_most("CPU ÷ floor", ours.cpu / floor.cpu, 1.1);
    report.at_most("Peak MiB", ours.peak, 25.0);
}

pub fn ladder(plan: &Plan, report: &mut Report) {
    let input = &inputs::light(1000, plan.input_seconds);
    let [floor, ours] = in_turn(
        plan.runs.min(7),
        [&|| packaging(input, 8, |out| floor(input, 8, out)), &|| {
            packaging(input, 8, |out| livedashsink(input, 8, out))
        }],
    );
    print(
        report,
        ("floor", floor),
        &[("The floor", floor), ("`livedashsink`", ours)],
    );
    report.at_most("CPU ÷ floor", ours.cpu / floor.cpu, 1.15);
    report.at_most("Peak MiB", ours.peak, 45.0);
}

pub fn package_with_hls(plan: &Plan, report: &mut Report) {
    let input = &inputs::reference(plan.input_seconds);
    // The usual number of rounds leaves more noise than the difference that is looked for.
    let [floor, without, with] = in_turn(
        plan.runs * 5,
        [
            &|| packaging(input, 1, |out| floor(input, 1, out)),
            &|| packaging(input, 1, |out| livedashsink(input, 1, out)),
            &|| packaging(input, 1, |out| livedashsink_with("hls=true", input, 1, out)),
        ],
    );
    let rows = [
        ("The floor", floor),
        ("`hls=false`", without),
        ("`hls=true`", with),
    ];
    print(report, ("floor", floor), &rows);
    report.at_most("CPU with HLS ÷ without", with.cpu / without.cpu, 1.05);
}

pub fn encrypt(plan: &Plan, report: &mut Report) {
    let (input, key) = (&inputs::reference(plan.input_seconds), TestKey::new(1));
    let ours = |scheme: &str| {
        let properties = format!("encryption={scheme} keys={}", key.pair());
        packaging(input, 1, |out| {
            livedashsink_with(&properties, input, 1, out)
        })
    };
    let by_shaka = |out: &Path| {
        let mut command = shaka_packager(input, out);
        command.args(["--enable_raw_key_encryption", "--clear_lead=0"]);
        command.arg(format!(
            "--keys=key_id={}:key={}",
            key.kid.simple(),
            key.hex()
        ));
        command
    };
    let [floor, cenc, cbcs, shaka] = in_turn(
        plan.runs,
        [
            &|| packaging(input, 1, |out| floor(input, 1, out)),
            &|| ours("cenc"),
            &|| ours("cbcs"),
            &|| packaging(input, 1, by_shaka),
        ],
    );
    let rows = [
        ("The floor", floor),
        ("`livedashsink`, `cenc`", cenc),
        ("`livedashsink`, `cbcs`", cbcs),
        ("Shaka Packager, `cenc`", shaka),
    ];
    print(report, ("floor", floor), &rows);
    report.at_most("CPU of cenc ÷ Shaka Packager", cenc.cpu / shaka.cpu, 0.5);
    report.at_most("Peak MiB", cenc.peak, 32.0);
}

pub fn fetch(plan: &Plan, report: &mut Report) {
    let folder = scratch();
    let folder = folder.path();
    output(&mut livedashsink(
        &inputs::reference(plan.input_seconds),
        1,
        folder,
    ));
    let curl = |nginx: &Nginx| {
        let mut command = Command::new("curl");
        command.args(["--silent", "--fail", "--noproxy", "*"]);
        for name in files_in(folder) {
            command.args(["--output", "/dev/null", &nginx.url(&name)]);
        }
        command
    };
    let by_ffmpeg = |nginx: &Nginx| {
        ffmpeg(&format!(
            "-i {} -map 0 -c copy -f null -",
            nginx.url("live.mpd")
        ))
    };
    // It works only inside a bin that knows about streams.
    let dashdemux2 = |nginx: &Nginx| {
        let url = nginx.url("live.mpd");
        gst_launch(&format!(
            "urisourcebin name=s uri={url} s. ! fakesink async=false s. ! fakesink async=false"
        ))
    };
    let [curl, ours, ffmpeg, dashdemux2] = in_turn(
        plan.runs,
        [
            &|| fetching(folder, curl),
            &|| fetching(folder, livedashsrc),
            &|| fetching(folder, by_ffmpeg),
            &|| fetching(folder, dashdemux2),
        ],
    );
    let rows = [
        ("curl, which does not demux", curl),
        ("`livedashsrc`", ours),
        ("FFmpeg", ffmpeg),
        ("`dashdemux2`", dashdemux2),
    ];
    print(report, ("FFmpeg", ffmpeg), &rows);
    report.at_most("CPU ÷ FFmpeg", ours.cpu / ffmpeg.cpu, 0.5);
    report.at_most("Peak MiB", ours.peak, 40.0);
}

pub fn scaling(plan: &Plan, report: &mut Report) {
    let [short, long] = [1, 10].map(|factor| inputs::light(300, plan.input_seconds * factor));
    let [short_out, long_out] = [&short, &long].map(|input| {
        let out = scratch();
        output(&mut livedashsink(input, 1, out.path()));
        out
    });
    let sink =
        |input: &Path, copies| packaging(input, copies, |out| livedashsink(input, copies, out));
    let base = |input: &Path, copies| packaging(input, copies, |out| floor(input, copies, out));
    let [
        sink1,
        sink_long,
        sink_wide,
        floor1,
        floor_long,
        floor_wide,
        source1,
        source_long,
    ] = in_turn(
        plan.runs.min(3),
        [
            &|| sink(&short, 1),
            &|| sink(&long, 1),
            &|| sink(&short, 10),
            &|| base(&short, 1),
            &|| base(&long, 1),
            &|| base(&short, 10),
            &|| fetching(short_out.path(), livedashsrc),
            &|| fetching(long_out.path(), livedashsrc),
        ],
    );
    let cell = |cost: Cost| format!("{:.2} s, {:.1} MiB", cost.cpu, cost.peak);
    report.table(
        &[
            "Program",
            "Once",
            "Ten times the duration",
            "Ten times the tracks",
        ],
        [
            vec![
                "The floor".into(),
                cell(floor1),
                cell(floor_long),
                cell(floor_wide),
            ],
            vec![
                "`livedashsink`".into(),
                cell(sink1),
                cell(sink_long),
                cell(sink_wide),
            ],
            vec![
                "`livedashsrc`".into(),
                cell(source1),
                cell(source_long),
                String::new(),
            ],
        ],
    );
    // Linear, with a fifth allowed for noise.
    report.at_most(
        "Sink: CPU factor for the duration",
        sink_long.cpu / sink1.cpu,
        12.0,
    );
    report.at_most(
        "Sink: CPU factor for the tracks",
        sink_wide.cpu / sink1.cpu,
        12.0,
    );
    report.at_most(
        "Source: CPU factor for the duration",
        source_long.cpu / source1.cpu,
        12.0,
    );
    // qtdemux holds an index of the whole input, which grows in the floor as well.
    let growth = (sink_long.peak - sink1.peak) - (floor_long.peak - floor1.peak);
    report.at_most(
        "Sink: MiB more for the duration, beyond the floor's",
        growth,
        2.0,
    );
    report.at_most(
        "Source: MiB more for the duration",
        source_long.peak - source1.peak,
        2.0,
    );
}
