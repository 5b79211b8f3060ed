//! Whether two language tags name one language.

use isolang::Language;

/// The codes of ISO 639-2/B that differ from those of ISO 639-2/T and 639-3.
const BIBLIOGRAPHIC: &str = "alb:sq arm:hy baq:eu bur:my chi:zh cze:cs dut:nl fre:fr geo:ka ger:de \
    gre:el ice:is mac:mk mao:mi may:ms per:fa rum:ro slo:sk tib:bo wel:cy";

/// A tag in the shortest spelling of its language, and without its region or script.
pub fn language_of(tag: &str) -> String {
    let code = tag
        .trim()
        .split(['-', '_'])
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let mut pairs = BIBLIOGRAPHIC.split(' ').filter_map(|it| it.split_once(':'));
    let short = Language::from_639_3(&code).and_then(|it| it.to_639_1());
    let short = short.or_else(|| Some(pairs.find(|it| it.0 == code)?.1));
    short.map_or(code, str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_language_is_the_same() {
        for (tag, language) in [
            ("eng", "en"),
            ("EN-gb", "en"),
            ("deu", "de"),
            ("ger", "de"),
            ("pt_BR", "pt"),
            ("gre", "el"),
            ("qaa", "qaa"),
        ] {
            assert_eq!(language_of(tag), language);
        }
        for (code, short) in BIBLIOGRAPHIC.split(' ').filter_map(|it| it.split_once(':')) {
            assert!(
                language_of(code) == short && Language::from_639_1(short).is_some(),
                "{code}"
            );
        }
    }
}
