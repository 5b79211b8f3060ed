//! The multivariant playlist: which Representations a player may combine.

use super::listing::{self, Row};
use crate::hls::{MediaType, MultivariantPlaylist, Rendition, Variant};
use crate::media::MediaKind;
use crate::package::mux::{bitrate, caption_channels};
use crate::package::state::{PresentationState, Representation, Segment};
use crate::time::Nanos;

const TRANSFER: &str = "urn:mpeg:mpegB:cicp:TransferCharacteristics";
const SUBTITLES: &str = "subtitles";
const CAPTIONS: &str = "captions";

/// A Representation, over all the rows that count.
struct Stream<'a> {
    rep: &'a Representation,
    uri: String,
    codecs: Vec<&'a str>,
    /// The peak and the average.
    rates: (u64, u64),
    key_rates: (u64, u64),
}

/// `rows` are the listed ones. Viewers who join a live stream get what its last row has.
pub fn build(state: &PresentationState, rows: &[Row], ended: bool) -> MultivariantPlaylist {
    let present = if ended {
        rows
    } else {
        listing::tail(rows, Nanos::ZERO)
    };
    let mut periods = Vec::from_iter(present.iter().map(|it| it.period));
    periods.dedup_by_key(|it| it.id);
    let reps = listing::renditions(periods.into_iter());
    let streams = Vec::from_iter(reps.iter().map(|it| Stream::new(state, it, rows, ended)));
    let of = |kind| Vec::from_iter(streams.iter().filter(|it| it.rep.content == kind));
    let (videos, texts) = (main_videos(of(MediaKind::Video)), of(MediaKind::Text));
    let groups = audio_groups(&of(MediaKind::Audio));

    let mut shared = renditions(MediaType::Subtitles, SUBTITLES, &texts);
    shared.extend(captions(&videos));
    let mut playlist = MultivariantPlaylist {
        version: 6 + u64::from(shared.iter().any(|it| it.instream_id.is_some())),
        independent_segments: videos.iter().all(|it| it.rep.start_with_sap <= 2),
        session_keys: unique(
            (reps.iter().flat_map(|it| &it.protection))
                .flat_map(|it| &it.systems)
                .flat_map(|it| it.hls_session_keys.iter().cloned()),
        ),
        ..MultivariantPlaylist::default()
    };
    for (name, members) in groups.iter().flatten() {
        if !videos.is_empty() || members.len() > 1 {
            (playlist.renditions).extend(renditions(MediaType::Audio, name, members));
        }
    }
    playlist.renditions.extend(shared);
    let has_hdr = videos.iter().any(|it| video_range(it.rep) != "SDR");
    let silence = groups.is_empty().then(Vec::new);
    for ladder in groups.iter().chain(&silence) {
        // The two ladders climb together.
        let count = videos.len().max(ladder.len());
        for step in 0..count {
            let video = videos.get(step * videos.len() / count).copied();
            let audio = ladder.get(step * ladder.len() / count);
            let variant = variant(video, audio, &texts, &playlist.renditions, has_hdr);
            playlist.variants.extend(variant);
        }
    }
    for video in videos.iter().filter(|it| it.key_rates.0 > 0) {
        playlist.i_frame_variants.push(Variant {
            uri: listing::i_frame_path(state, video.rep).unwrap_or_default(),
            bandwidth: video.key_rates.0,
            average_bandwidth: Some(video.key_rates.1).filter(|&it| it > 0),
            codecs: Some(video.codecs.join(",")),
            frame_rate: None,
            ..picture(video.rep, has_hdr)
        });
    }
    playlist
}

impl<'a> Stream<'a> {
    fn new(
        state: &PresentationState,
        rep: &'a Representation,
        rows: &[Row<'a>],
        ended: bool,
    ) -> Self {
        let own = rows.iter().filter_map(|row| {
            let rep = row.period.representation(&rep.id)?;
            Some((row, rep, rep.segments.get(row.number)?))
        });
        // The peak is that of the segments which last at least half of the target (4.1).
        let rates = |bytes: fn(&Segment) -> u64| {
            let (mut peak, mut sum, mut length) = (0, 0u64, Nanos::ZERO);
            for (row, rep, segment) in own.clone().filter(|it| !it.2.gap) {
                let duration = segment.times(rep.timescale).1;
                let least = row.period.segment_duration.nanos() / 2;
                peak = peak.max(bitrate(bytes(segment), duration.max(least)));
                (sum, length) = (sum.saturating_add(bytes(segment)), length + duration);
            }
            (peak, bitrate(sum, length).min(peak))
        };
        let (peak, average) = rates(|it| it.bytes);
        let stated = rep.bandwidth * u64::from(!ended || rep.peak.is_none());
        // Twins have measured different segments.
        let (rates, key_rates) = match state.is_locked {
            true => ((stated, 0), (stated, 0)),
            false => ((peak.max(stated).max(1), average), rates(|it| it.key_bytes)),
        };
        let all = own.clone().map(|it| it.1).chain([rep]);
        Self {
            rep,
            uri: listing::playlist_path(state, rep),
            codecs: unique(all.filter_map(|it| codec(&it.codecs))),
            rates,
            key_rates,
        }
    }
}

fn unique<T: PartialEq>(all: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut found = Vec::new();
    for item in all {
        if !found.contains(&item) {
            found.push(item);
        }
    }
    found
}

/// As Apple spells it. WebVTT files need no mention.
fn codec(dash: &str) -> Option<&str> {
    match dash {
        "wvtt" => None,
        "stpp" => Some("stpp.ttml.im1t"),
        "flac" => Some("fLaC"),
        other => Some(other),
    }
}

fn is_main(rep: &Representation) -> bool {
    rep.role.as_ref().is_none_or(|role| role == "main")
}

/// Players switch between variants by themselves, so a video with other content is none.
fn main_videos<'a, 'b>(mut all: Vec<&'b Stream<'a>>) -> Vec<&'b Stream<'a>> {
    let content = |it: &Stream<'a>| it.rep.role.as_ref().filter(|_| !is_main(it.rep));
    let main = all.iter().map(|it| content(it)).min_by_key(Option::is_some);
    all.retain(|it| Some(content(it)) == main);
    all.sort_by_key(|it| it.rep.bandwidth);
    all
}

/// A name, and one stream for each language and role.
type Group<'a, 'b> = (String, Vec<&'b Stream<'a>>);

/// A ladder of groups for each codec and count of channels. Every group has every language and
/// role, if need be in another codec, since all must have the same members (4.4.6.1.1).
fn audio_groups<'a, 'b>(all: &[&'b Stream<'a>]) -> Vec<Vec<Group<'a, 'b>>> {
    let coding = |it: &Stream<'a>| {
        let channels = it.rep.sound.as_ref().and_then(|it| it.channel_count);
        (it.rep.codecs.split('.').next(), channels)
    };
    // AdaptationSets that the user has kept apart differ in their content, too.
    let content = |it: &Stream<'a>| {
        let label = |it: &Stream<'a>| (&it.rep.language, &it.rep.role);
        let alike = all
            .iter()
            .filter(|other| (label(other), coding(other)) == (label(it), coding(it)));
        let sets = unique(alike.map(|it| it.rep.set));
        (label(it), sets.iter().position(|&set| set == it.rep.set))
    };
    let contents = unique(all.iter().map(|it| content(it)));
    let (mut ladders, mut seen) = (Vec::new(), Vec::new());
    for wanted in unique(all.iter().map(|it| coding(it))) {
        let rungs = Vec::from_iter(contents.iter().map(|own| {
            let mut rungs = Vec::from_iter(all.iter().copied().filter(|it| content(it) == *own));
            let best = rungs.iter().map(|it| coding(it));
            let best = best.min_by_key(|it| (*it != wanted, it.0 != wanted.0));
            rungs.retain(|it| Some(coding(it)) == best);
            rungs.sort_by_key(|it| it.rep.bandwidth);
            rungs
        }));
        let mut ladder = Vec::new();
        for step in 0..rungs.iter().map(Vec::len).max().unwrap_or(0) {
            let members = rungs.iter().filter_map(|it| it.get(step).or(it.last()));
            let members = Vec::from_iter(members.copied());
            let ids = Vec::from_iter(members.iter().map(|it| &it.rep.id));
            if !seen.contains(&ids) {
                ladder.push((format!("audio-{}", seen.len()), members));
                seen.push(ids);
            }
        }
        ladders.extend((!ladder.is_empty()).then_some(ladder));
    }
    ladders
}

fn default_of<'a, 'b>(members: &[&'b Stream<'a>]) -> Option<&'b Stream<'a>> {
    let rank = |it: &&&Stream| (it.rep.role.as_deref() != Some("main"), !is_main(it.rep));
    members.iter().min_by_key(rank).copied()
}

fn renditions(media_type: MediaType, group: &str, members: &[&Stream]) -> Vec<Rendition> {
    let default = default_of(members).filter(|_| media_type == MediaType::Audio);
    let mut all = Vec::<Rendition>::new();
    for Stream { rep, uri, .. } in members {
        let role = rep
            .role
            .as_deref()
            .filter(|it| !["main", "subtitle"].contains(it));
        let words = Vec::from_iter(rep.language.as_deref().into_iter().chain(role));
        let plain = match words.is_empty() {
            true => media_type.name().to_lowercase(),
            false => words.join(" "),
        };
        let names = (1..=members.len()).map(|count| match count {
            1 => plain.clone(),
            _ => format!("{plain} {count}"),
        });
        let name = { names }.find(|name| all.iter().all(|it| it.name != *name));
        let mut new = Rendition {
            media_type,
            group: group.to_owned(),
            name: name.unwrap_or_else(|| rep.id.clone()),
            language: rep.language.clone(),
            default: default.is_some_and(|it| it.rep.id == rep.id),
            forced: media_type == MediaType::Subtitles && role == Some("forced-subtitle"),
            characteristics: role.and_then(characteristic).map(str::to_owned),
            channels: (rep.sound.as_ref()).and_then(|it| Some(it.channel_count?.to_string())),
            uri: Some(uri.clone()),
            ..Rendition::default()
        };
        // A player that chooses by itself must find only one that fits.
        let key = |it: &Rendition| (it.language.clone(), it.forced, it.characteristics.clone());
        let is_first = all.iter().all(|it| !it.autoselect || key(it) != key(&new));
        let is_ordinary = role.is_none() || new.forced || new.characteristics.is_some();
        new.autoselect = new.default || is_first && is_ordinary;
        all.push(new);
    }
    all
}

fn characteristic(role: &str) -> Option<&'static str> {
    match role {
        "description" => Some("public.accessibility.describes-video"),
        "caption" => Some(
            "public.accessibility.transcribes-spoken-dialog,\
             public.accessibility.describes-music-and-sound",
        ),
        "easyreader" => Some("public.easy-to-read"),
        _ => None,
    }
}

fn captions(videos: &[&Stream]) -> impl Iterator<Item = Rendition> {
    let mut all = Vec::from_iter(
        videos
            .iter()
            .flat_map(|it| caption_channels(&it.rep.captions)),
    );
    all.sort();
    all.dedup_by_key(|it| it.0);
    all.into_iter().map(|(channel, language)| Rendition {
        media_type: MediaType::ClosedCaptions,
        group: CAPTIONS.to_owned(),
        name: channel.to_string(),
        language: Some(language.to_owned()).filter(|it| it != "und"),
        instream_id: Some(channel.to_string()),
        ..Rendition::default()
    })
}

fn video_range(rep: &Representation) -> &'static str {
    let mut colour = rep.picture.iter().flat_map(|it| &it.colour);
    match colour.find(|it| it.0 == TRANSFER).map(|it| it.1.as_str()) {
        Some("16") => "PQ",
        Some("18") => "HLG",
        _ => "SDR",
    }
}

fn picture(rep: &Representation, has_hdr: bool) -> Variant {
    let picture = rep.picture.as_ref();
    let rate = picture.and_then(|it| it.frame_rate);
    let rate = rate.map(|(frames, seconds)| (u64::from(frames), u64::from(seconds.max(1))));
    Variant {
        resolution: picture.map(|it| (it.width, it.height)),
        frame_rate: rate.map(|(frames, seconds)| (frames * 1000 + seconds / 2) / seconds),
        video_range: has_hdr.then(|| video_range(rep).to_owned()),
        ..Variant::default()
    }
}

/// Without video, the variant is its group's default audio.
fn variant(
    video: Option<&Stream>,
    audio: Option<&Group>,
    texts: &[&Stream],
    renditions: &[Rendition],
    has_hdr: bool,
) -> Option<Variant> {
    let sounds = audio.map_or(&[][..], |it| &it.1);
    let leader = video.or(default_of(sounds))?;
    let kinds = [video.as_slice(), sounds, texts];
    let sum = |rate: fn(&&Stream) -> u64| {
        let highest = kinds.iter().filter_map(|it| it.iter().map(rate).max());
        highest.fold(0, u64::saturating_add)
    };
    let codecs = kinds.iter().copied().flatten().flat_map(|it| &it.codecs);
    let names = [audio.map_or("", |it| &it.0), SUBTITLES, CAPTIONS];
    let groups = renditions.iter().filter(|it| names.contains(&&*it.group));
    Some(Variant {
        uri: leader.uri.clone(),
        bandwidth: sum(|it| it.rates.0),
        average_bandwidth: Some(sum(|it| it.rates.1)).filter(|&it| it > 0),
        codecs: Some(unique(codecs.copied()).join(",")),
        groups: unique(groups.map(|it| (it.media_type, it.group.clone()))),
        ..picture(leader.rep, has_hdr)
    })
}

/// Whether players lose nothing by getting `old` in place of `new`.
pub fn is_close(old: &MultivariantPlaylist, new: &MultivariantPlaylist) -> bool {
    let mut adjusted = new.clone();
    let olds = old.variants.iter().chain(&old.i_frame_variants);
    let news = (adjusted.variants.iter_mut()).chain(&mut adjusted.i_frame_variants);
    for (old, new) in olds.zip(news) {
        if new.bandwidth <= old.bandwidth.saturating_add(old.bandwidth / 4) {
            (new.bandwidth, new.average_bandwidth) = (old.bandwidth, old.average_bandwidth);
        }
    }
    adjusted == *old
}
