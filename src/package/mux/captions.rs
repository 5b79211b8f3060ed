//! Declares the captions inside a video track, as SCTE 214-1 has it.

use std::collections::BTreeSet;

use crate::media::codec::captions::Channel;
use crate::package::config::TrackConfig;

const CEA_608: &str = "urn:scte:dash:cc:cea-608:2015";
const CEA_708: &str = "urn:scte:dash:cc:cea-708:2015";

/// The scheme and value of each `Accessibility` descriptor.
pub(super) fn descriptors(
    config: &TrackConfig,
    detected: &BTreeSet<Channel>,
) -> Vec<(String, String)> {
    let with_language = |&channel| (channel, config.caption_language());
    let stated = config.stated_captions().ok().flatten();
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for (channel, language) in
        stated.unwrap_or_else(|| detected.iter().map(with_language).collect())
    {
        match channel {
            Channel::Cea608(_) => old.push(format!("{channel}={language}")),
            Channel::Cea708(number) => new.push(format!("{number}=lang:{language}")),
        }
    }
    let used = [(CEA_608, old), (CEA_708, new)]
        .into_iter()
        .filter(|it| !it.1.is_empty());
    used.map(|(scheme, items)| (scheme.to_owned(), items.join(";")))
        .collect()
}

/// The channels and languages that such descriptors declare.
pub fn caption_channels(descriptors: &[(String, String)]) -> impl Iterator<Item = (Channel, &str)> {
    let items = descriptors.iter().flat_map(|it| it.1.split(';'));
    items.filter_map(|item| match item.split_once("=lang:") {
        Some((number, language)) => Some((Channel::Cea708(number.parse().ok()?), language)),
        None => (item.split_once('=')).and_then(|it| Some((it.0.parse().ok()?, it.1))),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn track(captions: Option<&str>) -> TrackConfig {
        TrackConfig {
            id: "v".to_owned(),
            language: Some("fr".to_owned()),
            captions: captions.map(str::to_owned),
            ..TrackConfig::default()
        }
    }

    #[test]
    fn the_property_takes_the_place_of_what_is_detected() {
        let values = |captions| {
            let found = descriptors(&track(captions), &[Channel::Cea608(2)].into());
            Vec::from_iter(found.into_iter().map(|(_, value)| value))
        };
        assert_eq!(values(None), ["CC2=fr"]);
        assert_eq!(values(Some("none")), [""; 0]);
        let stated = Some(" cc3 = spa; SERVICE2=de,CC1=eng;");
        assert_eq!(values(stated), ["CC1=eng;CC3=spa", "2=lang:de"]);
    }

    #[test]
    fn an_unknown_channel_or_a_bad_language_is_refused_by_name() {
        for item in ["CC5=eng", "SERVICE0=eng", "CC1=<x>", "eng", "CC1="] {
            let error = track(Some(item)).validate().unwrap_err().to_string();
            assert!(error.contains(&format!("{item:?}")), "{error}");
        }
    }
}
