//! Turns packets into objects.
//!
//! The crate's receiver trusts its input: it opens any number of objects and never forgets half a
//! file table. So each packet has to be admitted here first, and the receiver is replaced whenever
//! its state is in doubt.

use std::collections::{HashMap, HashSet};
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::Mutex;

use flute::core::alc::{self, AlcPkt};
use flute::core::lct::Cenc;
use flute::receiver;
use url::Url;

use super::objects::{Event, Events, is_modest};
use super::tables::Tables;
use super::{FORGET_AFTER, MAX_OBJECT_BYTES};
use crate::announce::locate;
use crate::play::mbms::{Air, Presence};
use crate::time::{Nanos, WallTime};
use crate::transport::sync::lock;
use crate::xml;

const MAX_TABLE_BYTES: usize = 256 << 10;
/// The crate unpacks a table without any limit.
const MAX_COMPRESSED_TABLE_BYTES: usize = 4 << 10;
const MAX_FILES: usize = 4096;
const MAX_LOCATION_BYTES: usize = 2048;
pub(super) const MAX_OPEN_OBJECTS: usize = 128;
pub(super) const MAX_OPEN_BYTES: u64 = 96 << 20;
/// Objects that no table names get this share of both, so that noise cannot crowd the others out.
const UNNAMED_SHARE: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reception {
    Announced,
    Missed,
    /// Further packets are of no use.
    Done,
}

struct File {
    url: Url,
    length: u64,
    /// When a table first left it out.
    unlisted: Option<Nanos>,
    reception: Reception,
}

#[derive(Default)]
struct Open {
    /// What it may come to hold: the greater of its stated length and what has arrived.
    stated: u64,
    arrived: u64,
    last: Nanos,
}

impl Open {
    fn charge(&self) -> u64 {
        self.stated.max(self.arrived)
    }
}

pub struct Decoder {
    tsi: u64,
    /// What relative locations are relative to.
    base: Url,
    session: receiver::Receiver,
    events: Events,
    files: HashMap<u128, File>,
    /// The object that each URL stands for now.
    current: HashMap<Url, u128>,
    open: HashMap<u128, Open>,
    tables: Tables,
    last_packet: Nanos,
}

impl Decoder {
    pub fn new(tsi: u64, base: Url) -> Self {
        let events = Events::default();
        let config = receiver::Config {
            object_timeout: Some(FORGET_AFTER.to_std()),
            object_max_cache_size: Some(MAX_OBJECT_BYTES),
            // A receiver with no network but this one may have no idea of the time.
            enable_fdt_expiration_check: false,
            ..Default::default()
        };
        Self {
            session: receiver::Receiver::new(
                &super::label(),
                tsi,
                Rc::new(events.clone()),
                Some(config),
            ),
            tsi,
            base,
            events,
            files: HashMap::new(),
            current: HashMap::new(),
            open: HashMap::new(),
            tables: Tables::default(),
            last_packet: Nanos::ZERO,
        }
    }

    /// Returns whether any object's presence may have changed.
    pub fn push(&mut self, now: Nanos, data: &[u8], air: &Mutex<Air>) -> bool {
        // After a long silence the objects that are held may have been evicted, or the sender replaced.
        if now - self.last_packet > Air::MAX_AGE / 2 || self.tables.are_too_many() {
            self.start_over(now);
        }
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.feed(now, data)));
        let outcome = outcome.unwrap_or_else(|_| {
            self.start_over(now);
            Err(Ignored::Damaged)
        });
        let mut air = lock(air);
        match outcome {
            Ok(sender_time) => {
                self.last_packet = now;
                air.heard(now, sender_time);
            }
            Err(Ignored::Stray) => air.counters.stray_packets += 1,
            Err(Ignored::Damaged) => air.counters.damaged_packets += 1,
        }
        self.apply_events(now, &mut air)
    }

    /// To be called about once a second. Returns the same as [`Self::push`].
    pub fn tidy(&mut self, now: Nanos, air: &Mutex<Air>) -> bool {
        self.session.cleanup(WallTime::from_unix(now).to_system());
        self.open.retain(|_, it| now - it.last <= FORGET_AFTER);
        self.tables.tidy(now);
        let changed = self.apply_events(now, &mut lock(air));
        self.files.retain(|toi, it| {
            self.open.contains_key(toi)
                || it.unlisted.is_none_or(|since| now - since <= FORGET_AFTER)
        });
        self.current.retain(|_, toi| self.files.contains_key(toi));
        changed
    }

    #[cfg(test)]
    pub(super) fn open_objects(&self) -> (usize, u64) {
        (
            self.session.nb_objects(),
            self.open.values().map(Open::charge).sum(),
        )
    }

    fn start_over(&mut self, now: Nanos) {
        *self = Self::new(self.tsi, self.base.clone());
        self.last_packet = now;
    }

    /// Returns the sender's time, if the packet states it.
    fn feed(&mut self, now: Nanos, data: &[u8]) -> Result<Option<WallTime>, Ignored> {
        let mut packet = alc::parse_alc_pkt(data).map_err(|_| Ignored::Damaged)?;
        if packet.lct.tsi != self.tsi {
            return Err(Ignored::Stray);
        }
        let wanted = match packet.lct.toi {
            0 => self.admit_table(now, &mut packet)?,
            _ => self.admit_object(now, &packet)?,
        };
        if wanted {
            // The crate drops an object at its last packet, although its table may yet come round.
            if !self.files.contains_key(&packet.lct.toi) {
                packet.lct.close_object = false;
            }
            let pushed = self
                .session
                .push(&packet, WallTime::from_unix(now).to_system());
            pushed.map_err(|_| Ignored::Damaged)?;
        }
        Ok(alc::get_sender_current_time(&packet)
            .ok()
            .flatten()
            .map(WallTime::from))
    }

    fn admit_table(&mut self, now: Nanos, packet: &mut AlcPkt) -> Result<bool, Ignored> {
        let Some(table) = &mut packet.fdt_info else {
            return Ok(false);
        };
        let limit = match packet.cenc {
            None | Some(Cenc::Null) => MAX_TABLE_BYTES,
            Some(_) => MAX_COMPRESSED_TABLE_BYTES,
        };
        let coding = packet.oti.as_ref().zip(packet.transfer_length);
        let (_, length) = coding
            .filter(|(oti, length)| is_modest(oti, *length, limit))
            .ok_or(Ignored::Damaged)?;
        table.fdt_instance_id = self.tables.admit(now, table.fdt_instance_id, length);
        Ok(true)
    }

    fn admit_object(&mut self, now: Nanos, packet: &AlcPkt) -> Result<bool, Ignored> {
        let toi = packet.lct.toi;
        let file = self.files.get(&toi);
        if file.is_some_and(|it| it.reception == Reception::Done) {
            return Ok(false);
        }
        let stated = packet
            .transfer_length
            .or(file.map(|it| it.length))
            .unwrap_or(0);
        if packet
            .oti
            .as_ref()
            .is_some_and(|oti| !is_modest(oti, stated, MAX_OBJECT_BYTES))
        {
            return Err(Ignored::Damaged);
        }
        let share = if file.is_some() { 1 } else { UNNAMED_SHARE };
        let others = self.open.iter().filter(|(other, _)| **other != toi);
        let (count, bytes) = others.fold((0, 0), |(count, bytes), (_, it)| {
            (count + 1, bytes + it.charge())
        });
        let arrived = self.open.get(&toi).map_or(0, |it| it.arrived) + packet.data.len() as u64;
        if count >= MAX_OPEN_OBJECTS / share
            || bytes.saturating_add(stated.max(arrived)) > MAX_OPEN_BYTES / share as u64
        {
            return Err(Ignored::Damaged);
        }
        let open = self.open.entry(toi).or_default();
        (open.stated, open.arrived, open.last) = (open.stated.max(stated), arrived, now);
        Ok(true)
    }

    fn apply_events(&mut self, now: Nanos, air: &mut Air) -> bool {
        let events = self.events.take();
        let changed = !events.is_empty();
        for event in events {
            let (toi, reception, presence) = match event {
                Event::Table(xml) => {
                    self.apply_table(now, &xml, air);
                    continue;
                }
                Event::Complete(toi, body) => (toi, Reception::Done, Presence::Held(body)),
                Event::Failed(toi) => (toi, Reception::Missed, Presence::Lost),
                Event::Refused(toi) => (toi, Reception::Done, Presence::Lost),
            };
            self.open.remove(&toi);
            if let Some(file) = self
                .files
                .get_mut(&toi)
                .filter(|it| it.reception != Reception::Done && it.reception != reception)
            {
                file.reception = reception;
                if self.current.get(&file.url) == Some(&toi) {
                    air.set(now, &file.url, presence);
                }
            }
        }
        changed
    }

    fn apply_table(&mut self, now: Nanos, xml: &str, air: &mut Air) {
        self.tables.note_complete();
        let Ok(table) = xml::parse(xml.as_bytes(), &mut xml::Warnings::default()) else {
            air.counters.damaged_packets += 1;
            return;
        };
        let listed: HashMap<_, _> = table
            .children("File")
            .filter_map(|it| self.file(it))
            .collect();
        let is_reused = |(toi, new): (&u128, &File)| {
            self.files
                .get(toi)
                .is_some_and(|old| old.url != new.url || old.length != new.length)
        };
        if listed.iter().any(is_reused) || self.files.len() + listed.len() > MAX_FILES {
            return self.start_over(now);
        }

        // Only a table that lists all that is being sent says anything by leaving a file out.
        let urls: HashSet<_> = listed.values().map(|it| &it.url).collect();
        let is_full = table.get("FullFDT") == Ok(Some(true));
        for (toi, file) in self
            .files
            .iter_mut()
            .filter(|(toi, _)| !listed.contains_key(toi))
        {
            file.unlisted.get_or_insert(now);
            let replaced = self.current.get(&file.url) != Some(toi) || urls.contains(&file.url);
            if is_full && file.reception == Reception::Announced && !replaced {
                file.reception = Reception::Missed;
                air.set(now, &file.url, Presence::Lost);
            }
        }
        for (toi, file) in listed {
            air.touch(now, &file.url);
            let known = self.files.entry(toi).or_insert_with(|| {
                air.set(now, &file.url, Presence::Coming);
                self.current.insert(file.url.clone(), toi);
                file
            });
            known.unlisted = None;
        }
    }

    fn file(&self, it: &xml::Element) -> Option<(u128, File)> {
        let location = it
            .attribute("Content-Location")
            .filter(|it| it.len() <= MAX_LOCATION_BYTES)?;
        let length = |name| it.get::<u64>(name).ok().flatten();
        let file = File {
            url: locate(&self.base, location)?,
            length: length("Transfer-Length")
                .or(length("Content-Length"))
                .unwrap_or(0),
            unlisted: None,
            reception: Reception::Announced,
        };
        Some((it.attribute("TOI")?.trim().parse().ok()?, file))
    }
}

enum Ignored {
    Stray,
    Damaged,
}
