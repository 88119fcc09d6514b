//! Folding the log into the file.
//!
//! The pinned commits and the newest are kept. The earliest kept version of each page goes to its
//! home, and later ones go into a new log. A snapshot lays its ranges over homes that are being
//! overwritten, which is safe because they cover every byte that differs.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::backlog::Backlog;
use super::limits::BATCH;
use super::runs::{Outgoing, write_runs};
use super::{Sheet, Writer};
use crate::error::{Error, Result};
use crate::store::commit::Commit;
use crate::store::header::{Body, Fixed, Live, Named};
use crate::store::load::Loader;
use crate::store::log::Scan;
use crate::store::log::record::FoldRecord;
use crate::store::member::Member;
use crate::store::pages::Pages;
use crate::store::ranges::{Coverage, Encoder};
use crate::store::seam::{Barrier, Rule, keeps};
use crate::store::table::{Place, coalesce};
use crate::store::{BLOCK, catalog, wire};
use crate::sys::Map;
use crate::sys::lock::{ALL_COMMITS, Lock};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Aim {
    /// To be rid of the log. Beside a snapshot of an earlier commit, nothing is done.
    Rest,
    Shorten,
}

/// A version of a page that goes to its home.
struct Homecoming<'a> {
    id: usize,
    page: u64,
    pages: &'a Pages,
    version: &'a Member,
    is_newest: bool,
    /// The parts of the home that it changes.
    parts: Vec<Range<usize>>,
    /// The blocks among them that the log does not cover in full.
    fragile: Vec<Range<usize>>,
}

impl Writer {
    /// Folds the log as far as snapshots allow, without waiting for any. Nothing is pending.
    /// `sheets` are some of the open members, whose pages in memory need not be built again.
    pub(super) fn fold(&mut self, sheets: &[&Sheet], aim: Aim) -> Result<()> {
        if self.header.log().is_none() || (!self.main.lock(Lock::Fold)? && keeps(Rule::HonourNoFold)) {
            return Ok(());
        }
        let outcome = self.open_log().and_then(|()| match self.lock_dropped(aim)? {
            Some(kept) => self.fold_keeping(sheets, kept),
            None => Ok(()),
        });
        self.main.unlock(Lock::Dropping(ALL_COMMITS.start, ALL_COMMITS.end));
        self.main.unlock(Lock::Fold);
        outcome
    }

    /// The commits to keep, with the others locked so that nobody can pin one. `None` if somebody just has.
    fn lock_dropped(&self, aim: Aim) -> Result<Option<Vec<u64>>> {
        let (mut pinned, mut unknown) = (Vec::new(), vec![self.openable[0]..self.last.number]);
        while let Some(commits) = unknown.pop().filter(|_| keeps(Rule::KeepPins)) {
            if let Some(run) =
                (!commits.is_empty()).then(|| self.main.pinned_run(commits.clone())).transpose()?.flatten()
            {
                unknown.extend([commits.start..run.start, run.end..commits.end]);
                pinned.push(run);
            }
        }
        // A pin on a commit that no longer opens is a reader's that has yet to find that out.
        let is_kept = |commit: &u64| *commit == self.last.number || pinned.iter().any(|run| run.contains(commit));
        let (kept, dropped): (Vec<_>, Vec<_>) = self.openable.iter().copied().partition(is_kept);
        if aim == Aim::Rest && kept.len() > 1 {
            return Ok(None);
        }
        for run in coalesce(dropped.into_iter().map(|commit| commit..commit + 1)) {
            if keeps(Rule::LockDropped)
                && keeps(Rule::KeepPins)
                && !self.main.lock(Lock::Dropping(run.start, run.end))?
            {
                return Ok(None);
            }
        }
        Ok(Some(kept))
    }

    /// Overwrites only what every kept commit reads from the log, so it can stop anywhere and be done again.
    fn fold_keeping(&mut self, sheets: &[&Sheet], kept: Vec<u64>) -> Result<()> {
        let (commits, last) = (self.load_kept(&kept)?, self.last.clone());
        let (mut logged, mut unused) = (Vec::new(), Vec::new());
        for (id, member) in last.slots() {
            // The latest version knows of every page that an earlier one holds.
            match last.member(id).or_else(|| commits.iter().rev().find_map(|commit| commit.member(id))) {
                Some(latest) => logged.extend((!latest.logged.is_empty()).then_some((id, &**latest))),
                None => unused.extend(member.geometry.extents().map(|(_, bytes)| bytes)),
            }
        }
        let mut pages: BTreeMap<_, _> = sheets.iter().map(|sheet| (sheet.id, &sheet.pages)).collect();
        let closed = logged.iter().filter(|(id, _)| !pages.contains_key(id));
        let closed = closed.map(|&(id, member)| Ok((id, self.pages_of_closed(member)?))).collect::<Result<Vec<_>>>()?;
        pages.extend(closed.iter().map(|(id, pages)| (*id, pages)));

        let successor = (commits.len() > 1).then(|| self.write_successor(&pages, &commits)).transpose()?;
        let mut homecomings = Vec::new();
        for (id, latest) in logged {
            plan(id, latest, pages[&id], &commits, &mut homecomings, &mut unused);
        }
        self.announce(&commits, &homecomings)?;

        coalesce(unused).into_iter().for_each(|run| self.main.punch(run));
        self.write_homes(&homecomings)?;
        commits[0].slots().try_for_each(|(_, member)| self.write_directories(member))?;
        match successor {
            Some(successor) => self.install(successor),
            None => self.drop_log(),
        }
    }

    fn pages_of_closed(&self, member: &Member) -> Result<Pages> {
        let senseless = || Error::damaged(self.main.path(), "a member's type, layout and shape do not agree");
        self.pages_of(member, &(self.fill_of)(member).ok_or_else(senseless)?)
    }

    fn load_kept(&self, kept: &[u64]) -> Result<Vec<Commit>> {
        let Some(live) = self.header.live().filter(|_| kept.len() > 1) else { return Ok(vec![self.last.clone()]) };
        let log = self.log.disk();
        let loader = Loader {
            main: &self.main,
            log: Some(log),
            header: &self.header,
            previous: Some(&self.last),
            is_salvage: false,
        };
        // A commit may touch a member's pages and change none, which leaves no entry in the log.
        let touched = self.last.slots().filter(|(_, member)| !member.logged.is_empty());
        let (scan, touched): (_, Vec<_>) =
            (Scan::read(log, &self.header, live, None, false)?, touched.map(|(id, _)| id).collect());
        Ok(loader.replay(&self.main_map, &scan, None, kept, &touched)?.into_iter().map(|(commit, _)| commit).collect())
    }

    /// Makes durable which commits are kept, and all that a torn write could spoil.
    fn announce(&mut self, commits: &[Commit], homecomings: &[Homecoming<'_>]) -> Result<()> {
        let start = self.appender.end();
        let mut record =
            FoldRecord { kept: commits.iter().map(|commit| commit.number).collect(), ..FoldRecord::default() };
        for (id, first) in
            commits[0].slots().filter(|(_, first)| !first.logged.is_empty() && keeps(Rule::LogDirectories))
        {
            let copy = |&number: &u64| (number, first.table.group(number).cloned().unwrap_or_default());
            record.repairs.entry(id).or_default().directories.extend(first.logged.iter().map(copy));
        }
        let (log, appender) = (self.log.disk(), &mut self.appender);
        let mut write = || {
            for homecoming in homecomings.iter().filter(|it| !it.fragile.is_empty() && keeps(Rule::LogBlocks)) {
                let bytes = homecoming.bytes();
                let span = appender.ranges(|out| {
                    let mut encoder = Encoder::new(out);
                    homecoming.fragile.iter().for_each(|block| encoder.put(block.start, &bytes[block.clone()]));
                    true
                });
                record
                    .repairs
                    .entry(homecoming.id)
                    .or_default()
                    .blocks
                    .extend(span.map(|span| (homecoming.page, span)));
                appender.flush_if_full(log)?;
            }
            let index = record.encode();
            log.map(&mut self.log_map, appender.end_with(&index))?;
            appender.finish(log, index, None)
        };
        if let Err(error) = write() {
            self.appender.rewind(start);
            self.log_map.shorten(self.appender.tip().end);
            self.log.cut(&self.main, start);
            return Err(error);
        }
        self.log.disk().sync(Barrier::FoldRecord)?;

        let (live, tip) = (*self.live(), self.appender.tip());
        let log = Named { tip, folded: tip.end, ..live.log };
        if keeps(Rule::IgnoreDeadPins) {
            self.openable = record.kept;
        }
        self.switch_header(Body::Live(Live { log, successor: None, ..live }), Barrier::FoldHeader)
    }

    /// A damaged version is copied too: its checksum goes with it, and the rest of the commit is good.
    fn write_homes(&self, mut homecomings: &[Homecoming<'_>]) -> Result<()> {
        while !homecomings.is_empty() {
            let mut bytes = 0;
            let fits = |it: &&Homecoming<'_>| {
                bytes += it.pages.geometry.page_bytes;
                bytes - it.pages.geometry.page_bytes < BATCH
            };
            let batch;
            (batch, homecomings) = homecomings.split_at(homecomings.iter().take_while(fits).count());
            let (versions, mut outgoing) = (batch.iter().map(Homecoming::bytes).collect::<Vec<_>>(), Vec::new());
            for (homecoming, bytes) in batch.iter().zip(&versions) {
                let home = homecoming.pages.geometry.home(homecoming.page);
                let part = |part: &Range<usize>| Outgoing {
                    page: None,
                    offset: home + part.start as u64,
                    bytes: &bytes[part.clone()],
                    eager: true,
                };
                outgoing.extend(homecoming.parts.iter().map(part));
            }
            write_runs(&self.main, &outgoing, |_, _| {})?;
            batch[0].pages.log.forget_resident();
        }
        Ok(())
    }

    fn write_directories(&self, first: &Member) -> Result<()> {
        for &number in first.logged.iter() {
            let place = first.geometry.directory_range(number);
            match first.table.group(number).filter(|group| group.stores_any()) {
                Some(group) => {
                    let mut body = Vec::new();
                    group.encode(number, &mut body);
                    self.main.write(place.start, &wire::seal(body))?;
                }
                None => self.main.punch(place),
            }
        }
        Ok(())
    }

    /// Ends a fold that kept only the newest commit, with a header that needs no log.
    fn drop_log(&mut self) -> Result<()> {
        let folded = self.last.folded();
        let mut catalog = catalog::encode(&folded);
        let fixed = Fixed::at_rest(folded.root().state, &catalog, &folded.root().geometry);
        if !fixed.tail().is_empty() {
            catalog.resize(catalog.len().next_multiple_of(BLOCK as usize), 0);
            self.file_len = self.file_len.max(fixed.tail().start + catalog.len() as u64);
            self.main.write(fixed.tail().start, &catalog)?;
        }
        self.main.sync(Barrier::Homes)?;
        self.switch_header(Body::Fixed(fixed), Barrier::Rest)?;
        self.move_to(folded, Map::default(), Backlog::default());
        // A reader pins before it trusts a header, so one that is not pinned yet will see this one.
        let is_read = self.is_pinned() && keeps(Rule::ReuseUnpinned);
        self.log.retire(&self.main, is_read);
        Ok(())
    }

    /// Takes up the last commit as a fold has left it. The extents and numbers of the members that it dropped are free.
    pub(super) fn move_to(&mut self, last: Commit, log: Map, backlog: Backlog) {
        (self.draft, self.last, self.log_map, self.backlog) = (last.clone(), last, log, backlog);
        (self.space, self.pending.first_free, self.folds) = (None, 0, self.folds + 1);
    }
}

/// Adds, in order, what goes home of a member, and those of its homes that no kept commit needs.
fn plan<'a>(
    id: usize,
    latest: &Member,
    pages: &'a Pages,
    commits: &'a [Commit],
    homecomings: &mut Vec<Homecoming<'a>>,
    unused: &mut Vec<Range<u64>>,
) {
    let versions: Vec<&Arc<Member>> = commits.iter().filter_map(|commit| commit.member(id)).collect();
    let newest = commits.last().and_then(|commit| commit.member(id));
    let in_use = latest.logged.iter().flat_map(|&group| latest.table.pages_in(group, |place| place != Place::Absent));
    for page in in_use.filter(|&page| page < latest.geometry.pages) {
        let mut holders = versions.iter().filter(|version| version.table.place(page).is_stored());
        let Some(&version) = (if keeps(Rule::EarliestGoesHome) { holders.next() } else { holders.next_back() }) else {
            unused.push(latest.geometry.home_range(page));
            continue;
        };
        let (parts, fragile) = match version.table.patches.unstack(version.table.place(page).version(), 0) {
            (Place::Home, spans) if spans.is_empty() => continue,
            (Place::Home, spans) => {
                let coverage = Coverage::of(pages.ranges(&spans).map(|(range, _)| range), pages.page_bytes());
                let blocks =
                    |all: bool| coalesce(coverage.blocks().filter(|block| all || !block.1).map(|block| block.0));
                (blocks(true), blocks(false))
            }
            _ => (vec![0..pages.page_bytes()], Vec::new()),
        };
        let is_newest = newest.is_some_and(|newest| Arc::ptr_eq(newest, version));
        homecomings.push(Homecoming { id, page, pages, version, is_newest, parts, fragile });
    }
}

impl Homecoming<'_> {
    fn bytes(&self) -> Cow<'_, [u8]> {
        let in_memory = self.pages.already_built(self.page).filter(|_| self.is_newest);
        in_memory.map_or_else(|| self.pages.version(&self.version.table, self.page), Cow::Borrowed)
    }
}
