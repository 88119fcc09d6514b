//! Folding the log into the file.
//!
//! The pinned commits and the newest are kept. The earliest kept version of each page goes to its
//! home, and later ones go into a new log. A snapshot lays its ranges over homes that are being
//! overwritten, which is safe because they cover every byte that differs.

use std::borrow::Cow;
use std::ops::Range;

use super::Writer;
use super::backlog::Backlog;
use super::limits::BATCH;
use super::runs::{Outgoing, write_runs};
use crate::error::Result;
use crate::store::commit::Commit;
use crate::store::header::{Body, Fixed, Live, Named};
use crate::store::load::Loader;
use crate::store::log::Scan;
use crate::store::log::record::FoldRecord;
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
    page: u64,
    commit: &'a Commit,
    /// The parts of the home that it changes.
    parts: Vec<Range<usize>>,
    /// The blocks among them that the log does not cover in full.
    fragile: Vec<Range<usize>>,
}

impl Writer {
    /// Folds the log as far as snapshots allow, without waiting for any. Nothing is pending.
    pub(super) fn fold(&mut self, pages: &mut Pages, aim: Aim) -> Result<()> {
        if self.header.log().is_none() || (!self.main.lock(Lock::Fold)? && keeps(Rule::HonourNoFold)) {
            return Ok(());
        }
        let outcome = self.open_log(pages).and_then(|()| match self.lock_dropped(aim)? {
            Some(kept) => self.fold_keeping(pages, kept),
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
    fn fold_keeping(&mut self, pages: &mut Pages, kept: Vec<u64>) -> Result<()> {
        let commits = self.load_kept(pages, &kept)?;
        let successor = (commits.len() > 1).then(|| self.write_successor(pages, &commits)).transpose()?;
        let (homecomings, unused) = self.plan(pages, &commits);
        self.announce(pages, &commits, &homecomings)?;

        unused.into_iter().for_each(|run| self.main.punch(run));
        self.write_homes(pages, &homecomings)?;
        self.write_directories(&commits[0])?;
        match successor {
            Some(successor) => self.install(pages, successor),
            None => self.drop_log(pages),
        }
    }

    fn load_kept(&self, pages: &Pages, kept: &[u64]) -> Result<Vec<Commit>> {
        let Some(live) = self.header.live().filter(|_| kept.len() > 1) else { return Ok(vec![self.last.clone()]) };
        let log = self.log.disk();
        let loader = Loader { main: &self.main, log: Some(log), header: &self.header, previous: Some(&self.last) };
        let commits = loader.replay(&pages.main, &Scan::read(log, &self.header, live, None, false)?, None, kept)?;
        Ok(commits.into_iter().map(|(commit, _)| commit).collect())
    }

    /// What goes home, in order, and the homes that no kept commit needs.
    fn plan<'a>(&self, pages: &Pages, commits: &'a [Commit]) -> (Vec<Homecoming<'a>>, Vec<Range<u64>>) {
        let (mut homecomings, mut unused) = (Vec::new(), Vec::new());
        let in_use =
            self.last.logged.iter().flat_map(|&group| pages.table.pages_in(group, |place| place != Place::Absent));
        for page in in_use.filter(|&page| page < pages.geometry.pages) {
            let mut holders = commits.iter().filter(|commit| commit.table.place(page).is_stored());
            let Some(commit) = (if keeps(Rule::EarliestGoesHome) { holders.next() } else { holders.next_back() })
            else {
                unused.push(pages.geometry.home_range(page));
                continue;
            };
            let (parts, fragile) = match commit.table.patches.unstack(commit.table.place(page).version(), 0) {
                (Place::Home, spans) if spans.is_empty() => continue,
                (Place::Home, spans) => {
                    let coverage = Coverage::of(pages.ranges(&spans).map(|(range, _)| range), pages.page_bytes());
                    let blocks =
                        |all: bool| coalesce(coverage.blocks().filter(|block| all || !block.1).map(|block| block.0));
                    (blocks(true), blocks(false))
                }
                _ => (vec![0..pages.page_bytes()], Vec::new()),
            };
            homecomings.push(Homecoming { page, commit, parts, fragile });
        }
        (homecomings, coalesce(unused))
    }

    /// Makes durable which commits are kept, and all that a torn write could spoil.
    fn announce(&mut self, pages: &mut Pages, commits: &[Commit], homecomings: &[Homecoming<'_>]) -> Result<()> {
        let (first, start) = (&commits[0], self.appender.end());
        let mut record =
            FoldRecord { kept: commits.iter().map(|commit| commit.number).collect(), ..FoldRecord::default() };
        let directories = first.logged.iter().filter(|_| keeps(Rule::LogDirectories));
        record
            .directories
            .extend(directories.map(|&number| (number, first.table.group(number).cloned().unwrap_or_default())));
        let (log, appender) = (self.log.disk(), &mut self.appender);
        let mut write = || {
            for homecoming in homecomings.iter().filter(|it| !it.fragile.is_empty() && keeps(Rule::LogBlocks)) {
                let bytes = homecoming.bytes(pages, self.last.number);
                let span = appender.ranges(|out| {
                    let mut encoder = Encoder::new(out);
                    homecoming.fragile.iter().for_each(|block| encoder.put(block.start, &bytes[block.clone()]));
                    true
                });
                record.blocks.extend(span.map(|span| (homecoming.page, span)));
                appender.flush_if_full(log)?;
            }
            let index = record.encode();
            log.map(&mut pages.log, appender.end_with(&index))?;
            appender.finish(log, index, None)
        };
        if let Err(error) = write() {
            self.appender.rewind(start);
            pages.log.shorten(self.appender.tip().end);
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
    fn write_homes(&self, pages: &Pages, homecomings: &[Homecoming<'_>]) -> Result<()> {
        for batch in homecomings.chunks(BATCH.div_ceil(pages.geometry.page_bytes) as usize) {
            let versions: Vec<_> = batch.iter().map(|homecoming| homecoming.bytes(pages, self.last.number)).collect();
            let mut outgoing = Vec::new();
            for (homecoming, bytes) in batch.iter().zip(&versions) {
                let offset = |part: &Range<usize>| pages.geometry.home(homecoming.page) + part.start as u64;
                let part = |part: &Range<usize>| Outgoing {
                    page: None,
                    offset: offset(part),
                    bytes: &bytes[part.clone()],
                    eager: true,
                };
                outgoing.extend(homecoming.parts.iter().map(part));
            }
            write_runs(&self.main, &outgoing, |_, _| {})?;
            pages.log.forget_resident();
        }
        Ok(())
    }

    fn write_directories(&self, first: &Commit) -> Result<()> {
        for &number in first.logged.iter() {
            let offset = first.geometry.directory(number);
            match first.table.group(number).filter(|group| group.stores_any()) {
                Some(group) => {
                    let mut body = Vec::new();
                    group.encode(number, &mut body);
                    self.main.write(offset, &wire::seal(body))?;
                }
                None => self.main.punch(offset..offset + BLOCK),
            }
        }
        Ok(())
    }

    /// Ends a fold that kept only the newest commit, with a header that needs no log.
    fn drop_log(&mut self, pages: &mut Pages) -> Result<()> {
        let folded = self.last.folded();
        let mut catalog = catalog::encode(&folded.directories(), &folded.description.bytes);
        let fixed = Fixed::at_rest(folded.state, &catalog, folded.geometry);
        if !fixed.tail().is_empty() {
            catalog.resize(catalog.len().next_multiple_of(BLOCK as usize), 0);
            self.file_len = self.file_len.max(fixed.tail().start + catalog.len() as u64);
            self.main.write(fixed.tail().start, &catalog)?;
        }
        self.main.sync(Barrier::Homes)?;
        self.switch_header(Body::Fixed(fixed), Barrier::Rest)?;
        self.move_to(pages, folded, Map::default(), Backlog::default());
        // A reader pins before it trusts a header, so one that is not pinned yet will see this one.
        let is_read = self.is_pinned() && keeps(Rule::ReuseUnpinned);
        self.log.retire(&self.main, is_read);
        Ok(())
    }

    /// Takes up the last commit as a fold has left it.
    pub(super) fn move_to(&mut self, pages: &mut Pages, last: Commit, log: Map, backlog: Backlog) {
        pages.drop_built();
        (pages.table, pages.log) = (last.table.clone(), log);
        pages.built.cover(pages.table.patches.len());
        (self.last, self.backlog) = (last, backlog);
    }
}

impl Homecoming<'_> {
    fn bytes<'p>(&self, pages: &'p Pages, newest: u64) -> Cow<'p, [u8]> {
        let in_memory = pages.already_built(self.page).filter(|_| self.commit.number == newest);
        in_memory.map_or_else(|| pages.version(&self.commit.table, self.page), Cow::Borrowed)
    }
}
