//! A report as a tree, so that its text and its JSON cannot say different things.

use std::fmt::Display;
use std::io::{self, Write};

use gstlivedash::time::{Nanos, WallTime};
use serde::{Serialize, Serializer};

/// Plain values share a line if they fit into so many characters.
const LINE_WIDTH: usize = 100;

pub enum Value {
    /// Left out of its record.
    Absent,
    Flag(bool),
    Number(i128),
    Seconds(Nanos),
    Text(String),
    List(Vec<Value>),
    Record(Record),
}

/// Named values, in the order in which they were added.
#[derive(Default)]
pub struct Record(Vec<(&'static str, Value)>);

impl Record {
    pub fn new() -> Self {
        Self::default()
    }

    /// The start of a whole report.
    pub fn of_kind(kind: &str) -> Self {
        Self::new().with("kind", kind)
    }

    pub fn with(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        match value.into() {
            Value::Absent => {}
            value => self.0.push((name, value)),
        }
        self
    }

    /// Adds the text of a value, if there is one.
    pub fn with_text(self, name: &'static str, value: Option<impl Display>) -> Self {
        self.with(name, value.map(|value| value.to_string()))
    }

    /// Adds a list, unless it is empty.
    pub fn with_list(
        self,
        name: &'static str,
        items: impl IntoIterator<Item: Into<Value>>,
    ) -> Self {
        let items: Vec<_> = items.into_iter().map(Into::into).collect();
        self.with(name, (!items.is_empty()).then_some(Value::List(items)))
    }

    /// Adds a flag only if it is set, and a number only if it is not zero.
    pub fn with_unless_default<T>(self, name: &'static str, value: T) -> Self
    where
        T: Default + PartialEq + Into<Value>,
    {
        self.with(name, (value != T::default()).then_some(value))
    }

    /// Adds some bytes: under `text` if they are UTF-8 that can be read, otherwise under `hex`.
    pub fn with_data(self, name: &'static str, data: &[u8]) -> Self {
        let readable = |text: &&str| {
            text.chars()
                .all(|it| !it.is_control() || it.is_ascii_whitespace())
        };
        let content = match str::from_utf8(data).ok().filter(readable) {
            Some(text) => Self::new().with("text", text),
            None => Self::new().with(
                "hex",
                String::from_iter(data.iter().map(|byte| format!("{byte:02x}"))),
            ),
        };
        self.with(name, (!data.is_empty()).then_some(content))
    }

    pub fn with_warnings(self, warnings: impl IntoIterator<Item: Display>) -> Self {
        self.with_list(
            "warnings",
            warnings.into_iter().map(|warning| warning.to_string()),
        )
    }

    pub fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        write_fields(out, &self.0, "", "")
    }
}

type Fields = [(&'static str, Value)];

/// `lead` starts the first line, and `indent` the others.
fn write_fields(out: &mut impl Write, fields: &Fields, lead: &str, indent: &str) -> io::Result<()> {
    let deeper = format!("{indent}  ");
    for (index, (name, value)) in fields.iter().enumerate() {
        let head = format!(
            "{}{}:",
            if index == 0 { lead } else { indent },
            name.replace('_', " ")
        );
        let line = match value {
            Value::List(items) => one_line(items.iter().map(Value::plain), &head),
            other => other.plain(),
        };
        if let Some(line) = line {
            writeln!(out, "{head} {line}")?;
            continue;
        }
        writeln!(out, "{head}")?;
        match value {
            Value::Record(record) => write_record(out, &record.0, &deeper, &deeper)?,
            Value::List(items) => items
                .iter()
                .try_for_each(|item| write_item(out, item, &deeper))?,
            _ => {}
        }
    }
    Ok(())
}

fn write_item(out: &mut impl Write, item: &Value, indent: &str) -> io::Result<()> {
    match item {
        Value::Record(record) => write_record(
            out,
            &record.0,
            &format!("{indent}- "),
            &format!("{indent}  "),
        ),
        other => writeln!(out, "{indent}- {}", other.plain().unwrap_or_default()),
    }
}

/// The plain values that a record starts with share a line, if they fit.
fn write_record(out: &mut impl Write, fields: &Fields, lead: &str, indent: &str) -> io::Result<()> {
    let named = |(name, value): &(&str, Value)| {
        Some(format!("{}: {}", name.replace('_', " "), value.plain()?))
    };
    let (plain, rest) = fields.split_at(fields.iter().map_while(named).count());
    match one_line(plain.iter().map(named), lead) {
        Some(line) if !line.is_empty() || rest.is_empty() => {
            writeln!(out, "{lead}{line}")?;
            write_fields(out, rest, indent, indent)
        }
        _ => write_fields(out, fields, lead, indent),
    }
}

fn one_line(parts: impl Iterator<Item = Option<String>>, lead: &str) -> Option<String> {
    let parts: Vec<_> = parts.collect::<Option<_>>()?;
    Some(parts.join(", ")).filter(|line| lead.len() + line.len() <= LINE_WIDTH)
}

impl Value {
    fn plain(&self) -> Option<String> {
        match self {
            Self::Flag(set) => Some(if *set { "yes" } else { "no" }.into()),
            Self::Number(number) => Some(number.to_string()),
            Self::Seconds(time) => Some(format!(
                "{} s",
                (*time + Nanos(500))
                    .floor_to(Nanos::MICROSECOND)
                    .to_seconds()
            )),
            Self::Text(text) => Some(printable(text)),
            Self::Absent | Self::List(_) | Self::Record(_) => None,
        }
    }
}

/// Text from a file, made unable to steer a terminal or to fake further lines.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() {
            true => out.extend(character.escape_default()),
            false => out.push(character),
        }
    }
    out
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Absent => serializer.serialize_none(),
            Self::Flag(set) => set.serialize(serializer),
            Self::Number(number) => number.serialize(serializer),
            Self::Seconds(time) => (time.0 as f64 / 1e9).serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::List(items) => items.serialize(serializer),
            Self::Record(record) => record.serialize(serializer),
        }
    }
}

macro_rules! into_value {
    ($($($from:ty),+ => $convert:expr;)+) => {$($(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                let convert: fn($from) -> Self = $convert;
                convert(value)
            }
        }
    )+)+};
}

into_value! {
    bool => Self::Flag;
    Nanos => Self::Seconds;
    Record => Self::Record;
    u8, u16, u32, u64, i64, usize => |number| Self::Number(number as i128);
    &str, String, &String, WallTime, &url::Url => |text| Self::Text(text.to_string());
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Absent, Into::into)
    }
}
