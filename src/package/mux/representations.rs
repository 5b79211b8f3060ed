//! Which Representations and AdaptationSets the tracks of a new Period make.

use std::collections::{BTreeMap, BTreeSet};

use super::carried::CarriedTrack;
use super::keyring::Keyring;
use super::sampler::Sampler;
use super::{bandwidth, captions};
use crate::media::MediaKind;
use crate::package::config::{ChunkAccess, Config, Delivery};
use crate::package::input::InputTrack;
use crate::package::state::{
    Picture, PresentationState, Representation, SegmentList, Sound, Template,
};
use crate::time::Nanos;

/// A Representation that has no init segment yet, with its tracks.
pub(super) struct Entry {
    pub representation: Representation,
    pub tracks: Vec<CarriedTrack>,
}

/// Those of a Period with this template.
pub(super) fn representations(
    inputs: &[(&InputTrack, &Sampler)],
    state: &mut PresentationState,
    (config, keyring): (&Config, &Keyring),
    template: Template,
) -> Vec<Entry> {
    let duration = template.duration.nanos();
    let offset = config.live_chunk().filter(|_| !template.timeline);
    let offset = offset.map(|chunk| match config.chunk_access {
        ChunkAccess::Held => duration,
        _ => (duration - chunk).max(Nanos::ZERO),
    });
    let mut entries = Vec::new();
    let mut multiplexes: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    // The KIDs among the tracks that would share a set.
    let mut kids = BTreeMap::<String, Vec<_>>::new();
    for &(input, sampler) in inputs {
        let previous = state.periods.iter().rev().flat_map(|p| &p.representations);
        let before = previous
            .take(inputs.len() * 2)
            .find(|r| r.id == input.config.id);
        let estimate = match config.is_locked() {
            true => bandwidth::nominal(input.tagged_bitrate, &sampler.track().format),
            false => bandwidth::estimate(input, duration, config.chunk_duration, before),
        };
        let mut representation = single(input, sampler, estimate, config);
        let key = keyring.of(input.id);
        representation.protection = key.map(|it| it.signalling.clone());
        let (set, kid) = (
            set_key(input, &representation),
            key.map(|it| it.signalling.kid),
        );
        let kids = kids.entry(set.clone()).or_default();
        let branch = kids.iter().take_while(|&&it| it != kid).count();
        kids.extend((branch == kids.len()).then_some(kid));
        representation.set = state.set_id(set, branch);
        representation.availability_time_offset = offset.filter(|_| !input.is_sparse());
        if let Some(name) = input
            .config
            .multiplex
            .as_ref()
            .filter(|_| !input.is_sparse())
        {
            multiplexes.entry(name).or_default().push(entries.len());
        }
        entries.push(Entry {
            representation,
            tracks: vec![CarriedTrack {
                input: input.id,
                track: sampler.track_with(key.map(|it| it.protection.clone())),
                key: key.map(|it| it.key.clone()),
                preroll: sampler.preroll(),
            }],
        });
    }
    for (name, slots) in multiplexes {
        let mut parts: Vec<_> = slots.iter().filter_map(|&slot| entries.get(slot)).collect();
        parts.sort_by_key(|part| part.representation.content);
        let entry = multiplex(name, &parts, state);
        entries.extend(entry);
    }
    entries
}

fn single(input: &InputTrack, sampler: &Sampler, estimate: u64, config: &Config) -> Representation {
    let (hls, is_locked) = (config.hls, config.is_locked());
    let track = sampler.track();
    let format = &track.format;
    let owned = |(scheme, value): (&str, String)| (scheme.to_owned(), value);
    // Captions come and go, so twins would not detect the same.
    let none = BTreeSet::new();
    let detected = if is_locked {
        &none
    } else {
        input.repair.captions()
    };
    let stated = input.config.bitrate.map(|rate| rate.min(u32::MAX.into()));
    Representation {
        id: input.config.id.clone(),
        set: 0,
        content: input.kind,
        components: Vec::new(),
        delivery: input.config.delivery,
        language: track.language.clone(),
        role: input.config.role.clone(),
        codecs: format.codec_string(),
        picture: format.video().map(|video| Picture {
            width: video.width,
            height: video.height,
            frame_rate: video.frame_rate,
            pixel_aspect: video.pixel_aspect,
            colour: format.colour_descriptors().into_iter().map(owned).collect(),
        }),
        sound: format.audio().map(|audio| Sound {
            rate: audio.rate,
            channels: format.channel_configuration().map(owned),
            channel_count: hls.then_some(audio.channels),
        }),
        start_with_sap: sampler.start_with_sap(),
        captions: captions::descriptors(&input.config, detected),
        protection: None,
        timescale: track.timescale,
        init: String::new(),
        bandwidth: stated.unwrap_or(estimate),
        peak: (stated.is_none() && !is_locked).then_some(0),
        availability_time_offset: None,
        last_number: None,
        segments: SegmentList::new(hls),
    }
}

/// Tracks share a set if a player can switch between them unnoticed, or if the user says so.
fn set_key(input: &InputTrack, rep: &Representation) -> String {
    let content = rep.content;
    if let Some(name) = &input.config.adaptation_set {
        return format!("{content:?} named {name}");
    }
    let codec = rep.codecs.split('.').next().unwrap_or_default();
    let colour = rep.picture.as_ref().map(|picture| &picture.colour);
    let sound = rep
        .sound
        .as_ref()
        .map(|sound| (sound.rate, &sound.channels));
    // Two subtitle tracks are never renditions of one another.
    let text = (content == MediaKind::Text).then_some(&rep.id);
    let key = (
        content,
        codec,
        &rep.language,
        &rep.role,
        colour,
        sound,
        text,
    );
    serde_json::to_string(&key).unwrap_or_default()
}

fn multiplex(name: &str, parts: &[&Entry], state: &mut PresentationState) -> Option<Entry> {
    let reps = || parts.iter().map(|part| &part.representation);
    let first = reps().next()?;
    let codecs: Vec<_> = reps().map(|rep| rep.codecs.as_str()).collect();
    let tracks = parts.iter().flat_map(|part| part.tracks.iter().cloned());
    let tracks = tracks.zip(1..).map(|(mut carried, id)| {
        carried.track.id = id;
        carried
    });
    let on_air = reps().any(|rep| rep.delivery != Delivery::Unicast);
    let representation = Representation {
        id: name.to_owned(),
        set: state.set_id(format!("multiplex {name}"), 0),
        components: reps().map(|rep| rep.id.clone()).collect(),
        delivery: if on_air {
            Delivery::Broadcast
        } else {
            Delivery::Unicast
        },
        language: None,
        role: None,
        codecs: codecs.join(","),
        sound: reps().find_map(|rep| rep.sound.clone()),
        bandwidth: reps()
            .map(|rep| rep.bandwidth)
            .sum::<u64>()
            .min(u32::MAX.into()),
        peak: (!state.is_locked).then_some(0),
        availability_time_offset: None,
        segments: SegmentList::default(),
        ..first.clone()
    };
    Some(Entry {
        representation,
        tracks: tracks.collect(),
    })
}
