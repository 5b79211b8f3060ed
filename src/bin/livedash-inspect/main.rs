//! `livedash-inspect`: explains a local file of any format that the plugin reads.

mod lint;
mod media;
mod mpd;
mod notification;
mod playlist;
mod protection;
mod report;
mod segment;
mod service;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::SystemTime;

use bytes::Bytes;
use clap::Parser;
use gstlivedash::announce::{Announcement, Areas};
use gstlivedash::time::WallTime;
use gstlivedash::{hls, mp4, xml};
use report::Record;
use url::Url;

const MAX_FILE_BYTES: u64 = 1 << 30;

type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

/// Explains a local MPD, HLS playlist, init or media segment, moov description, USD, service
/// announcement or notification. It never opens a network connection.
#[derive(Parser)]
#[command(name = "livedash-inspect", version)]
struct Options {
    /// The file to explain, or - for standard input
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The time to take as now, such as 2026-03-01T12:00:00Z
    #[arg(long, value_name = "TIME", value_parser = WallTime::parse)]
    at: Option<WallTime>,
    /// The URL that the file came from, for resolving the URLs in it
    #[arg(long, value_name = "URL")]
    base: Option<Url>,
    /// A media segment's init segment, for times in seconds
    #[arg(long, value_name = "FILE")]
    init: Option<PathBuf>,
    /// An earlier version of an HLS media playlist, to check the update against
    #[arg(long, value_name = "FILE")]
    earlier: Option<PathBuf>,
    /// For a USD or an announcement: tell which way this segment's URL would go
    #[arg(long, value_name = "URL")]
    url: Option<Url>,
    /// For a USD or an announcement: where the receiver is, such as 101,102
    #[arg(long, value_name = "SAIS")]
    service_areas: Option<Areas>,
}

/// What a file is read against.
struct Context {
    now: WallTime,
    url: Url,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let failure = match explain(&options) {
        Ok(report) => print(&report, options.json)
            .err()
            // A reader such as `head` may have seen enough.
            .filter(|error| error.kind() != io::ErrorKind::BrokenPipe)
            .map(|error| format!("cannot write the report: {error}")),
        Err(cause) => Some(format!("{}: {cause}", options.file.display())),
    };
    failure.map_or(ExitCode::SUCCESS, |failure| {
        writeln!(
            io::stderr(),
            "livedash-inspect: {}",
            report::printable(&failure)
        )
        .ok();
        ExitCode::FAILURE
    })
}

fn print(report: &Record, json: bool) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    if json {
        serde_json::to_writer_pretty(&mut out, report)?;
        writeln!(out)?;
    } else {
        report.write_text(&mut out)?;
    }
    out.flush()
}

fn explain(options: &Options) -> Result<Record> {
    let data = read(&options.file)?;
    let context = Context {
        now: options.at.unwrap_or_else(|| SystemTime::now().into()),
        url: match &options.base {
            Some(url) => url.clone(),
            None => Url::from_file_path(std::path::absolute(&options.file)?)
                .map_err(|()| "this path has no URL; give --base")?,
        },
    };
    if mp4::is_mp4(&data) {
        return segment::explain(&data, read_init(options.init.as_deref())?, &context);
    }
    if hls::is_playlist(&data) {
        let earlier = options.earlier.as_deref().map(read_earlier).transpose()?;
        return playlist::explain(&data, earlier, &context);
    }
    match xml::root_name(&data).as_deref() {
        Some("MPD") => mpd::explain(&data, &context),
        Some("NotificationMessage") => notification::explain(&data, &context),
        _ if Announcement::is_announcement(&data) => {
            let areas = options.service_areas.clone().unwrap_or_default();
            service::explain(&data, options.url.as_ref(), &areas, &context)
        }
        _ => Err(unknown(&data).into()),
    }
}

fn read(path: &Path) -> Result<Bytes> {
    let input: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        Some(text) if text.contains("://") && !path.exists() => {
            return Err(
                "only local files are read; download it, and give its URL as --base".into(),
            );
        }
        _ => Box::new(File::open(path)?),
    };
    let mut data = Vec::new();
    if input.take(MAX_FILE_BYTES + 1).read_to_end(&mut data)? as u64 > MAX_FILE_BYTES {
        return Err("the file is larger than the limit of 1 GiB".into());
    }
    Ok(data.into())
}

fn read_init(path: Option<&Path>) -> Result<mp4::Init> {
    let Some(path) = path else {
        return Ok(mp4::Init::default());
    };
    let init = read(path).and_then(|data| Ok(mp4::read_init(&data)?));
    init.map_err(|cause| format!("--init {}: {cause}", path.display()).into())
}

fn read_earlier(path: &Path) -> Result<hls::Playlist> {
    let parse = |data: Bytes| Ok(hls::Playlist::parse(&data, &mut xml::Warnings::default())?);
    (read(path).and_then(parse))
        .map_err(|cause| format!("--earlier {}: {cause}", path.display()).into())
}

/// Why a file is none of those that can be explained.
fn unknown(data: &[u8]) -> String {
    const KNOWN: &str = "an MPD, a playlist, MP4, a USD, a service announcement or a notification";
    let start = data.trim_ascii_start();
    match xml::parse(data, &mut xml::Warnings::default()) {
        _ if start.is_empty() => "the file is empty".into(),
        Ok(root) => xml::Error::new(
            root.position,
            format!("the root is <{}>, so this is not {KNOWN}", root.local()),
        )
        .to_string(),
        Err(error) if start.starts_with(b"<") || xml::root_name(data).is_some() => {
            error.to_string()
        }
        Err(_) => format!(
            "this is not {KNOWN}: it starts with \"{}\"",
            start.get(..16).unwrap_or(start).escape_ascii()
        ),
    }
}
