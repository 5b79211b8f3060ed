use crate::media::{Error, Result};

/// Reads fields of any width, the most significant bit first.
#[derive(Clone)]
pub struct Bits<'a> {
    data: &'a [u8],
    position: usize,
    what: &'static str,
}

impl<'a> Bits<'a> {
    /// `what` names the data in errors.
    pub fn new(data: &'a [u8], what: &'static str) -> Self {
        Self {
            data,
            position: 0,
            what,
        }
    }

    /// At most 32 bits.
    pub fn read(&mut self, count: usize) -> Result<u32> {
        let start = self.position;
        self.skip(count)?;
        Ok((start..self.position).fold(0, |value, bit| {
            let byte = self.data.get(bit / 8).copied().unwrap_or(0);
            value << 1 | u32::from(byte >> (7 - bit % 8) & 1)
        }))
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.read(1)? == 1)
    }

    /// An unsigned Exp-Golomb code.
    pub fn golomb(&mut self) -> Result<u32> {
        for zeros in 0..32 {
            if self.flag()? {
                return Ok((1 << zeros) - 1 + self.read(zeros)?);
            }
        }
        Err(self.error("has a number of more than 32 bits"))
    }

    /// Skips Exp-Golomb codes, signed or not.
    pub fn skip_codes(&mut self, count: u32) -> Result<()> {
        (0..count).try_for_each(|_| self.golomb().map(drop))
    }

    /// An Exp-Golomb code that its standard limits to `most`.
    pub fn golomb_up_to(&mut self, most: u32) -> Result<u32> {
        match self.golomb()? {
            value if value <= most => Ok(value),
            value => Err(self.error(format!("has {value} where {most} is the most"))),
        }
    }

    /// A flag that is there only if `is_present`, and false otherwise.
    pub fn flag_if(&mut self, is_present: bool) -> Result<bool> {
        Ok(is_present && self.flag()?)
    }

    pub fn skip_if(&mut self, is_present: bool, count: usize) -> Result<()> {
        self.skip(count * usize::from(is_present))
    }

    /// How many bytes have been begun.
    pub fn bytes_read(&self) -> usize {
        self.position.div_ceil(8)
    }

    /// Skips a flag, and the field that is there only if the flag is set.
    pub fn skip_optional(&mut self, count: usize) -> Result<()> {
        let present = self.flag()?;
        self.skip(if present { count } else { 0 })
    }

    pub fn skip(&mut self, count: usize) -> Result<()> {
        if count > self.left() {
            return Err(self.error("is cut off"));
        }
        self.position += count;
        Ok(())
    }

    /// Whole bytes, from a byte boundary.
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        let start = self.position / 8;
        self.skip(count.saturating_mul(8))?;
        Ok(self.data.get(start..start + count).unwrap_or_default())
    }

    pub fn left(&self) -> usize {
        self.data.len().saturating_mul(8) - self.position
    }

    pub fn error(&self, fault: impl std::fmt::Display) -> Error {
        Error::new(format!("the {} {fault}", self.what))
    }
}

/// Packs `(value, width)` pairs, the most significant bit first, and pads them to whole bytes.
pub fn pack(fields: &[(u32, usize)]) -> Vec<u8> {
    let bits: Vec<u8> = fields
        .iter()
        .flat_map(|&(value, width)| (0..width).rev().map(move |bit| (value >> bit & 1) as u8))
        .collect();
    let byte = |bits: &[u8]| bits.iter().fold(0, |byte, bit| byte << 1 | bit) << (8 - bits.len());
    bits.chunks(8).map(byte).collect()
}
