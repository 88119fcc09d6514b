//! Finding the records that count: all that the header names, and the whole commits that follow.

use super::envelope::Cursor;
use super::record::{CommitRecord, FoldRecord, Record};
use crate::error::{Error, Result};
use crate::store::commit::Commit;
use crate::store::geometry::Geometry;
use crate::store::header::{Header, Live, Tip};
use crate::store::seam::{Disk, Rule, keeps};
use crate::sys::lock::ALL_COMMITS;

pub(in crate::store) struct Scan {
    /// Each with the log's tip after it.
    pub(in crate::store) records: Vec<(Record, Tip)>,
    /// The commits that can be opened, in order. The last is the newest.
    pub(in crate::store) openable: Vec<u64>,
    /// Where the last record ends.
    pub(in crate::store) tip: Tip,
    /// A whole record follows that does not count for this file.
    pub(in crate::store) stopped_short: bool,
}

impl Scan {
    /// Reads from the log's start, or from after a commit that was loaded from this log. With
    /// `read_on`, it goes past what the header names.
    pub(in crate::store) fn read(
        log: &Disk,
        header: &Header,
        live: &Live,
        after: Option<(&Commit, Tip)>,
        read_on: bool,
    ) -> Result<Self> {
        let (named, mut cursor) = (live.log.tip, Cursor::new(log));
        let mut geometry = header.geometry.clone();
        geometry.pages = after.map_or(0, |(commit, _)| commit.root().geometry.pages);
        let mut scan = Self {
            records: Vec::new(),
            stopped_short: false,
            openable: after.iter().map(|(commit, _)| commit.number).collect(),
            tip: after.map_or(live.log.origin(), |(_, tip)| tip),
        };
        let damaged = |tip: Tip| {
            let detail = format!("the record at byte {} is damaged, or belongs to another copy", tip.next());
            Error::damaged(log.path(), detail)
        };
        while scan.tip.end < named.end {
            let envelope = cursor.next(scan.tip, true)?.ok_or_else(|| damaged(scan.tip))?;
            let record =
                Record::decode(&envelope.index, envelope.offset, &geometry).filter(|record| scan.follows(record));
            let ends_rightly = envelope.tip.end < named.end || envelope.tip == named;
            scan.push(record.filter(|_| ends_rightly).ok_or_else(|| damaged(scan.tip))?, envelope.tip, &mut geometry);
        }
        if scan.tip.end == named.end && (scan.tip != named || scan.openable.last() != Some(&header.commit)) {
            return Err(Error::damaged(log.path(), "it does not end at the header's commit"));
        }
        while let Some(envelope) = if read_on { cursor.next(scan.tip, false)? } else { None } {
            scan.stopped_short = true;
            match Record::decode(&envelope.index, envelope.offset, &geometry).filter(|record| scan.follows(record)) {
                None => return Err(damaged(scan.tip)),
                // A fold does nothing until a header names its record.
                Some(Record::Fold(_)) => break,
                // This file is an earlier copy, which lacks the pages that the commit sent home.
                Some(Record::Commit(commit))
                    if ![0, live.voucher].contains(&commit.voucher) && keeps(Rule::MatchVoucher) =>
                {
                    break;
                }
                Some(record) => scan.push(record, envelope.tip, &mut geometry),
            }
            scan.stopped_short = false;
        }
        Ok(scan)
    }

    /// The records before the first that is damaged. The first commit must be among them.
    pub(in crate::store) fn read_sound_part(log: &Disk, header: &Header, live: &Live) -> Result<Self> {
        let damage = match Self::read(log, header, live, None, true) {
            Err(damage @ Error::Damaged { .. }) => damage,
            outcome => return outcome,
        };
        let (mut cursor, mut geometry) = (Cursor::new(log), header.geometry.clone());
        geometry.pages = 0;
        let mut scan = Self { records: Vec::new(), stopped_short: true, openable: Vec::new(), tip: live.log.origin() };
        while let Some(envelope) = cursor.next(scan.tip, true)?.filter(|record| record.tip.end <= live.log.tip.end) {
            match Record::decode(&envelope.index, envelope.offset, &geometry).filter(|record| scan.follows(record)) {
                Some(record) => scan.push(record, envelope.tip, &mut geometry),
                None => break,
            }
        }
        if scan.openable.is_empty() { Err(damage) } else { Ok(scan) }
    }

    fn follows(&self, record: &Record) -> bool {
        match record {
            Record::Commit(commit) => {
                self.openable.last() < Some(&commit.token.number) && commit.token.number < ALL_COMMITS.end / 2
            }
            Record::Fold(fold) => !self.openable.is_empty() && fold.kept.last() == self.openable.last(),
        }
    }

    fn push(&mut self, record: Record, tip: Tip, geometry: &mut Geometry) {
        match &record {
            Record::Commit(commit) => {
                self.openable.push(commit.token.number);
                *geometry = commit.root().clone();
            }
            Record::Fold(fold) => {
                self.openable.retain(|commit| fold.kept.binary_search(commit).is_ok() || !keeps(Rule::MarkDropped));
            }
        }
        self.records.push((record, tip));
        self.tip = tip;
    }

    /// Each with the log's tip after it.
    pub(in crate::store) fn commits(&self) -> impl Iterator<Item = (&CommitRecord, Tip)> {
        self.records
            .iter()
            .filter_map(|(record, tip)| if let Record::Commit(it) = record { Some((it, *tip)) } else { None })
    }

    pub(in crate::store) fn folds(&self) -> impl Iterator<Item = &FoldRecord> {
        self.records.iter().filter_map(|(record, _)| if let Record::Fold(it) = record { Some(it) } else { None })
    }

    pub(in crate::store) fn newest(&self) -> u64 {
        *self.openable.last().expect("a scan reaches the header's commit")
    }
}
