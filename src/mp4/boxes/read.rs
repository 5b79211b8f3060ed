use crate::media::{Error, FourCc, Result};
use crate::time::Timescale;

/// The start of a box.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub kind: FourCc,
    /// With the header. `None` for a box that runs to the end of what holds it.
    pub size: Option<u64>,
    pub length: usize,
}

impl Header {
    pub const MAX_LENGTH: usize = 16;

    /// `None` if `data` ends within the header. `offset` is for errors.
    pub fn parse(data: &[u8], offset: u64) -> Result<Option<Self>> {
        let Some((&[a, b, c, d, kind @ ..], rest)) = data.split_first_chunk::<8>() else {
            return Ok(None);
        };
        let kind = FourCc(kind);
        let (size, length) = match (u32::from_be_bytes([a, b, c, d]), rest.first_chunk()) {
            (0, _) => (None, 8),
            (1, None) => return Ok(None),
            (1, Some(&large)) => (Some(u64::from_be_bytes(large)), 16),
            (size, _) => (Some(size.into()), 8),
        };
        match size {
            Some(size) if size < length as u64 => {
                let cause = format!("its size, {size}, is less than its own header");
                Err(Error::new(cause).within(kind, offset))
            }
            _ => Ok(Some(Self { kind, size, length })),
        }
    }
}

/// A run of boxes in memory. It ends after the first error.
#[derive(Clone)]
pub struct Boxes<'a> {
    data: &'a [u8],
    offset: u64,
}

impl<'a> Boxes<'a> {
    /// `offset` is where `data` lies in its file.
    pub fn new(data: &'a [u8], offset: u64) -> Self {
        Self { data, offset }
    }

    /// The first box of this type.
    pub fn first_of(self, kind: &[u8; 4]) -> Result<Option<BoxReader<'a>>> {
        self.all_of(kind).next().transpose()
    }

    pub fn all_of(self, kind: &[u8; 4]) -> impl Iterator<Item = Result<BoxReader<'a>>> + use<'a> {
        let kind = FourCc(*kind);
        self.filter(move |found| found.as_ref().map_or(true, |found| found.kind == kind))
    }

    fn split_first(&mut self, data: &'a [u8]) -> Result<Option<BoxReader<'a>>> {
        // Some writers end a list of boxes with four zero bytes.
        let Some(header) = Header::parse(data, self.offset)? else {
            return Ok(None);
        };
        let size = header.size.unwrap_or(data.len() as u64);
        let Some((whole, rest)) = usize::try_from(size)
            .ok()
            .and_then(|size| data.split_at_checked(size))
        else {
            let cause = format!("it is cut off after {} of its {size} bytes", data.len());
            return Err(Error::new(cause).within(header.kind, self.offset));
        };
        let found = BoxReader {
            kind: header.kind,
            offset: self.offset,
            size,
            data: whole.get(header.length..).unwrap_or_default(),
        };
        *self = Self::new(rest, found.end());
        Ok(Some(found))
    }
}

impl<'a> Iterator for Boxes<'a> {
    type Item = Result<BoxReader<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let data = std::mem::take(&mut self.data);
        self.split_first(data).transpose()
    }
}

/// Reads the fields of one box in order. Its errors name the box.
#[derive(Clone, Copy)]
pub struct BoxReader<'a> {
    pub kind: FourCc,
    pub offset: u64,
    pub size: u64,
    data: &'a [u8],
}

impl<'a> BoxReader<'a> {
    /// The box of this type that `data` starts with.
    pub fn expect(kind: &[u8; 4], data: &'a [u8], offset: u64) -> Result<Self> {
        let cause = match Boxes::new(data, offset).next().transpose()? {
            Some(found) if found.kind.0 == *kind => return Ok(found),
            Some(found) => format!("a '{}' box is in its place", found.kind),
            None => "it is cut off within its header".into(),
        };
        Err(Error::new(cause).within(FourCc(*kind), offset))
    }

    /// The offset of the first byte after the box.
    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.size)
    }

    /// The offset of the first byte that has not been read.
    pub fn position(&self) -> u64 {
        self.end().saturating_sub(self.data.len() as u64)
    }

    pub fn error(&self, cause: impl Into<String>) -> Error {
        self.blame(Error::new(cause))
    }

    pub fn blame(&self, error: Error) -> Error {
        error.within(self.kind, self.offset)
    }

    /// What has not been read yet.
    pub fn rest(&self) -> &'a [u8] {
        self.data
    }

    /// What has not been read yet, as boxes.
    pub fn children(&self) -> Boxes<'a> {
        Boxes::new(self.data, self.position())
    }

    pub fn child(&self, kind: &[u8; 4]) -> Result<Option<Self>> {
        self.children().first_of(kind)
    }

    pub fn required(&self, kind: &[u8; 4]) -> Result<Self> {
        self.child(kind)?
            .ok_or_else(|| self.error(format!("it has no '{}' box", FourCc(*kind))))
    }

    pub fn grandchild(&self, parent: &[u8; 4], kind: &[u8; 4]) -> Result<Option<Self>> {
        self.child(parent)?.map_or(Ok(None), |it| it.child(kind))
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.data.split_off(..count).ok_or_else(|| self.too_short())
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (taken, rest) = self
            .data
            .split_first_chunk()
            .ok_or_else(|| self.too_short())?;
        self.data = rest;
        Ok(*taken)
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// A field that has 32 bits in version 0 of its box and 64 bits in later ones.
    pub fn wide(&mut self, version: u8) -> Result<u64> {
        match version {
            0 => self.u32().map(u64::from),
            _ => self.u64(),
        }
    }

    /// A field that is there only when its flag is set.
    #[inline]
    pub fn u32_if(&mut self, flag: u32) -> Result<Option<u32>> {
        (flag != 0).then(|| self.u32()).transpose()
    }

    /// The same, for a field that has a default.
    #[inline]
    pub fn u32_or(&mut self, flag: u32, default: u32) -> Result<u32> {
        Ok(self.u32_if(flag)?.unwrap_or(default))
    }

    pub fn timescale(&mut self) -> Result<Timescale> {
        Timescale::new(self.u32()?).ok_or_else(|| self.error("its timescale is zero"))
    }

    pub fn version_and_flags(&mut self) -> Result<(u8, u32)> {
        let word = self.u32()?;
        Ok(((word >> 24) as u8, word & 0xff_ffff))
    }

    /// Text up to a NUL or the end of the box.
    pub fn text(&mut self) -> String {
        let mut parts = self.data.splitn(2, |&byte| byte == 0);
        let text = String::from_utf8_lossy(parts.next().unwrap_or_default()).into_owned();
        self.data = parts.next().unwrap_or_default();
        text
    }

    #[cold]
    fn too_short(&self) -> Error {
        self.error(format!(
            "its {} bytes are too few for its fields",
            self.size
        ))
    }
}
