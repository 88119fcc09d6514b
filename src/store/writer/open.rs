//! Creating a file, or opening one.

use std::path::Path;

use super::appender::Appender;
use super::backlog::Backlog;
use super::slots::Inheritance;
use super::{Health, LogFile, SlotState, Writer, extend};
use crate::error::{Error, Result};
use crate::store::catalog::{self, Groups};
use crate::store::commit::Commit;
use crate::store::header::{Body, Fixed, Header, Slots, Tip};
use crate::store::history::History;
use crate::store::load::{Loaded, Loader};
use crate::store::log::{self, Scan};
use crate::store::seam::{Disk, Role};
use crate::store::table::Table;
use crate::store::{CommitToken, Described, Geometry, State, random_id};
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
}
