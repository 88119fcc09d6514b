//! The log that follows a fold beside snapshots: one merged record for each commit that is kept.

use super::Writer;
use super::appender::Appender;
use super::backlog::Backlog;
use super::limits::MOST_PATCHED;
use crate::error::Result;
use crate::store::commit::Commit;
use crate::store::header::{Body, Live, Named, Tip};
use crate::store::log::first_bytes;
use crate::store::log::record::CommitRecord;
use crate::store::pages::Pages;
use crate::store::seam::{Barrier, Disk, Rule, keeps};
use crate::store::table::Place;
use crate::store::{BLOCK, random_id, ranges};
use crate::sys::Map;

/// A durable log that has yet to be given the name.
pub(super) struct Successor {
    draft: Disk,
    named: Named,
    map: Map,
    /// The newest commit, as this log has it.
    last: Commit,
    /// The size of the pages that only snapshots still hold.
    released: u64,
}

/// Writes the records after the first.
struct Merger<'a> {
    pages: &'a Pages,
    draft: &'a Disk,
    appender: Appender,
    /// The size of the pages that have been given ranges.
    patched: u64,
}

impl Writer {
    /// `commits` are those to keep, in order, as the old log has them.
    pub(super) fn write_successor(&self, pages: &Pages, commits: &[Commit]) -> Result<Successor> {
        let (draft, id, mut last) = (Disk::create_draft(&self.main)?, random_id(), commits[0].folded());
        draft.write(0, &first_bytes(id))?;
        let appender = Appender::after(Tip { end: BLOCK, checksum: id });
        let mut merger = Merger { pages, draft: &draft, appender, patched: 0 };
        merger.appender.finish(&draft, CommitRecord::encode(None, &last, std::iter::empty(), 0), None)?;
        for (from, to) in commits.iter().zip(&commits[1..]) {
            last = merger.merge(&last, if keeps(Rule::MergeFromPrevious) { from } else { &commits[0] }, to)?;
        }
        let (tip, mut map) = (merger.appender.tip(), Map::default());
        draft.map(&mut map, tip.end)?;
        draft.sync(Barrier::Successor)?;
        let released =
            last.logged.iter().flat_map(|&group| last.table.pages_in(group, |place| place == Place::Released));
        let released = released.count() as u64 * pages.geometry.page_bytes;
        Ok(Successor {
            draft,
            named: Named { id, start: BLOCK, tip, carried: tip.end, folded: 0 },
            map,
            last,
            released,
        })
    }

    /// Ends a fold whose homes have been written. Live snapshots keep the old log open until they end.
    pub(super) fn install(&mut self, pages: &mut Pages, successor: Successor) -> Result<()> {
        let Successor { draft, named, map, last, released } = successor;
        // A copy of the file that names the new log must have the homes that go with it.
        self.main.sync(Barrier::Homes)?;
        let both = Live { successor: keeps(Rule::NameBothLogs).then_some(named), ..*self.live() };
        self.switch_header(Body::Live(both), Barrier::BothNames)?;
        self.log.install(&self.main, draft, named.id)?;
        (self.live().log, self.live().successor) = (named, None);
        self.appender = Appender::after(named.tip);
        self.move_to(pages, last, map, Backlog::carrying(named.carried + released));
        self.publish();
        Ok(())
    }
}

impl Merger<'_> {
    /// Appends the record that turns `from` into `to`, and gives `to` as the new log has it.
    /// `last` is `from` as the new log has it.
    fn merge(&mut self, last: &Commit, from: &Commit, to: &Commit) -> Result<Commit> {
        let (mut next, mut groups) =
            (Commit { table: last.table.clone(), logged: last.logged.clone(), ..to.clone() }, Vec::new());
        for &group in to.logged.iter() {
            for (page, place) in from.table.changes_to(&to.table, group) {
                let (before, checksum) = (last.table.place(page), to.table.checksum(page));
                match before {
                    Place::Absent | Place::Released if !place.is_stored() => continue,
                    _ if !place.is_stored() => next.table.set(page, Place::Released, 0),
                    // This is the earliest version that is kept, so it is the one that goes home.
                    Place::Absent => next.table.set(page, Place::Home, checksum),
                    Place::Released if !keeps(Rule::RewriteFromFill) => next.table.set(page, Place::Home, checksum),
                    _ => self.log_page(page, from, to, &mut next)?,
                }
                groups.push(group);
            }
        }
        groups.dedup();
        next.note_logged(groups.iter().copied());
        self.appender.finish(self.draft, CommitRecord::encode(Some(last), &next, groups.into_iter(), 0), None)?;
        self.pages.forget_resident();
        Ok(next)
    }

    fn log_page(&mut self, page: u64, from: &Commit, to: &Commit, next: &mut Commit) -> Result<()> {
        let (old, new) = (self.pages.version(&from.table, page), self.pages.version(&to.table, page));
        let (under, checksum) = (next.table.place(page), to.table.checksum(page));
        let limit = if self.patched < MOST_PATCHED { next.table.patches.room_over(under, new.len()) } else { 0 };
        match self.appender.ranges(|out| ranges::encode_difference(std::iter::once((0, &*old, &*new)), limit, out)) {
            Some(span) if span.len == 0 && under.is_stored() && checksum == next.table.checksum(page) => {}
            Some(span) => {
                next.table.patch(page, under, span, checksum);
                self.patched += new.len() as u64;
            }
            None => next.table.set(page, Place::Logged(self.appender.frame(&new)), checksum),
        }
        self.appender.flush_if_full(self.draft)
    }
}
