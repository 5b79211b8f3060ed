//! Collects what the crate's receiver reports, as plain events.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use flute::core::lct::Cenc;
use flute::core::{FECEncodingID, Oti, UDPEndpoint};
use flute::error::{FluteError, Result};
use flute::receiver::writer::{
    ObjectMetadata, ObjectWriter, ObjectWriterBuilder, ObjectWriterBuilderResult,
};

use super::MAX_OBJECT_BYTES;

pub enum Event {
    /// A new file delivery table, as XML.
    Table(String),
    Complete(u128, Bytes),
    /// This transfer is over without result. A carousel's next one may still succeed.
    Failed(u128),
    /// It is beyond the limits.
    Refused(u128),
}

#[derive(Clone, Default)]
pub struct Events(Rc<RefCell<Vec<Event>>>);

impl Events {
    pub fn take(&self) -> Vec<Event> {
        self.0.take()
    }

    fn push(&self, event: Event) {
        self.0.borrow_mut().push(event);
    }
}

/// Whether decoding takes memory and time in proportion to `length`, and that is at most `limit`.
pub fn is_modest(oti: &Oti, length: u64, limit: usize) -> bool {
    const MAX_SYMBOLS: u64 = 1 << 16;
    let symbols = length.div_ceil(u64::from(oti.encoding_symbol_length).max(1));
    let block = u64::from(oti.maximum_source_block_length);
    let coded = block + u64::from(oti.max_number_of_parity_symbols);
    let block_fits = match oti.fec_encoding_id {
        FECEncodingID::NoCode => true,
        FECEncodingID::Raptor | FECEncodingID::RaptorQ => block.min(symbols) <= 8192,
        _ => coded <= 255,
    };
    length <= limit as u64 && symbols <= MAX_SYMBOLS && block_fits
}

impl ObjectWriterBuilder for Events {
    fn new_object_writer(
        &self,
        _: &UDPEndpoint,
        _: &u64,
        toi: &u128,
        meta: &ObjectMetadata,
        _: SystemTime,
    ) -> ObjectWriterBuilderResult {
        let sent = meta.transfer_length.unwrap_or(0);
        let limit = match meta.cenc {
            None | Some(Cenc::Null) => sent,
            Some(_) => sent
                .saturating_mul(MAX_EXPANSION)
                .min(MAX_COMPRESSED_OBJECT_BYTES),
        };
        if !meta
            .oti
            .as_ref()
            .is_some_and(|oti| is_modest(oti, sent as u64, MAX_OBJECT_BYTES))
        {
            self.push(Event::Refused(*toi));
            return ObjectWriterBuilderResult::Abort;
        }
        ObjectWriterBuilderResult::StoreObject(Box::new(Writer {
            events: self.clone(),
            toi: *toi,
            limit,
            body: RefCell::default(),
        }))
    }

    fn update_cache_control(
        &self,
        _: &UDPEndpoint,
        _: &u64,
        _: &u128,
        _: &ObjectMetadata,
        _: SystemTime,
    ) {
    }

    fn fdt_received(
        &self,
        _: &UDPEndpoint,
        _: &u64,
        xml: &str,
        _: SystemTime,
        _: &ObjectMetadata,
        _: Duration,
        _: SystemTime,
        _: Option<SystemTime>,
    ) {
        self.push(Event::Table(xml.to_owned()));
    }
}

/// Only documents are worth compressing, and these bound what one may unpack to.
const MAX_EXPANSION: usize = 100;
const MAX_COMPRESSED_OBJECT_BYTES: usize = 2 << 20;

struct Writer {
    events: Events,
    toi: u128,
    limit: usize,
    body: RefCell<Vec<u8>>,
}

impl ObjectWriter for Writer {
    fn open(&self, _: SystemTime) -> Result<()> {
        Ok(())
    }

    fn write(&self, _: u32, data: &[u8], _: SystemTime) -> Result<()> {
        let mut body = self.body.borrow_mut();
        if body.len() + data.len() > self.limit {
            self.events.push(Event::Refused(self.toi));
            return Err(FluteError::new("the object is too large"));
        }
        body.extend_from_slice(data);
        Ok(())
    }

    fn complete(&self, _: SystemTime) {
        let body = self.body.take().into_boxed_slice();
        self.events.push(Event::Complete(self.toi, body.into()));
    }

    fn error(&self, _: SystemTime) {
        self.events.push(Event::Failed(self.toi));
    }

    fn interrupted(&self, now: SystemTime) {
        self.error(now);
    }

    fn enable_md5_check(&self) -> bool {
        true
    }
}
