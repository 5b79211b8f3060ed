//! gzip, for documents that are held whole, and its checksum.

use std::io::{self, Read};

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};

pub fn pack(bytes: &[u8], level: Compression) -> Vec<u8> {
    let mut packed = Vec::new();
    // Neither reading a slice nor writing a vector can fail.
    let _ = GzEncoder::new(bytes, level).read_to_end(&mut packed);
    packed
}

/// The CRC-32 of these parts in a row.
pub fn checksum(parts: &[&[u8]]) -> u32 {
    let mut crc = flate2::Crc::new();
    parts.iter().for_each(|it| crc.update(it));
    crc.sum()
}

/// It stops one byte past the `limit`, so a reader with that limit refuses what is too long.
pub fn unpack(bytes: &[u8], limit: usize) -> io::Result<Vec<u8>> {
    let mut plain = Vec::new();
    (GzDecoder::new(bytes).take(limit as u64 + 1)).read_to_end(&mut plain)?;
    Ok(plain)
}
