//! Text in several languages.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text {
    pub lang: Option<String>,
    pub text: String,
}

impl Text {
    /// The text for a reader of these languages, the first of which is the best.
    ///
    /// For each language an exact match comes before one of another region. With no match it is
    /// the text that names no language, or else the first.
    pub fn best<'a>(texts: &'a [Self], languages: &[String]) -> Option<&'a Self> {
        let tags: Vec<_> = texts.iter().map(|it| it.lang.as_deref().map(tag)).collect();
        let find = |matches: &dyn Fn(&str) -> bool| {
            tags.iter()
                .position(|tag| tag.as_deref().is_some_and(matches))
        };
        let matched = languages.iter().map(|it| tag(it)).find_map(|wanted| {
            find(&|tag| tag == wanted).or_else(|| find(&|tag| primary(tag) == primary(&wanted)))
        });
        texts.get(
            matched
                .or_else(|| tags.iter().position(Option::is_none))
                .unwrap_or(0),
        )
    }
}

/// Brings locale names such as `pt_BR.UTF-8` and tags such as `pt-BR` to one form.
fn tag(language: &str) -> String {
    let name = language.split(['.', '@']).next().unwrap_or_default();
    name.trim().to_ascii_lowercase().replace('_', "-")
}

fn primary(tag: &str) -> &str {
    tag.split('-').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_text_follows_the_order_of_the_languages() {
        let texts = [Some("de"), Some("pt-PT"), Some("pt-BR"), None].map(|lang| Text {
            lang: lang.map(str::to_owned),
            text: String::new(),
        });
        for (languages, expected) in [
            ("pt_BR.UTF-8", 2),
            ("fr pt de", 1),
            ("DE-at pt-PT", 0),
            ("fr", 3),
        ] {
            let languages: Vec<_> = languages.split(' ').map(str::to_owned).collect();
            assert_eq!(Text::best(&texts, &languages), Some(&texts[expected]));
        }
        assert_eq!(Text::best(&texts[..3], &[]), Some(&texts[0]));
    }
}
