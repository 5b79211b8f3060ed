//! Declares the captions inside a video track, as SCTE 214-1 has it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Error, TrackConfig, is_language};
use crate::mp4::codec::captions::Channel;

const CEA_608: &str = "urn:scte:dash:cc:cea-608:2015";
const CEA_708: &str = "urn:scte:dash:cc:cea-708:2015";

/// The channels and languages of the `captions` property, if it is set.
pub(super) fn stated(config: &TrackConfig) -> Result<Option<BTreeMap<Channel, &str>>, Error> {
    let Some(text) = &config.captions else {
        return Ok(None);
    };
    let items = text.split([';', ',']).map(str::trim);
    let items = items.filter(|item| !item.is_empty() && !item.eq_ignore_ascii_case("none"));
    let channels =
        items.map(|item| {
            let (name, language) = item
                .split_once('=')
                .unwrap_or((item, default_language(config)));
            let channel = name
                .trim()
                .parse()
                .ok()
                .filter(|_| is_language(language.trim()));
            channel.map(|channel| (channel, language.trim())).ok_or_else(|| {
            Error::Config(format!(
                "captions of {}: {item:?} is refused; give CC1 to CC4 or SERVICE1 to SERVICE63 \
                 with a language, as in \"CC1=eng;CC3=spa\", or \"none\"",
                config.id
            ))
        })
        });
    channels.collect::<Result<_, _>>().map(Some)
}

fn default_language(config: &TrackConfig) -> &str {
    config.language.as_deref().unwrap_or("und")
}

/// The scheme and value of each `Accessibility` descriptor.
pub(super) fn descriptors(
    config: &TrackConfig,
    detected: &BTreeSet<Channel>,
) -> Vec<(String, String)> {
    let with_language = |&channel| (channel, default_language(config));
    let stated = stated(config).ok().flatten();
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
