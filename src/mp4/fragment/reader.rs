//! Reads a media segment as it arrives.

use std::ops::Range;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};

use super::moof::{Moof, TrackEnds};
use super::pieces::Pieces;
use super::{Fragment, TrackRun, write_fragment};
use crate::media::{Error, FourCc, Result};
use crate::mp4::boxes::{BoxReader, Header};
use crate::mp4::init::read_moov;
use crate::mp4::{Emsg, Init, Prft, SEVI_SCHEME, ServerEvent, Sidx, limits};

/// What a segment holds, in the order in which it is complete.
#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    /// `last` is the brand `lmsg`: no segment follows in this Representation.
    Styp {
        last: bool,
    },
    /// A `sevi` box, at the top level or inside an `emsg`.
    ServerEvent(ServerEvent),
    /// Any other `emsg`.
    Emsg(Emsg),
    Prft(Prft),
    Sidx(Sidx),
    /// The segment has its own `moov`, which applies from here on.
    Init(Arc<Init>),
    /// A malformed box that the media does not depend on. It was skipped.
    Warning(Error),
    Fragment(Fragment),
}

/// Takes a segment in pieces of any size. Samples share the memory of those pieces, except for
/// the ones that lie across two, which are copied into one allocation for each fragment.
#[derive(Debug)]
pub struct SegmentReader {
    init: Arc<Init>,
    /// From the start of the next box.
    input: Pieces,
    /// A `moof` whose media is still to come, and its bytes.
    pending: Option<(Moof, Bytes)>,
    ends: TrackEnds,
    /// Boxes for the next fragment's [`Fragment::boxes`], if those are wanted.
    kept: Option<Vec<u8>>,
    closed: bool,
}

impl SegmentReader {
    /// `offset` is where the data starts in its file, which is not zero for a byte range.
    pub fn new(init: Arc<Init>, offset: u64) -> Self {
        Self {
            init,
            // Leaves room for whatever can be pushed.
            input: Pieces::at(offset.min(u64::MAX / 2)),
            pending: None,
            ends: TrackEnds::new(),
            kept: None,
            closed: false,
        }
    }

    /// Also fills in [`Fragment::boxes`].
    pub fn keep_boxes(mut self) -> Self {
        self.kept = Some(Vec::new());
        self
    }

    pub fn push(&mut self, piece: Bytes) {
        self.input.push(piece);
    }

    /// Says that nothing more will be pushed. That completes a last box whose size is given as
    /// "to the end of the file", so call [`Self::next_item`] again before [`Self::finish`].
    pub fn close(&mut self) {
        self.closed = true;
    }

    /// `None` until more is pushed. After an error, the rest of the segment cannot be read.
    pub fn next_item(&mut self) -> Result<Option<Item>> {
        while let Some((header, place)) = self.complete_box()? {
            let item = self.read_box(header, place.clone())?;
            self.input.discard_to(place.end);
            if item.is_some() {
                return Ok(item);
            }
        }
        Ok(None)
    }

    /// All that was pushed has been given out, and no fragment is under way.
    pub fn is_between_fragments(&self) -> bool {
        self.input.len() == 0 && self.pending.is_none()
    }

    /// Checks that the segment did not end in the middle of something.
    pub fn finish(&self) -> Result<()> {
        let (offset, length) = (self.input.start(), self.input.len());
        match (self.header()?, &self.pending) {
            (Some(Header { kind, size, .. }), _) => {
                let size = size.map_or(String::new(), |size| format!(" of its {size}"));
                Err(
                    Error::new(format!("it is cut off after {length}{size} bytes"))
                        .within(kind, offset),
                )
            }
            (None, Some((moof, _))) if !moof.places.is_empty() => Err(no_media(moof)),
            _ if length > 0 => Err(Error::new(format!(
                "the data is cut off in a box header at byte {offset}"
            ))),
            _ => Ok(()),
        }
    }

    fn header(&self) -> Result<Option<Header>> {
        let offset = self.input.start();
        let mut buffer = [0; Header::MAX_LENGTH];
        let start = self.input.peek(&mut buffer);
        let Some(header) = Header::parse(start, offset)? else {
            return Ok(None);
        };
        let limit = match &header.kind.0 {
            b"mdat" => limits::MEDIA_BYTES,
            _ => limits::BOX_BYTES,
        };
        let size = header.size.unwrap_or(self.input.len());
        let printable = |bytes: &[u8]| bytes.iter().all(|byte| (b' '..=b'~').contains(byte));
        // Text in place of a segment reads as a huge box, and is better shown than measured.
        if !printable(&header.kind.0)
            || (size > limit
                && printable(start.get(..1).unwrap_or_default())
                && &header.kind.0 != b"mdat")
        {
            let start = start.escape_ascii();
            return Err(Error::new(format!(
                "there is no MP4 box at byte {offset}, but \"{start}\""
            )));
        }
        if size > limit {
            return Err(
                Error::new(format!("its {size} bytes pass the limit of {limit}"))
                    .within(header.kind, offset),
            );
        }
        Ok(Some(header))
    }

    fn complete_box(&self) -> Result<Option<(Header, Range<u64>)>> {
        let (start, length) = (self.input.start(), self.input.len());
        Ok(self.header()?.and_then(|header| {
            let size = header.size.or(self.closed.then_some(length))?;
            (size <= length).then(|| (header, start..start + size))
        }))
    }

    fn read_box(&mut self, header: Header, place: Range<u64>) -> Result<Option<Item>> {
        let (kind, offset) = (&header.kind.0, place.start);
        match kind {
            b"mdat" => return self.read_media(header, place),
            b"moof" | b"moov" | b"styp" | b"sevi" | b"emsg" | b"prft" | b"sidx" => {}
            _ => return Ok(None),
        }
        let bytes = self.input.join(place, &mut BytesMut::new());
        let fields = BoxReader::expect(kind, &bytes, offset)?;
        let item = match kind {
            b"moof" => return self.read_moof(fields, bytes.clone()),
            b"moov" => {
                self.init = Arc::new(read_moov(fields)?);
                Ok(Item::Init(self.init.clone()))
            }
            b"styp" => Ok(Item::Styp {
                last: fields.rest().chunks(4).any(|brand| brand == b"lmsg"),
            }),
            b"sevi" => ServerEvent::parse(&bytes, offset).map(Item::ServerEvent),
            b"emsg" => read_emsg(fields),
            b"prft" => Prft::read(fields).map(Item::Prft),
            _ => Sidx::read(fields).map(Item::Sidx),
        };
        let is_kept = match &item {
            Ok(Item::Emsg(emsg)) => emsg.scheme != crate::mp4::INBAND_MPD_SCHEME,
            other => matches!(other, Ok(Item::Styp { .. } | Item::Prft(_))),
        };
        if let Some(kept) = self.kept.as_mut().filter(|_| is_kept) {
            if (kept.len() + bytes.len()) as u64 > limits::BOX_BYTES {
                return Err(fields.error(format!(
                    "the boxes before one fragment pass the limit of {} bytes",
                    limits::BOX_BYTES
                )));
            }
            kept.extend_from_slice(&bytes);
        }
        Ok(Some(item.unwrap_or_else(Item::Warning)))
    }

    fn read_moof(&mut self, fields: BoxReader, bytes: Bytes) -> Result<Option<Item>> {
        if let Some((moof, _)) = &self.pending {
            return Err(no_media(moof));
        }
        let moof = Moof::read(fields, &self.init, &mut self.ends)?;
        if moof.places.is_empty() {
            // A gap is complete as it is: some writers give it no `mdat`.
            return Ok(Some(self.deliver(moof, None)));
        }
        self.pending = Some((moof, bytes));
        Ok(None)
    }

    fn read_media(&mut self, header: Header, place: Range<u64>) -> Result<Option<Item>> {
        let Some((mut moof, moof_bytes)) = self.pending.take() else {
            return Ok(None);
        };
        let media = place.start + header.length as u64..place.end;
        let (mut total, mut copied) = (0, 0);
        for (index, sample) in moof.places.iter().enumerate() {
            total += sample.end - sample.start;
            // The sum is checked so that overlapping samples cannot multiply the memory needed.
            if !sample.is_empty()
                && (sample.start < media.start
                    || sample.end > media.end
                    || total > media.end - media.start)
            {
                let cause = format!(
                    "sample {} (bytes {sample:?}) does not fit into the 'mdat' (bytes {media:?})",
                    index + 1
                );
                return Err(Error::new(cause).within(FourCc(*b"moof"), moof.offset));
            }
            copied += self.input.cost_of_joining(sample.clone());
        }
        let mut spare = BytesMut::with_capacity(copied);
        let samples = moof.runs.iter_mut().flat_map(|run| &mut run.samples);
        for (sample, place) in samples.zip(&moof.places) {
            sample.data = self.input.join(place.clone(), &mut spare);
        }
        let adjacent = moof.offset + moof_bytes.len() as u64 == place.start;
        let verbatim = moof.movable && adjacent && header.size.is_some();
        Ok(Some(
            self.deliver(moof, verbatim.then_some((moof_bytes, place))),
        ))
    }

    /// `original` is the `moof` and the place of its `mdat`, if they can be passed on unchanged.
    fn deliver(&mut self, moof: Moof, original: Option<(Bytes, Range<u64>)>) -> Item {
        let mut boxes = Vec::new();
        if let Some(kept) = &mut self.kept {
            if !kept.is_empty() {
                boxes.push(std::mem::take(kept).into());
            }
            match original {
                Some((moof, mdat)) => {
                    boxes.extend([moof].into_iter().chain(self.input.slices(mdat)))
                }
                None => rewrite(&moof, &mut boxes),
            }
        }
        let mut runs = moof.runs;
        // An empty init is how a segment is inspected on its own.
        if !self.init.tracks.is_empty() {
            runs.retain(|run| self.init.track(run.track_id).is_some());
        }
        Item::Fragment(Fragment {
            sequence: moof.sequence,
            runs,
            systems: moof.systems,
            boxes,
        })
    }
}

fn read_emsg(fields: BoxReader) -> Result<Item> {
    let emsg = Emsg::read(fields)?;
    if emsg.scheme != SEVI_SCHEME {
        return Ok(Item::Emsg(emsg));
    }
    ServerEvent::parse(&emsg.data, fields.end() - emsg.data.len() as u64).map(Item::ServerEvent)
}

/// Writes a fragment anew, with offsets that count from its own start.
fn rewrite(moof: &Moof, out: &mut Vec<Bytes>) {
    let runs = moof.runs.iter().enumerate().map(|(index, run)| TrackRun {
        entry: run.entry,
        systems: if index == 0 { &moof.systems } else { &[] },
        track_id: run.track_id,
        decode_time: run.decode_time as u64,
        samples: &run.samples,
        empty_duration: u32::try_from(run.duration).unwrap_or(u32::MAX),
    });
    write_fragment(moof.sequence, &runs.collect::<Vec<_>>(), out);
}

fn no_media(moof: &Moof) -> Error {
    Error::new("no 'mdat' follows it").within(FourCc(*b"moof"), moof.offset)
}
