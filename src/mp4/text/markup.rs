//! Plain text and Pango markup as the text of a WebVTT cue.

/// Text stays text. Of Pango's tags, those for bold, italics and underlining carry over.
pub fn to_web_vtt(text: &str, pango: bool) -> String {
    let mut out = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let mut used = first.len_utf8();
        if pango && let Some(tag) = enclosed(rest, '<', '>') {
            used = tag.len() + 2;
            if matches!(tag.trim_start_matches('/'), "b" | "i" | "u") {
                out.extend(["<", tag, ">"]);
            }
        } else if pango
            && let Some((name, character)) =
                enclosed(rest, '&', ';').and_then(|name| Some((name, entity(name)?)))
        {
            used = name.len() + 2;
            push_escaped(&mut out, character);
        } else {
            push_escaped(&mut out, first);
        }
        rest = rest.get(used..).unwrap_or_default();
    }
    join_lines(&out, "\n")
}

/// Leaves out the blank lines, which would end the cue.
pub fn join_lines(text: &str, separator: &str) -> String {
    let lines = text.split(['\r', '\n']);
    Vec::from_iter(lines.filter(|line| !line.trim().is_empty())).join(separator)
}

/// `subparse` shows entities as they are written, so those that WebVTT can do without are resolved.
pub fn with_fewer_entities(payload: &str) -> String {
    let mut parts = payload.split('&');
    let mut out = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (name, rest) = part.split_once(';').unwrap_or_default();
        let word = rest.trim_start_matches(|it: char| it.is_ascii_alphanumeric());
        let looks_like_entity =
            word.starts_with(';') || rest.starts_with(|it| matches!(it, '#' | 'a'..='z'));
        match name {
            "amp" if !looks_like_entity => out.extend(["&", rest]),
            "gt" if !out.ends_with("--") => out.extend([">", rest]),
            "nbsp" => out.extend(["\u{a0}", rest]),
            "lrm" => out.extend(["\u{200e}", rest]),
            "rlm" => out.extend(["\u{200f}", rest]),
            _ => out.extend(["&", part]),
        }
    }
    out
}

/// What lies between `open`, at the start of `text`, and `close`, with no other `open` in it.
pub fn enclosed(text: &str, open: char, close: char) -> Option<&str> {
    let text = text.strip_prefix(open)?;
    let (inside, rest) = text.split_at(text.find([open, close])?);
    rest.starts_with(close).then_some(inside)
}

fn entity(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        _ => char::from_u32(match name.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        }),
    }
}

fn push_escaped(out: &mut String, character: char) {
    match character {
        '&' => out.push_str("&amp;"),
        '<' => out.push_str("&lt;"),
        '>' => out.push_str("&gt;"),
        '\0' => {}
        _ => out.push(character),
    }
}
