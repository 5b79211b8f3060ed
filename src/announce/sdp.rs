//! The SDP of a FLUTE session.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use crate::xml::{self, Error, Warnings};

pub const MEDIA_TYPE: &str = "application/sdp";
pub const MAX_BYTES: usize = 64 << 10;
/// The field in a packet has 48 bits.
const MAX_TSI: u64 = (1 << 48) - 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    pub name: String,
    pub destination: SocketAddr,
    /// Stated for IPv4 multicast only.
    pub ttl: Option<u8>,
    /// The sender's address.
    pub source: Option<IpAddr>,
    /// The transport session identifier.
    pub tsi: u64,
    /// 0 is no FEC.
    pub fec_encoding_id: u8,
    pub kbit_per_second: Option<u64>,
}

impl Session {
    /// Reads the first FLUTE channel. Each line may stand at session level or at its level.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_BYTES {
            let cause = format!("the SDP is larger than the limit of {MAX_BYTES} bytes");
            return Err(Error::unplaced(cause));
        }
        let text = xml::decode(bytes, &mut Warnings::default())?;
        let mut found = Found::default();
        let mut in_other_media = false;
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            if line.starts_with("m=") {
                in_other_media =
                    found.port.is_some() || !line.to_ascii_uppercase().contains("FLUTE/UDP");
            }
            if !in_other_media && found.take(line).is_none() {
                return Err(Error::on_line(number, format!("cannot read {line:?}")));
            }
        }

        let missing = |what| Error::unplaced(format!("the SDP has no {what}"));
        let port = found.port.ok_or_else(|| missing("m= line for FLUTE/UDP"))?;
        let address = found.address.ok_or_else(|| missing("c= line"))?;
        let chosen = |(reference, _): &&(u8, u8)| found.fec.is_none_or(|fec| fec == *reference);
        Ok(Self {
            name: found.name,
            destination: SocketAddr::new(address, port),
            ttl: found.ttl,
            source: found.source,
            tsi: found.tsi.ok_or_else(|| missing("a=flute-tsi line"))?,
            fec_encoding_id: found.declarations.iter().find(chosen).map_or(0, |it| it.1),
            kbit_per_second: found.kbit_per_second,
        })
    }

    /// `version` must rise whenever the session changes.
    pub fn to_sdp(&self, version: u64) -> String {
        let address = self.destination.ip();
        let (family, unspecified) = match address {
            IpAddr::V4(_) => ("IP4", IpAddr::from(Ipv4Addr::UNSPECIFIED)),
            IpAddr::V6(_) => ("IP6", IpAddr::from(Ipv6Addr::UNSPECIFIED)),
        };
        let name = self.name.replace(char::is_control, " ");
        let ttl = self.ttl.map(|ttl| format!("/{ttl}")).unwrap_or_default();
        let tsi = self.tsi;
        let fec = self.fec_encoding_id;
        let port = self.destination.port();
        let origin = self.source.unwrap_or(unspecified);

        let mut sdp = "v=0\r\n".to_owned();
        sdp += &format!("o=- {tsi} {version} IN {family} {origin}\r\n");
        sdp += &format!("s={}\r\n", if name.is_empty() { " " } else { &name });
        sdp += "t=0 0\r\n";
        if let Some(source) = self.source {
            sdp += &format!("a=source-filter: incl IN {family} * {source}\r\n");
        }
        sdp += &format!("a=flute-tsi:{tsi}\r\n");
        sdp += "a=flute-ch:1\r\n";
        sdp += &format!("a=FEC-declaration:0 encoding-id={fec}\r\n");
        sdp += &format!("m=application {port} FLUTE/UDP 0\r\n");
        sdp += &format!("c=IN {family} {address}{ttl}\r\n");
        if let Some(rate) = self.kbit_per_second {
            sdp += &format!("b=AS:{rate}\r\n");
        }
        sdp + "a=FEC:0\r\n"
    }
}

#[derive(Default)]
struct Found {
    name: String,
    address: Option<IpAddr>,
    port: Option<u16>,
    ttl: Option<u8>,
    source: Option<IpAddr>,
    tsi: Option<u64>,
    /// References and encoding ids.
    declarations: Vec<(u8, u8)>,
    fec: Option<u8>,
    kbit_per_second: Option<u64>,
}

impl Found {
    /// `None` if a line that matters cannot be read.
    fn take(&mut self, line: &str) -> Option<()> {
        let (kind, value) = line.split_once('=').unwrap_or_default();
        let (attribute, rest) = value.split_once(':').unwrap_or_default();
        match (kind, attribute.to_ascii_lowercase().as_str()) {
            ("s", _) => self.name = value.trim().to_owned(),
            ("m", _) => {
                self.port = Some(word(&value.replace('/', " "), 1).filter(|&port| port > 0)?)
            }
            ("c", _) => {
                let value = value.replace('/', " ");
                let address: IpAddr = word(&value, 2)?;
                self.ttl = word(&value, 3).filter(|_| address.is_ipv4());
                self.address = Some(address);
            }
            ("b", "as") => self.kbit_per_second = word(rest, 0),
            ("a", "flute-tsi") => self.tsi = Some(word(rest, 0).filter(|&tsi| tsi <= MAX_TSI)?),
            ("a", "source-filter") if rest.trim_start().starts_with("incl") => {
                self.source = word(rest, 4)
            }
            ("a", "fec") => self.fec = word(rest, 0),
            ("a", "fec-declaration") => {
                let rest = rest.replace(['=', ';'], " ");
                self.declarations.extend(word(&rest, 0).zip(word(&rest, 2)));
            }
            _ => {}
        }
        Some(())
    }
}

fn word<T: FromStr>(text: &str, index: usize) -> Option<T> {
    text.split_whitespace().nth(index)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn lines_count_at_either_level_and_other_media_is_passed_over() {
        let text = "v=0\nt=0 4785640179\na=FEC-declaration:0 encoding-id=0\n\
            a=FEC-declaration:1 encoding-id=129; instance-id=0\nc=IN IP4 233.252.0.7/127\n\
            m=audio 9 RTP/AVP 0\nc=IN IP4 192.0.2.9\nm=application 4001 FLUTE/UDP 0\na=flute-tsi:0\na=FEC:1\n\
            m=application 4002 FLUTE/UDP 0\na=flute-tsi:5\n";
        let session = Session::parse(text.as_bytes()).unwrap();
        assert_eq!(session.destination.to_string(), "233.252.0.7:4001");
        assert_eq!(
            (session.ttl, session.tsi, session.source),
            (Some(127), 0, None)
        );
        assert_eq!(session.fec_encoding_id, 129);
    }

    #[test]
    fn what_is_missing_or_unreadable_is_named() {
        for (text, cause) in [
            ("v=0\nm=video 1 RTP/AVP 96", "no m= line"),
            (
                "m=application 1 FLUTE/UDP 0\nc=IN IP4 192.0.2.1",
                "no a=flute-tsi",
            ),
            ("v=0\r\nc=IN IP4 tv.example", "line 2"),
            ("a=flute-tsi:281474976710656", "line 1"),
        ] {
            let error = Session::parse(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    proptest! {
        #[test]
        fn what_is_written_is_read_back_and_a_name_cannot_add_lines(
            (address, port, source) in (any::<IpAddr>(), 1..u16::MAX, any::<Option<IpAddr>>()),
            (ttl, fec_encoding_id, kbit_per_second) in any::<(u8, u8, Option<u64>)>(),
            tsi in 0..=MAX_TSI,
        ) {
            let mut session = Session {
                name: "a\nm=application 1 FLUTE/UDP 0".into(),
                destination: SocketAddr::new(address, port),
                ttl: address.is_ipv4().then_some(ttl),
                source,
                tsi,
                fec_encoding_id,
                kbit_per_second,
            };
            let read = Session::parse(session.to_sdp(1).as_bytes()).unwrap();
            session.name = session.name.replace('\n', " ");
            prop_assert_eq!(read, session);
        }
    }
}
