//! The first three blocks of the file: the magic number and version, then two header slots.

use std::ops::Range;
use std::path::Path;

use super::geometry::Geometry;
use super::history::History;
use super::seam::Disk;
use super::wire::{self, Fields, Link, Put};
use super::{BLOCK, GROUP, INDEX, LABELS, State};
use crate::error::{Error, Result};
use crate::sys::lock::ALL_COMMITS;

pub(crate) const MAGIC: [u8; 8] = *b"\x89SHELL\r\n";
const VERSION: u32 = 1;
/// The feature that a reader must know while the file has a log of chained records.
const LIVE: u32 = 1;
/// The room for a catalog in a slot, from offset 1224 to the checksum.
const INLINE_CATALOG: usize = 2868;

/// What a slot says.
#[derive(Clone, Debug)]
pub(super) struct Header {
    /// Those of the root's description.
    pub(super) features: u32,
    /// Counts header writes. The valid slot with the greater one is current.
    pub(super) sequence: u64,
    pub(super) commit: u64,
    pub(super) geometry: Geometry,
    pub(super) history: History,
    pub(super) body: Body,
}

#[derive(Clone, Debug)]
pub(super) enum Body {
    /// The header describes the newest commit itself.
    Fixed(Fixed),
    /// The log does, and may have later commits than the header's.
    Live(Live),
}

#[derive(Clone, Debug)]
pub(super) struct Fixed {
    pub(super) state: State,
    pub(super) catalog_place: CatalogPlace,
    pub(super) catalog: Link,
    /// The catalog, if its place is the slot.
    pub(super) inline: Vec<u8>,
    /// `None` in a file at rest.
    pub(super) linked: Option<Linked>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CatalogPlace {
    Slot = 0,
    /// After the last page.
    Tail = 1,
    Log = 2,
}

/// A log of linked records, which only version 0.1.0 writes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Linked {
    /// The commit that the file holds without the log.
    pub(super) base: u64,
    pub(super) id: u64,
    /// The record of the header's commit.
    pub(super) record: Link,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Live {
    /// Drawn by the last commit to send pages straight home, which counts past the header only if it matches.
    pub(super) voucher: u64,
    pub(super) log: Named,
    /// The log that a fold is putting in its place.
    pub(super) successor: Option<Named>,
}

/// A log, and how much of it is known to be durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Named {
    pub(super) id: u64,
    /// Where its first record is.
    pub(super) start: u64,
    pub(super) tip: Tip,
    /// The end of the records that it began with.
    pub(super) carried: u64,
    /// The end of its last fold record, or 0.
    pub(super) folded: u64,
}

/// The end of a record, with the checksum that the next one is chained to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tip {
    pub(super) end: u64,
    pub(super) checksum: u64,
}

impl Tip {
    /// Where the next record starts.
    pub(super) fn next(self) -> u64 {
        self.end.next_multiple_of(BLOCK)
    }
}

impl Named {
    /// What the first record follows.
    pub(super) fn origin(&self) -> Tip {
        Tip { end: self.start, checksum: self.id }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let numbers = [self.id, self.start, self.tip.end, self.tip.checksum, self.carried, self.folded];
        numbers.into_iter().for_each(|number| out.put_u64(number));
    }

    fn decode(fields: &mut Fields<'_>) -> Option<Self> {
        let [id, start, end, checksum, carried, folded] = fields.list(6, Fields::u64)?.try_into().ok()?;
        let in_order = start >= BLOCK && start % BLOCK == 0 && start < carried && carried <= end && end < 1 << 60;
        in_order.then_some(Self { id, start, tip: Tip { end, checksum }, carried, folded })
    }
}

impl Fixed {
    /// For a file at rest. A catalog that gets no place in the slot is the caller's to write.
    pub(super) fn at_rest(state: State, catalog: &[u8], geometry: &Geometry) -> Self {
        let (catalog_place, offset, inline) = match catalog.len() {
            ..=INLINE_CATALOG => (CatalogPlace::Slot, 0, catalog.to_vec()),
            _ => (CatalogPlace::Tail, geometry.end(), Vec::new()),
        };
        Self { state, catalog_place, catalog: Link::to(catalog, offset), inline, linked: None }
    }

    /// The bytes after the last page that hold the catalog, if any do.
    pub(super) fn tail(&self) -> Range<u64> {
        if self.catalog_place == CatalogPlace::Tail { self.catalog.offset..self.catalog.end() } else { 0..0 }
    }
}

/// What a file's two slots say.
pub(super) struct Slots {
    pub(super) header: Header,
    /// The slot that `header` came from.
    pub(super) newest: usize,
    /// That slot's bytes.
    pub(super) bytes: Vec<u8>,
    pub(super) equal: bool,
    /// The other slot fails its seal, so it may have been the newer.
    pub(super) torn: bool,
}

impl Header {
    pub(super) fn live(&self) -> Option<&Live> {
        if let Body::Live(live) = &self.body { Some(live) } else { None }
    }

    pub(super) fn linked(&self) -> Option<Linked> {
        if let Body::Fixed(fixed) = &self.body { fixed.linked } else { None }
    }

    /// The identifier of the log that is needed, and the end of what the header names in it.
    pub(super) fn log(&self) -> Option<(u64, u64)> {
        match &self.body {
            Body::Fixed(fixed) => fixed.linked.map(|linked| (linked.id, linked.record.end())),
            Body::Live(live) => Some((live.log.id, live.log.tip.end)),
        }
    }

    pub(super) fn tail(&self) -> Range<u64> {
        if let Body::Fixed(fixed) = &self.body { fixed.tail() } else { 0..0 }
    }

    /// Whether nothing but commits to one log can have come between two headers.
    pub(super) fn same_era(&self, other: &Self) -> bool {
        let era = |live: &Live| (live.log.id, live.log.folded, live.successor);
        match (self.live(), other.live()) {
            (Some(own), Some(other)) => era(own) == era(other),
            (own, others) => own.is_none() && others.is_none() && self.sequence == other.sequence,
        }
    }

    /// The start of a new file.
    pub(super) fn first_blocks(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.put_u32(VERSION);
        bytes.resize(BLOCK as usize, 0);
        bytes.extend(self.encode().repeat(2));
        bytes
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let (required, fixed) = match &self.body {
            Body::Fixed(fixed) => (0, fixed),
            Body::Live(_) => (LIVE, &Fixed::at_rest(State::default(), &[], &self.geometry)),
        };
        let linked = fixed.linked.unwrap_or(Linked { base: self.commit, ..Linked::default() });
        let mut out = Vec::with_capacity(BLOCK as usize);
        out.put_u32(required | self.features);
        // This tells a later release that its optional features were not kept up.
        out.put_u32(0);
        let Geometry { page_bytes, pages, .. } = self.geometry;
        [self.sequence, self.commit, linked.base, page_bytes, pages, linked.id]
            .into_iter()
            .for_each(|n| out.put_u64(n));
        linked.record.encode(&mut out);
        out.put_u32(fixed.catalog_place as u32);
        fixed.catalog.encode(&mut out);
        self.history.encode(&mut out, fixed.state);
        out.extend(&fixed.inline);
        if let Some(live) = self.live() {
            out.put_u64(live.voucher);
            out.put_u64(1 + u64::from(live.successor.is_some()));
            [live.log].iter().chain(&live.successor).for_each(|log| log.encode(&mut out));
        }
        wire::seal(out)
    }

    /// Reads what follows the flags.
    fn decode(mut fields: Fields<'_>, required: u32) -> Option<Self> {
        let (sequence, commit, base) = (fields.u64()?, fields.u64()?, fields.u64()?);
        let geometry = Geometry::new(fields.u64()?, fields.u64()?)?;
        let (id, record) = (fields.u64()?, Link::decode(&mut fields)?);
        let catalog_place = *[CatalogPlace::Slot, CatalogPlace::Tail, CatalogPlace::Log].get(fields.u32()? as usize)?;
        let (catalog, (history, state)) = (Link::decode(&mut fields)?, History::decode(&mut fields)?);
        let body = if required & LIVE != 0 {
            let (voucher, count) = (fields.u64()?, fields.u64().filter(|count| (1..=2).contains(count))?);
            let logs = fields.list(count, Named::decode)?;
            Body::Live(Live { voucher, log: logs[0], successor: logs.get(1).copied() })
        } else {
            let inline = match catalog_place {
                CatalogPlace::Slot => fields.bytes(catalog.len as usize)?.to_vec(),
                CatalogPlace::Tail if catalog.offset == geometry.end() => Vec::new(),
                CatalogPlace::Log if base != commit && catalog.end() <= record.offset => Vec::new(),
                _ => return None,
            };
            let linked = (base != commit).then_some(Linked { base, id, record });
            Body::Fixed(Fixed { state, catalog_place, catalog, inline, linked })
        };
        let in_range = base <= commit && commit < ALL_COMMITS.end / 2 && sequence < 1 << 63;
        in_range.then_some(Self { features: required & !LIVE, sequence, commit, geometry, history, body })
    }
}

/// Refuses a description that has features which this version does not know.
pub(super) fn check_features(path: &Path, features: u32) -> Result<()> {
    match features & !(LABELS | GROUP | INDEX) {
        0 => Ok(()),
        unknown => {
            let detail = format!("it requires features {unknown:#x}, which this release does not have");
            Err(Error::NewerFormat { path: path.to_owned(), detail })
        }
    }
}

pub(super) fn write_slot(disk: &Disk, slot: usize, bytes: &[u8]) -> Result<()> {
    disk.write(BLOCK * (1 + slot as u64), bytes)
}

impl Slots {
    pub(super) fn read(disk: &Disk) -> Result<Self> {
        let (path, bytes) = (disk.path(), disk.read(0, 3 * BLOCK as usize)?);
        if bytes.is_empty() || !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
            let has_slot = bytes.chunks_exact(BLOCK as usize).skip(1).any(|slot| wire::unseal(slot).is_some());
            let detail = match (bytes.is_empty(), has_slot) {
                (true, _) => "it is empty",
                (_, false) => "it starts with other bytes",
                (_, true) => "it starts with other bytes, but a header follows, so try `shellarray copy --salvage`",
            };
            return Err(Error::Foreign { path: path.to_owned(), detail });
        }
        match bytes.get(MAGIC.len()..).and_then(|rest| Fields(rest).u32()) {
            Some(version) if version > VERSION => {
                let detail = format!("its format version is {version}, and this release reads {VERSION}");
                Err(Error::NewerFormat { path: path.to_owned(), detail })
            }
            Some(0) => Err(Error::damaged(path, "its format version is 0")),
            _ => Self::decode(disk, bytes),
        }
    }

    /// For a salvage: a sealed slot is proof enough of what the file is, unless it says that it has a later version.
    pub(super) fn read_without_magic(disk: &Disk) -> Result<Self> {
        Self::read(disk).or_else(|error| match error {
            Error::NewerFormat { .. } | Error::Io { .. } => Err(error),
            _ => Self::decode(disk, disk.read(0, 3 * BLOCK as usize)?).map_err(|_| error),
        })
    }

    fn decode(disk: &Disk, mut bytes: Vec<u8>) -> Result<Self> {
        let (path, len) = (disk.path(), 3 * BLOCK as usize);
        // A slot that the writer is overwriting looks damaged; real damage reads the same twice.
        while bytes.chunks(BLOCK as usize).skip(1).any(|slot| wire::unseal(slot).is_none()) {
            let again = disk.read(0, len)?;
            if std::mem::replace(&mut bytes, again) == bytes {
                break;
            }
        }
        if bytes.len() < len {
            return Err(Error::damaged(path, format!("it is cut off inside its header, at {} bytes", bytes.len())));
        }
        let (first, second) = bytes[BLOCK as usize..].split_at(BLOCK as usize);
        let valid = [first, second].into_iter().enumerate().filter_map(|(slot, bytes)| {
            let mut fields = wire::unseal(bytes)?;
            let (required, _optional) = (fields.u32()?, fields.u32()?);
            Some((Fields(fields.0).u64()?, slot, required, fields))
        });
        let Some((_, newest, required, fields)) = valid.max_by_key(|&(sequence, ..)| sequence) else {
            return Err(Error::damaged(path, "both copies of its header fail their checksums"));
        };
        check_features(path, required & !LIVE)?;
        let header =
            Header::decode(fields, required).ok_or_else(|| Error::damaged(path, "its header makes no sense"))?;
        let torn = wire::unseal([second, first][newest]).is_none();
        Ok(Self { header, newest, bytes: [first, second][newest].to_vec(), equal: first == second, torn })
    }
}
