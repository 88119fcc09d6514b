//! Writing changed pages out: a new one to its home, any other to the log, whole or as ranges.

use super::change::Change;
use super::limits::{HOME_FROM, MOST_PATCHED};
use super::runs::{Outgoing, WINDOW, write_runs};
use super::{Sheet, Writer};
use crate::error::Result;
use crate::store::pages::Pages;
use crate::store::patches::Span;
use crate::store::table::{Place, Table};
use crate::store::{BLOCK, GROUP_PAGES, ranges, wire};
use crate::sys::Map;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    /// The buffers have run out.
    Spill,
    /// A long write goes on, so the pages in its last window wait for those that follow.
    Stream,
    Commit,
}

/// A changed page that has been written out.
pub(super) struct Placed {
    pub(super) page: u64,
    place: Place,
    /// What is laid over that.
    ranges: Option<Span>,
    checksum: u32,
}

impl Placed {
    pub(super) fn enter(&self, table: &mut Table) {
        match self.ranges {
            Some(ranges) => table.patch(self.page, self.place, ranges, self.checksum),
            None => table.set(self.page, self.place, self.checksum),
        }
    }
}

impl Writer {
    /// Writes out the changed pages, and frees their buffers. After a failure they are all still there.
    ///
    /// With `more`, the pages that follow the last are about to come.
    pub(in crate::store) fn spill(&mut self, sheet: &mut Sheet, more: bool) -> Result<()> {
        if sheet.pending.changes.is_empty() {
            return Ok(());
        }
        // The log comes first even if no page goes there: after a crash it shows that absent pages
        // may be taking up disk.
        self.guarded(Self::open_log)?;
        self.pending.opened_log = true;
        let start = self.appender.end();
        let placed =
            self.write_changes(sheet, if more { Occasion::Stream } else { Occasion::Spill }).and_then(|placed| {
                self.appender.flush(self.log.disk())?;
                if self.appender.has_written() {
                    sheet.pages.log = Map::default();
                    self.log.disk().map(&mut self.log_map, self.appender.end())?;
                }
                Ok(placed)
            });
        self.share_maps(sheet);
        for placed in placed.inspect_err(|_| self.abandon_from(start))? {
            if let Place::Logged(offset) = placed.place
                && offset > self.appender.tip().end
            {
                sheet.pending.frames.insert(placed.page, offset);
            }
            placed.enter(&mut sheet.pages.table);
            let buffer = sheet.end_change(placed.page);
            sheet.pages.buffers.give_back(buffer);
        }
        sheet.pages.built.cover(sheet.pages.table.patches.len());
        sheet.spare.clear();
        Ok(())
    }

    /// Forgets what a failed spill or commit added to the log.
    pub(super) fn abandon_from(&mut self, start: u64) {
        self.appender.rewind(start);
        self.pending.failed_in_log = true;
    }

    /// Writes the changed pages, or adds them to the next record, and says where each now is.
    pub(super) fn write_changes(&mut self, sheet: &mut Sheet, occasion: Occasion) -> Result<Vec<Placed>> {
        let pages = &sheet.pages;
        let (page_bytes, mut placed, mut to_home, mut whole) = (pages.page_bytes(), Vec::new(), Vec::new(), Vec::new());
        // Whoever reads a patched page builds it in memory, so past this they are logged whole.
        let most_patched = MOST_PATCHED.max((sheet.budget as u64).saturating_mul(4 * page_bytes as u64));
        let (send_rewritten, send_all) = self.which_go_home(sheet, occasion);
        for (&page, change) in &sheet.pending.changes {
            let rewritten = is_rewritten(pages, page, change);
            if sheet.is_new(page) && (send_all || (send_rewritten && rewritten)) {
                to_home.push(page);
                continue;
            }
            let is_first = !matches!(change.was, Place::Patched(_));
            let is_one_too_many = is_first && self.backlog.waiting + self.pending.patched >= most_patched;
            let limit = if is_one_too_many { 0 } else { pages.table.patches.room_over(change.was, page_bytes) };
            let encode = |out: &mut Vec<u8>| ranges::encode_difference(change.pieces(pages, page), limit, out);
            let Some(span) = (!rewritten).then(|| self.appender.ranges(encode)).flatten() else {
                whole.push(page);
                continue;
            };
            let is_short =
                |&(_, _, new): &(usize, &[u8], &[u8])| change.column.is_none() && new.len() <= page_bytes / 2;
            let checksum = match change.pieces(pages, page).next().filter(is_short) {
                None => wire::checksum(pages.get(page)),
                Some((start, old, new)) => {
                    let before = match change.was.is_stored() {
                        true => pages.table.checksum(page),
                        false => *sheet.fill_checksum.get_or_init(|| wire::checksum(&pages.fill)),
                    };
                    wire::checksum_after_change(before, old, new, page_bytes - start - new.len())
                }
            };
            let ranges = Some(span).filter(|span| span.len > 0 || !change.was.is_stored());
            self.pending.patched += if is_first && ranges.is_some() { page_bytes as u64 } else { 0 };
            placed.push(Placed { page, place: change.was, ranges, checksum });
            self.appender.flush_if_full(self.log.disk())?;
        }
        self.write_homes_of_new(sheet, &to_home, occasion, &mut placed)?;
        self.write_frames(sheet, &whole, occasion, &mut placed)?;
        Ok(placed)
    }

    /// Whether the new pages that are mostly written go straight home, and whether the rest do too.
    fn which_go_home(&self, sheet: &Sheet, occasion: Occasion) -> (bool, bool) {
        if occasion != Occasion::Commit || sheet.pending.wrote_home || !self.main.is_named() {
            return (true, true);
        }
        let (pages, mut rewritten, mut others) = (&sheet.pages, 0, 0);
        for (&page, change) in sheet.pending.changes.iter().filter(|&(&page, _)| sheet.is_new(page)) {
            *if is_rewritten(pages, page, change) { &mut rewritten } else { &mut others } += pages.geometry.page_bytes;
        }
        (rewritten >= HOME_FROM, rewritten >= HOME_FROM.max(others))
    }

    fn write_homes_of_new(
        &self,
        sheet: &mut Sheet,
        new: &[u64],
        occasion: Occasion,
        placed: &mut Vec<Placed>,
    ) -> Result<()> {
        let (pages, last) = (&sheet.pages, sheet.pending.changes.last_key_value());
        let last_end =
            last.filter(|_| occasion == Occasion::Stream).map_or(0, |(&page, _)| pages.geometry.home_range(page).end);
        // An earlier page may lie past the window that waits, in another extent.
        let limit =
            |page: u64| if pages.geometry.home(page) < last_end { last_end / WINDOW * WINDOW } else { u64::MAX };
        let mut outgoing = Vec::<Outgoing<'_>>::new();
        for &page in new.iter().filter(|&&page| pages.geometry.home(page) < limit(page)) {
            let (home, limit, eager) =
                (pages.geometry.home_range(page), limit(page), !sheet.pending.changes[&page].recurring);
            // Zeros in place of a directory that does not exist yet keep a run unbroken.
            if let Some(gap) = sheet.new_directory(page / GROUP_PAGES)
                && gap.end == home.start
                && outgoing.last().is_some_and(|before| before.end() == gap.start)
            {
                outgoing.push(Outgoing { page: None, offset: gap.start, bytes: &[0; BLOCK as usize], eager });
            }
            let bytes = &pages.get(page)[..(home.end.min(limit) - home.start) as usize];
            outgoing.push(Outgoing { page: (home.end <= limit).then_some(page), offset: home.start, bytes, eager });
        }
        sheet.pending.wrote_home |= !outgoing.is_empty();
        write_runs(&self.main, &outgoing, |page, out| placed.push(whole_page(page, Place::Home, out.bytes)))
    }

    fn write_frames(
        &mut self,
        sheet: &Sheet,
        whole: &[u64],
        occasion: Occasion,
        placed: &mut Vec<Placed>,
    ) -> Result<()> {
        let (pages, page_bytes) = (&sheet.pages, sheet.pages.geometry.page_bytes);
        if occasion == Occasion::Commit && self.appender.has_room(whole.len() as u64 * page_bytes) {
            let frame =
                |&page: &u64| whole_page(page, Place::Logged(self.appender.frame(pages.get(page))), pages.get(page));
            placed.extend(whole.iter().map(frame));
            return Ok(());
        }
        let mut outgoing = Vec::new();
        for &page in whole {
            let (known, eager) = (sheet.pending.frames.get(&page).copied(), !sheet.pending.changes[&page].recurring);
            let offset = known.map_or_else(|| self.appender.allot(self.log.disk(), page_bytes), Ok)?;
            outgoing.push(Outgoing { page: Some(page), offset, bytes: pages.get(page), eager });
        }
        write_runs(self.log.disk(), &outgoing, |page, out| {
            placed.push(whole_page(page, Place::Logged(out.offset), out.bytes))
        })
    }
}

fn whole_page(page: u64, place: Place, bytes: &[u8]) -> Placed {
    Placed { page, place, ranges: None, checksum: wire::checksum(bytes) }
}

/// Whether a page is not worth comparing with its old bytes.
fn is_rewritten(pages: &Pages, page: u64, change: &Change) -> bool {
    let is_mostly_new =
        |(_, old, new): (usize, &[u8], &[u8])| new.len() > pages.page_bytes() / 2 && ranges::looks_rewritten(old, new);
    change.whole || change.pieces(pages, page).next().is_some_and(is_mostly_new)
}
