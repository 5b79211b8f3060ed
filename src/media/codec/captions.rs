//! Which CEA-608 channels and CEA-708 services the captions in a video stream use (ATSC A/53 part 4).

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

/// The United States, ATSC, its identifier, and the type of `cc_data`.
const CC_DATA: &[u8] = b"\xb5\x00\x31GA94\x03";
/// A service number that says that the real one follows.
const EXTENDED: u8 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Channel {
    /// CC1 to CC4.
    Cea608(u8),
    /// SERVICE1 to SERVICE63.
    Cea708(u8),
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cea608(number) => write!(f, "CC{number}"),
            Self::Cea708(number) => write!(f, "SERVICE{number}"),
        }
    }
}

impl FromStr for Channel {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        let name = name.to_ascii_uppercase();
        let number = |prefix| name.strip_prefix(prefix)?.parse().ok();
        match (number("CC"), number("SERVICE")) {
            (Some(number @ 1..=4), _) => Ok(Self::Cea608(number)),
            (_, Some(number @ 1..=63)) => Ok(Self::Cea708(number)),
            _ => Err(()),
        }
    }
}

#[derive(Debug, Default)]
pub struct Detector {
    channels: BTreeSet<Channel>,
    /// The CEA-708 packet that is being collected.
    packet: Vec<u8>,
}

impl Detector {
    /// The channels that have had more than padding.
    pub fn channels(&self) -> &BTreeSet<Channel> {
        &self.channels
    }

    /// Takes the content of an SEI message with user data.
    pub fn read(&mut self, user_data: &[u8]) {
        let Some([flags, _, triplets @ ..]) = user_data.strip_prefix(CC_DATA) else {
            return;
        };
        let triplets = triplets.as_chunks().0.iter().take((flags & 31).into());
        for &[header, first, second] in triplets.filter(|triplet| triplet[0] & 4 != 0) {
            match header & 3 {
                // Every caption starts with a control code, which names one of its field's channels.
                field @ (0 | 1) if first & 0x70 == 0x10 => {
                    let number = 1 + 2 * field + (first >> 3 & 1);
                    self.channels.insert(Channel::Cea608(number));
                }
                2 if !self.packet.is_empty() => self.collect([first, second]),
                3 => {
                    self.packet.clear();
                    self.collect([first, second]);
                }
                _ => {}
            }
        }
    }

    fn collect(&mut self, pair: [u8; 2]) {
        self.packet.extend(pair);
        let Some((header, mut blocks)) = self.packet.split_first() else {
            return;
        };
        // A size of zero stands for 64 pairs.
        if self.packet.len() / 2 <= usize::from(header.wrapping_sub(1) & 63) {
            return;
        }
        while let Some(header) = blocks.split_off_first().filter(|&header| header & 31 != 0) {
            let number = match header >> 5 {
                EXTENDED => blocks.split_off_first().map_or(0, |number| number & 63),
                number => number,
            };
            if number == 0 || blocks.split_off(..usize::from(header & 31)).is_none() {
                break;
            }
            self.channels.insert(Channel::Cea708(number));
        }
        self.packet.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn channels(triplets: &[[u8; 3]]) -> Vec<String> {
        let mut detector = Detector::default();
        // One in each picture, so that packets span several.
        for triplet in triplets {
            detector.read(&[CC_DATA, &[0x41, 0xff], triplet, &[0xff]].concat());
        }
        Vec::from_iter(detector.channels().iter().map(Channel::to_string))
    }

    #[test]
    fn control_codes_name_the_channels_and_padding_names_none() {
        let padding = [[0xfc, 0x80, 0x80], [0xfd, 0x80, 0x80], [0xfa, 0, 0]];
        assert_eq!(channels(&padding), [""; 0]);
        let invalid = [0xf9, 0x9d, 0x20];
        let codes = [
            [0xfc, 0x94, 0x20],
            [0xfc, 0x1c, 0x20],
            [0xfd, 0x15, 0x20],
            invalid,
        ];
        assert_eq!(channels(&codes), ["CC1", "CC2", "CC3"]);
    }

    #[test]
    fn each_service_block_of_a_whole_packet_names_its_service() {
        let packet = [[0xff, 0x03, 0x21], [0xfe, b'a', 0xe1], [0xfe, 12, b'b']];
        assert_eq!(channels(&packet), ["SERVICE1", "SERVICE12"]);
        assert_eq!(channels(&packet[..2]), [""; 0]);
        assert_eq!(channels(&packet[1..]), [""; 0]);
    }
}
