//! Creating a file, or opening one.

use std::path::Path;

use super::appender::Appender;
use super::backlog::Backlog;
use super::slots::Inheritance;
use super::space::Space;
use super::{Health, LogFile, SlotState, Writer, extend};
use crate::error::{Error, Result};
use crate::store::commit::Commit;
use crate::store::directories::{Directories, senseless};
use crate::store::header::{Body, Fixed, Header, Slots, Tip};
use crate::store::history::History;
use crate::store::load::{Loaded, Loader};
use crate::store::log::{self, Scan};
use crate::store::member::Member;
use crate::store::seam::{Disk, Role};
use crate::store::volume::FillOf;
use crate::store::{CommitToken, catalog, random_id};
use crate::sys::Map;

impl Writer {
    /// Creates a file with only a root, which stores no page; a temporary one if there is no path.
    pub(in crate::store) fn create(path: Option<&Path>, root: Member, fill_of: FillOf) -> Result<Self> {
        let commit = Commit::new(CommitToken { number: 0, writer: random_id() }, root);
        let (root, geometry, catalog) = (commit.root(), &commit.root().geometry, catalog::encode(&commit));
        let header = Header {
            features: root.description.features,
            sequence: 0,
            commit: 0,
            geometry: geometry.clone(),
            history: History::new(commit.writer),
            body: Body::Fixed(Fixed::at_rest(root.state, &catalog, geometry)),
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
        let loaded = Loaded { commit, main: map, log: Map::default(), tip: Tip::default() };
        Ok(Self::new(main, header, loaded, len, (0, SlotState::BothDurable), fill_of))
    }

    /// Opens a file at its last whole commit, and writes nothing yet.
    pub(in crate::store) fn open(path: &Path, fill_of: FillOf) -> Result<Self> {
        let main = Disk::open_locked(path)?;
        let Slots { mut header, newest, bytes, equal, .. } = Slots::read(&main)?;
        let disk = log::open(&main, &mut header, true)?;
        let scan = disk
            .as_ref()
            .zip(header.live())
            .map(|(log, live)| Scan::read(log, &header, live, None, true))
            .transpose()?;
        let loader = Loader { main: &main, log: disk.as_ref(), header: &header, previous: None, is_salvage: false };
        let loaded =
            loader.load(Map::default(), scan.as_ref(), None, scan.as_ref().map_or(header.commit, Scan::newest))?;
        // A fold reads the pages of members that nobody has opened.
        let directories = Directories::new(&main, &loaded.main);
        loaded.commit.slots().try_for_each(|(_, member)| directories.check_homes(member))?;
        let space = Space::of(&loaded.commit).ok_or_else(|| senseless(&main))?;

        let (named, stopped_short) =
            (header.live().map(|live| live.log.tip), scan.as_ref().is_some_and(|scan| scan.stopped_short));
        let found = Inheritance { slot: bytes, equal, named: named.unwrap_or_default(), stopped_short };
        let (len, slots) = (main.facts()?.len, SlotState::Inherited(found));
        let mut writer = Self::new(main, header, loaded, len, (newest, slots), fill_of);
        writer.space = Some(space);
        if let Some((disk, (id, _))) = disk.zip(writer.header.log()) {
            (writer.log, writer.backlog) = (LogFile::inherit(disk, id)?, Backlog::inherited());
        }
        if let Some(Scan { openable, tip, .. }) = scan {
            (writer.appender, writer.openable) = (Appender::after(tip), openable);
            let unnamed =
                writer.last.root().logged.iter().copied().filter(|_| writer.last.number > writer.header.commit);
            writer.name_last(unnamed.collect());
        }
        Ok(writer)
    }

    fn new(
        main: Disk,
        header: Header,
        loaded: Loaded,
        file_len: u64,
        (durable_slot, slots): (usize, SlotState),
        fill_of: FillOf,
    ) -> Self {
        Self {
            main_map: loaded.main,
            log_map: loaded.log,
            main,
            log: LogFile::default(),
            appender: Appender::default(),
            id: random_id(),
            draft: loaded.commit.clone(),
            last: loaded.commit,
            space: None,
            fill_of,
            folds: 0,
            header,
            durable_slot,
            slots,
            publishing: false,
            openable: Vec::new(),
            backlog: Backlog::default(),
            file_len,
            pending: Default::default(),
            has_log_name: false,
            health: Health::Sound,
        }
    }
}
