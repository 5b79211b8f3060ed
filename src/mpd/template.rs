//! URL templates such as `$RepresentationID$/$Number%05d$.m4s`.

use super::{AddressError, MAX_URL_BYTES, Representation};

const MAX_WIDTH: usize = 64;

/// A template with its Representation's id and bandwidth filled in.
#[derive(Clone, Debug)]
pub(super) struct Template(Vec<Part>);

#[derive(Clone, Debug)]
enum Part {
    Text(String),
    Number(Format),
    Time(Format),
}

#[derive(Clone, Copy, Debug)]
struct Format {
    width: usize,
    conversion: char,
}

impl Format {
    /// `tag` follows the `%`. The standard has only `0<width>d`; the rest is found in the wild.
    fn parse(tag: &str) -> Option<Self> {
        let conversion = tag.chars().last().filter(|it| "diuxXo".contains(*it))?;
        let width = match tag.strip_suffix(conversion)? {
            "" => 1,
            digits => digits.parse().ok().filter(|&it| it <= MAX_WIDTH)?,
        };
        Some(Self { width, conversion })
    }

    fn apply(self, value: u64) -> String {
        let width = self.width;
        match self.conversion {
            'x' => format!("{value:0width$x}"),
            'X' => format!("{value:0width$X}"),
            'o' => format!("{value:0width$o}"),
            _ => format!("{value:0width$}"),
        }
    }
}

impl Template {
    pub fn parse(text: &str, representation: &Representation) -> Result<Self, AddressError> {
        let refuse = |cause: String| AddressError::Template {
            template: text.chars().take(200).collect(),
            cause,
        };
        let id_bytes = text
            .matches("$RepresentationID")
            .count()
            .saturating_mul(representation.id.len());
        if text.len().saturating_add(id_bytes) > MAX_URL_BYTES {
            return Err(AddressError::UrlTooLong);
        }
        if !text.matches('$').count().is_multiple_of(2) {
            return Err(refuse("a $ is not closed".into()));
        }
        let mut parts = Vec::new();
        for (index, piece) in text.split('$').enumerate() {
            if index.is_multiple_of(2) {
                parts.push(Part::Text(piece.to_owned()));
                continue;
            }
            let (name, tag) = piece.split_once('%').unwrap_or((piece, "d"));
            let format = || Format::parse(tag).ok_or_else(|| refuse(format!("bad format %{tag}")));
            parts.push(match name {
                "" => Part::Text("$".into()),
                "RepresentationID" => Part::Text(representation.id.clone()),
                "Bandwidth" => Part::Text(format()?.apply(representation.bandwidth)),
                "Number" => Part::Number(format()?),
                "Time" => Part::Time(format()?),
                _ => return Err(refuse(format!("${name}$ is not supported"))),
            });
        }
        Ok(Self(parts))
    }

    pub fn varies(&self) -> bool {
        self.0.iter().any(|part| !matches!(part, Part::Text(_)))
    }

    pub fn has_time(&self) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Time(_)))
    }

    pub fn expand(&self, number: u64, time: u64) -> String {
        let mut url = String::new();
        for part in &self.0 {
            match part {
                Part::Text(text) => url.push_str(text),
                Part::Number(format) => url.push_str(&format.apply(number)),
                Part::Time(format) => url.push_str(&format.apply(time)),
            }
        }
        url
    }
}
