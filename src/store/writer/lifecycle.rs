//! Creating a file, taking one over from its last writer, starting a log, and closing.

use std::path::Path;

use super::appender::Appender;
use super::backlog::Backlog;
use super::fold::Aim;
use super::slots::Inheritance;
use super::{Health, LogFile, SlotState, Writer, extend};
use crate::error::{Error, Result};
use crate::store::catalog::{self, Groups};
use crate::store::commit::Commit;
use crate::store::header::{Body, Fixed, Header, Live, Named, Slots, Tip, write_slot};
use crate::store::history::History;
use crate::store::load::{Loaded, Loader};
use crate::store::log::record::CommitRecord;
use crate::store::log::{self, Scan, envelope};
use crate::store::pages::Pages;
use crate::store::seam::{self, Barrier, Disk, Role, Rule, draft_path, keeps, log_path};
use crate::store::table::{Place, Table, coalesce};
use crate::store::{BLOCK, CommitToken, Described, Geometry, State, random_id};
use crate::sys::Map;

impl Writer {
    /// Creates a file with no stored pages; a temporary one if there is no path.
    pub(in crate::store) fn create(
        path: Option<&Path>,
        geometry: Geometry,
        state: State,
        description: Described,
    ) -> Result<(Self, Loaded)> {
        let (token, catalog) =
            (CommitToken { number: 0, writer: random_id() }, catalog::encode(&Groups::default(), &description.bytes));
        let body = Body::Fixed(Fixed::at_rest(state, &catalog, geometry));
        let header = Header {
            features: description.features,
            sequence: 0,
            commit: 0,
            geometry,
            history: History::new(token.writer),
            body,
        };
        let len = geometry.end().max(header.tail().end);
        let initialize = |main: &Disk| {
            main.lock_for_writing()?;
            let mut map = Map::default();
            extend(main, &mut map, len, geometry.end())?;
            main.write(0, &header.first_blocks())?;
            if !header.tail().is_empty() {
                main.write(geometry.end(), &catalog)?;
            }
            Ok(map)
        };
        let (main, map) = match path {
            // A file that was never published needs no reopening.
            Some(path) => Disk::create_main(path, initialize).map_err(|error| match error {
                Error::NeedsReopen { cause: Some(cause) } => *cause,
                other => other,
            })?,
            None => Disk::temporary(Role::Main).and_then(|main| initialize(&main).map(|map| (main, map)))?,
        };
        let commit = Commit::new(token, geometry, state, description, Table::default());
        let writer = Self::new(main, header, commit.clone(), len, (0, SlotState::BothDurable));
        Ok((writer, Loaded { commit, main: map, log: Map::default(), tip: Tip::default() }))
    }

    /// Opens a file at its last whole commit, and writes nothing yet.
    pub(in crate::store) fn open(path: &Path) -> Result<(Self, Loaded)> {
        let main = Disk::open_locked(path)?;
        let Slots { mut header, newest, bytes, equal, .. } = Slots::read(&main)?;
        let disk = log::open(&main, &mut header, true)?;
        let scan = disk
            .as_ref()
            .zip(header.live())
            .map(|(log, live)| Scan::read(log, &header, live, None, true))
            .transpose()?;
        let loader = Loader { main: &main, log: disk.as_ref(), header: &header, previous: None };
        let loaded =
            loader.load(Map::default(), scan.as_ref(), None, scan.as_ref().map_or(header.commit, Scan::newest))?;

        let (named, stopped_short) =
            (header.live().map(|live| live.log.tip), scan.as_ref().is_some_and(|scan| scan.stopped_short));
        let found = Inheritance { slot: bytes, equal, named: named.unwrap_or_default(), stopped_short };
        let (len, slots) = (main.facts()?.len, SlotState::Inherited(found));
        let mut writer = Self::new(main, header, loaded.commit.clone(), len, (newest, slots));
        if let Some((disk, (id, _))) = disk.zip(writer.header.log()) {
            (writer.log, writer.backlog) = (LogFile::inherit(disk, id)?, Backlog::inherited());
        }
        if let Some(Scan { openable, tip, .. }) = scan {
            (writer.appender, writer.openable) = (Appender::after(tip), openable);
            let unnamed = loaded.commit.logged.iter().copied().filter(|_| loaded.commit.number > writer.header.commit);
            writer.name_last(unnamed.collect());
        }
        Ok((writer, loaded))
    }

    fn new(main: Disk, header: Header, last: Commit, file_len: u64, (durable_slot, slots): (usize, SlotState)) -> Self {
        Self {
            main,
            log: LogFile::default(),
            appender: Appender::default(),
            id: random_id(),
            last,
            header,
            durable_slot,
            slots,
            publishing: false,
            openable: Vec::new(),
            backlog: Backlog::default(),
            file_len,
            budget: 1,
            pending: Default::default(),
            spare: Vec::new(),
            fill_checksum: None,
            has_log_name: false,
            health: Health::Sound,
        }
    }

    /// Makes the commit that was found on opening durable, before anything relies on it.
    pub(super) fn adopt(&mut self, pages: &mut Pages) -> Result<()> {
        let SlotState::Inherited(Inheritance { ref slot, named, stopped_short, .. }) = self.slots else {
            return Ok(());
        };
        // After a failed sync the slot can be in the page cache and marked clean, yet not on the
        // disk. Writing the same bytes again makes this sync cover it.
        write_slot(&self.main, self.durable_slot, slot)?;
        self.main.sync(Barrier::Inherited)?;
        if self.header.log().is_some() {
            self.log.attach(&self.main, &mut pages.log)?;
            self.main.sync_folder(Barrier::InheritedName)?;
        }
        let tip = self.appender.tip();
        if tip != named {
            if keeps(Rule::RewriteUnnamed) && !envelope::rewrite(self.log.disk(), named, tip)? {
                return Err(Error::NeedsReopen { cause: None });
            }
            self.log.disk().sync(Barrier::InheritedRecords)?;
        }
        // What follows may count for the file that this is a copy of, whose snapshots are reading it.
        if stopped_short {
            self.log.replace_by_copy(&self.main, &mut pages.log)?;
        }
        if pages.main.len() < pages.geometry.end() {
            self.lengthen(pages, pages.geometry)?;
        }
        self.slots = SlotState::Ahead;
        if self.header.live().is_some() {
            self.publish();
        }
        Ok(())
    }

    /// Makes sure that a durable header names a live log, and that the log is open.
    pub(super) fn open_log(&mut self, pages: &mut Pages) -> Result<()> {
        self.adopt(pages)?;
        if self.header.log().is_some() {
            self.log.attach(&self.main, &mut pages.log)?;
        }
        if self.header.live().is_some() {
            return Ok(());
        }
        let index = CommitRecord::encode(None, &self.last, self.last.logged.iter().copied(), 0);
        let begin = |log: &Disk, id: u64, start: u64| {
            let (mut appender, mut map) = (Appender::after(Tip { end: start, checksum: id }), Map::default());
            appender.finish(log, index, None)?;
            log.map(&mut map, appender.tip().end)?;
            log.sync(Barrier::LogStart)?;
            Ok((Named { id, start, tip: appender.tip(), carried: appender.tip().end, folded: 0 }, map))
        };
        let (log, map) = match self.header.linked() {
            // Snapshots may be reading the linked records and their pages, so the chain starts after them.
            Some(linked) => begin(self.log.disk(), linked.id, self.log.disk().facts()?.len.next_multiple_of(BLOCK))?,
            None => {
                let id = random_id();
                self.log.start(&self.main, id, |log| {
                    log.write(0, &log::first_bytes(id)).and_then(|()| begin(log, id, BLOCK))
                })?
            }
        };
        let tail = self.header.tail();
        (self.appender, self.openable, pages.log) = (Appender::after(log.tip), vec![self.last.number], map);
        self.switch_header(Body::Live(Live { voucher: 0, log, successor: None }), Barrier::Live)?;
        // The log has the catalog now, and new pages may take its place.
        self.main.punch(tail.start..tail.end.next_multiple_of(BLOCK));
        Ok(())
    }

    /// Tidies up after a writer that did not close: folds its log, and gives back the disk that its
    /// unfinished commit took. The file is usable whether or not this works.
    pub(in crate::store) fn recover(&mut self, pages: &mut Pages) {
        let leftovers = [(log_path(self.main.path()), Role::Log), (draft_path(self.main.path()), Role::Draft)];
        let exists = |(path, _): &(std::path::PathBuf, Role)| path.symlink_metadata().is_ok();
        let stopped_short = matches!(self.slots, SlotState::Inherited(Inheritance { stopped_short: true, .. }));
        if !leftovers.iter().any(exists) {
            return;
        }
        // The last writer may have filled the disk, so what it wasted goes before any is needed. Unless
        // the log is live, the durable header may be an older one that needs more.
        if self.header.live().is_some() || self.attempt(|writer| writer.adopt(pages)) {
            self.punch_unused(pages);
        }
        if self.header.live().is_some() && !stopped_short {
            self.log.cut(&self.main, self.appender.tip().next());
        }
        if self.attempt(|writer| writer.adopt(pages).and_then(|()| writer.fold(pages, Aim::Rest))) {
            self.cut_to_committed_len();
            for (path, role) in leftovers.iter().skip(usize::from(self.header.log().is_some())) {
                let _ = self.main.check_in_place().map(|()| seam::remove(path, *role));
            }
        }
        self.park_log();
    }

    /// Gives back the disk under everything that no commit uses, whether or not a snapshot is open.
    fn punch_unused(&self, pages: &Pages) {
        let (geometry, mut used) = (pages.geometry, Vec::new());
        for (number, _) in pages.table.groups() {
            used.push(geometry.directory(number)..geometry.directory(number) + BLOCK);
            let held = pages.table.pages_in(number, |place| place != Place::Absent);
            used.extend(coalesce(held.filter(|&page| page < geometry.pages).map(|page| geometry.home_range(page))));
        }
        let mut start = geometry.directory(0);
        for run in used.into_iter().chain(std::iter::once(geometry.end()..0)) {
            self.main.punch(start..run.start);
            start = run.end;
        }
    }

    /// Leaves one file with two equal slots, unless a snapshot of an earlier commit keeps the log.
    /// Nothing is pending.
    pub(in crate::store) fn close(&mut self, pages: &mut Pages) -> Result<()> {
        let outcome = self.guarded(|writer| writer.come_to_rest(pages));
        outcome.map_err(|cause| Error::LogRemains { log: log_path(self.main.path()), cause: Box::new(cause) })
    }

    fn come_to_rest(&mut self, pages: &mut Pages) -> Result<()> {
        let needs_log = self.header.log().is_some();
        if !needs_log && matches!(self.slots, SlotState::Inherited(Inheritance { equal: true, .. })) {
            return Ok(());
        }
        if needs_log && !self.main.is_in_place()? { self.settle_moved(pages) } else { self.settle(pages) }
    }

    /// Closes a file that has lost its name, and whose log still has the old one.
    fn settle_moved(&mut self, pages: &mut Pages) -> Result<()> {
        // The log stays, since a move to another file system looks the same as a removal.
        if self.main.facts()?.links == 0 {
            return Ok(());
        }
        // The mapping keeps the inode's number from passing to another file.
        let (old, identity, _mapped) = (self.main.path().to_owned(), self.log.identity(), pages.log.clone());
        self.log.park();
        if self.main.follow()? {
            self.settle(pages)?;
            if old.symlink_metadata().is_err() && identity.is_some_and(|own| seam::is_at(&log_path(&old), own)) {
                let _ = seam::remove(&log_path(&old), Role::Log);
            }
            return Ok(());
        }
        self.settle(pages)?;
        let unknown = || Error::io("move the log of", &old)(std::io::Error::other("the file's new name is unknown"));
        self.header.log().map_or(Ok(()), |_| Err(unknown()))
    }

    fn settle(&mut self, pages: &mut Pages) -> Result<()> {
        self.adopt(pages)?;
        self.log.park();
        self.fold(pages, Aim::Rest)?;
        if self.header.log().is_some() {
            self.log.attach(&self.main, &mut pages.log)?;
        }
        self.sync_both_slots()?;
        self.cut_to_committed_len();
        match self.header.body {
            Body::Live(live) => self.log.cut(&self.main, live.log.tip.next()),
            Body::Fixed(Fixed { linked: None, .. }) => self.log.remove(&self.main),
            Body::Fixed(_) => {}
        }
        Ok(())
    }
}
