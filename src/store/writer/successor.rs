//! The log that follows a fold beside snapshots: one merged record for each commit that is kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Writer;
use super::appender::Appender;
use super::backlog::Backlog;
use super::limits::MOST_PATCHED;
use crate::error::Result;
use crate::store::commit::Commit;
use crate::store::header::{Body, Live, Named, Tip};
use crate::store::log::first_bytes;
use crate::store::log::record::CommitRecord;
use crate::store::log::section::Difference;
use crate::store::member::Member;
use crate::store::pages::Pages;
use crate::store::seam::{Barrier, Disk, Rule, keeps};
use crate::store::table::Place;
use crate::store::{BLOCK, ROOT, random_id, ranges};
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
    /// Those of each member that has any in the log.
    pages: &'a BTreeMap<usize, &'a Pages>,
    draft: &'a Disk,
    appender: Appender,
    /// The size of the pages that have been given ranges.
    patched: u64,
}

impl Writer {
    /// `commits` are those to keep, in order, as the old log has them.
    pub(super) fn write_successor(&self, pages: &BTreeMap<usize, &Pages>, commits: &[Commit]) -> Result<Successor> {
        let (draft, id, mut last) = (Disk::create_draft(&self.main)?, random_id(), commits[0].folded());
        draft.write(0, &first_bytes(id))?;
        let appender = Appender::after(Tip { end: BLOCK, checksum: id });
        let mut merger = Merger { pages, draft: &draft, appender, patched: 0 };
        merger.appender.finish(&draft, CommitRecord::encode_first(&last), None)?;
        for (from, to) in commits.iter().zip(&commits[1..]) {
            last = merger.merge(&last, if keeps(Rule::MergeFromPrevious) { from } else { &commits[0] }, to)?;
        }
        let (tip, mut map) = (merger.appender.tip(), Map::default());
        draft.map(&mut map, tip.end)?;
        draft.sync(Barrier::Successor)?;
        let released = last.slots().map(|(_, member)| {
            let pages =
                member.logged.iter().flat_map(|&group| member.table.pages_in(group, |place| place == Place::Released));
            if member.removed { member.geometry.bytes() } else { pages.count() as u64 * member.geometry.page_bytes }
        });
        let released = released.sum();
        Ok(Successor {
            draft,
            named: Named { id, start: BLOCK, tip, carried: tip.end, folded: 0 },
            map,
            last,
            released,
        })
    }

    /// Ends a fold whose homes have been written. Live snapshots keep the old log open until they end.
    pub(super) fn install(&mut self, successor: Successor) -> Result<()> {
        let Successor { draft, named, map, last, released } = successor;
        // A copy of the file that names the new log must have the homes that go with it.
        self.main.sync(Barrier::Homes)?;
        let both = Live { successor: keeps(Rule::NameBothLogs).then_some(named), ..*self.live() };
        self.switch_header(Body::Live(both), Barrier::BothNames)?;
        self.log.install(&self.main, draft, named.id)?;
        (self.live().log, self.live().successor) = (named, None);
        self.appender = Appender::after(named.tip);
        self.move_to(last, map, Backlog::carrying(named.carried + released));
        self.publish();
        Ok(())
    }
}

impl Merger<'_> {
    /// Appends the record that turns `from` into `to`, and gives `to` as the new log has it.
    /// `last` is `from` as the new log has it.
    fn merge(&mut self, last: &Commit, from: &Commit, to: &Commit) -> Result<Commit> {
        let (mut next, mut changed) = (last.clone(), Vec::new());
        (next.number, next.writer) = (to.number, to.writer);
        for (id, new) in to.slots() {
            let (old, before) = (from.slot(id), last.member(id));
            let is_same = id != ROOT && old.is_some_and(|old| Arc::ptr_eq(old, new));
            // One that came and went between two kept commits leaves no trace.
            if is_same || (new.removed && before.is_none()) {
                continue;
            }
            let (member, groups) = match new.removed {
                true => (Member::clone(new), Vec::new()),
                false => self.merge_member(id, before.map(|before| &**before), old.map(|old| &**old), new)?,
            };
            next.set(id, Some(Arc::new(member)));
            changed.push((id, groups));
        }
        let difference = |(id, groups)| Difference {
            id,
            from: last.member(id).map(|from| &**from),
            to: next.slot(id).expect("it was set"),
            groups,
        };
        let differences: Vec<_> = changed.into_iter().map(difference).collect();
        self.appender.finish(self.draft, CommitRecord::encode(&next, &differences, 0), None)?;
        Ok(next)
    }

    /// The same for one member, which may be new. It also gives the groups that differ.
    fn merge_member(
        &mut self,
        id: usize,
        last: Option<&Member>,
        from: Option<&Member>,
        to: &Member,
    ) -> Result<(Member, Vec<u64>)> {
        let empty = to.remains();
        let (last, from) = (last.unwrap_or(&empty), from.unwrap_or(&empty));
        let (table, unread, logged) = (last.table.clone(), last.unread.clone(), last.logged.clone());
        let (mut next, mut groups) = (Member { table, unread, logged, ..to.clone() }, Vec::new());
        for &group in to.logged.iter() {
            for (page, place) in from.table.changes_to(&to.table, group) {
                let (before, checksum) = (last.table.place(page), to.table.checksum(page));
                match before {
                    Place::Absent | Place::Released if !place.is_stored() => continue,
                    _ if !place.is_stored() => next.table.set(page, Place::Released, 0),
                    // This is the earliest version that is kept, so it is the one that goes home.
                    Place::Absent => next.table.set(page, Place::Home, checksum),
                    Place::Released if !keeps(Rule::RewriteFromFill) => next.table.set(page, Place::Home, checksum),
                    _ => self.log_page(self.pages[&id], page, from, to, &mut next)?,
                }
                groups.push(group);
            }
        }
        groups.dedup();
        next.note_logged(groups.iter().copied());
        self.pages.get(&id).filter(|_| !groups.is_empty()).into_iter().for_each(|pages| pages.forget_resident());
        Ok((next, groups))
    }

    fn log_page(&mut self, pages: &Pages, page: u64, from: &Member, to: &Member, next: &mut Member) -> Result<()> {
        let (old, new) = (pages.version(&from.table, page), pages.version(&to.table, page));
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
