//! An open file: its members, and the commits that they share.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use super::commit::{Commit, Names};
use super::directories::{Directories, senseless};
use super::geometry::Geometry;
use super::header::check_features;
use super::load::Loaded;
use super::member::Member;
use super::pages::Pages;
use super::reader::{Pin, Reader};
use super::seam::Disk;
use super::writer::{Sheet, Staged, Writer};
use super::{CommitToken, Described, ROOT, State, Store};
use crate::error::{Error, Result};

/// Finds the cell that a member's absent pages repeat, for a fold of one that is not open.
pub(crate) type FillOf = fn(&Member) -> Option<Vec<u8>>;

/// The right to change a file, or the lock that keeps one commit of it as it is. Clones share that.
#[derive(Clone)]
pub(crate) struct Volume(Access);

#[derive(Clone)]
enum Access {
    Writer(Arc<Shared>),
    /// In this order, so that the mappings are gone before the lock is.
    Snapshot(Arc<(Loaded, Pin)>),
}

/// The lock is never contended: a caller needs a member to itself to change it, and all of them to commit.
struct Shared {
    writer: Mutex<Writer>,
    /// The writer takes changes, so there is no need to ask it.
    is_ready: AtomicBool,
    path: PathBuf,
    is_named: bool,
}

/// A member's part in a commit.
pub(crate) struct Update<'a> {
    pub(crate) store: &'a mut Store,
    pub(crate) state: State,
    /// `None` if it has not changed.
    pub(crate) description: Option<Described>,
}

impl Volume {
    /// A new file whose root stores no page; a temporary one if there is no path.
    pub(crate) fn create(
        path: Option<&Path>,
        (page_bytes, pages): (usize, u64),
        state: State,
        description: Described,
        fill_of: FillOf,
    ) -> Result<Self> {
        let root = Member::new(Arc::default(), Geometry::checked(page_bytes as u64, pages)?, state, description);
        Writer::create(path, root, fill_of).map(Self::of_writer)
    }

    /// Opens a file at its last whole commit, and writes nothing yet.
    pub(crate) fn for_writing(path: &Path, fill_of: FillOf) -> Result<Self> {
        Writer::open(path, fill_of).map(Self::of_writer)
    }

    fn of_writer(writer: Writer) -> Self {
        let (path, is_named) = (writer.main().path().to_owned(), writer.main().is_named());
        Self(Access::Writer(Arc::new(Shared { writer: Mutex::new(writer), is_ready: false.into(), path, is_named })))
    }

    pub(super) fn of_snapshot(loaded: Loaded, pin: Pin) -> Self {
        Self(Access::Snapshot(Arc::new((loaded, pin))))
    }

    /// Only the faces that own a writer offer changes.
    pub(super) fn writer<R>(&self, work: impl FnOnce(&mut Writer) -> R) -> R {
        let Access::Writer(shared) = &self.0 else { unreachable!("a snapshot is never changed") };
        let mut writer = shared.writer.lock().unwrap_or_else(|poisoned| {
            // A panic left it part way through something, so it must write no more.
            let mut writer = poisoned.into_inner();
            writer.poison();
            writer
        });
        let outcome = work(&mut writer);
        shared.is_ready.store(writer.is_ready(), Relaxed);
        outcome
    }

    /// Looks at a snapshot's commit, or the writer's next as far as it knows it.
    fn look<R>(&self, work: impl FnOnce(&Commit, &Disk) -> R) -> R {
        match &self.0 {
            Access::Writer(_) => self.writer(|writer| work(writer.draft(), writer.main())),
            Access::Snapshot(snapshot) => work(&snapshot.0.commit, snapshot.1.main()),
        }
    }

    pub(super) fn with_main<R>(&self, work: impl FnOnce(&Disk) -> R) -> R {
        self.look(|_, main| work(main))
    }

    pub(crate) fn path(&self) -> &Path {
        match &self.0 {
            Access::Writer(shared) => &shared.path,
            Access::Snapshot(snapshot) => snapshot.1.main().path(),
        }
    }

    pub(crate) fn is_writer(&self) -> bool {
        matches!(self.0, Access::Writer(_))
    }

    pub(crate) fn is_temporary(&self) -> bool {
        matches!(&self.0, Access::Writer(shared) if !shared.is_named)
    }

    pub(crate) fn is_group(&self) -> bool {
        self.look(|commit, _| commit.is_group())
    }

    /// Names a snapshot's commit, or a writer's last.
    pub(crate) fn token(&self) -> CommitToken {
        self.look(|commit, _| commit.token())
    }

    pub(crate) fn metadata(&self) -> Result<std::fs::Metadata> {
        self.with_main(Disk::metadata)
    }

    /// Whether it is a snapshot of a file that has a name, and that holds the commit without a log.
    #[cfg_attr(not(feature = "formats"), expect(dead_code, reason = "only an export asks"))]
    pub(crate) fn is_at_rest(&self) -> bool {
        matches!(&self.0, Access::Snapshot(snapshot) if snapshot.0.log.len() == 0 && snapshot.1.main().is_named())
    }

    /// A descriptor that keeps a snapshot's commit for as long as this process, or any forked from it, has that open.
    #[cfg(feature = "binding")]
    pub(crate) fn pin_across_forks(&self) -> Result<std::fs::File> {
        let Access::Snapshot(snapshot) = &self.0 else { return Err(Error::invalid("only a snapshot has a pin")) };
        snapshot.1.main().inheritable(&snapshot.1.locks)
    }

    /// The length of a writer's log.
    pub(crate) fn log_bytes(&self) -> u64 {
        if self.is_writer() { self.writer(|writer| writer.log_bytes()) } else { 0 }
    }

    /// The members of a group, and a number past all of theirs.
    pub(crate) fn names(&self) -> Result<(Arc<Names>, usize)> {
        self.look(|commit, main| Ok((commit.names().ok_or_else(|| senseless(main))?, commit.numbers())))
    }

    pub(crate) fn has_member(&self, id: usize) -> bool {
        self.look(|commit, _| commit.member(id).is_some())
    }

    /// What is known of a member without opening it.
    ///
    /// # Panics
    /// If there is none with that number.
    pub(crate) fn member(&self, id: usize) -> Result<Arc<Member>> {
        let member = self.look(|commit, _| commit.member(id).expect("the member exists").clone());
        check_features(self.path(), member.description.features).map(|()| member)
    }

    /// A writer's last commit.
    pub(crate) fn snapshot(&self) -> Result<Self> {
        if !self.is_temporary() {
            return Reader::open(self.path())?.snapshot(Some(self.token()));
        }
        self.writer(|writer| {
            let last = writer.last();
            Pin::beside(writer.main().reopen_unnamed()?, last.commit.number).map(|pin| Self::of_snapshot(last, pin))
        })
    }

    /// Tidies up after a writer that did not close. The engine has accepted the file, and opened no member.
    pub(crate) fn recover(&self) {
        if self.is_writer() && !self.is_temporary() {
            self.writer(Writer::recover);
        }
    }

    /// A member's pages, in which `fill` is repeated through absent ones. A writer opens a member once
    /// at a time, and keeps at most `budget` bytes of its changes in memory.
    pub(crate) fn open(&self, id: usize, fill: &[u8], budget: usize) -> Result<Store> {
        let no_memory = Error::io("get memory for", self.path());
        let sheet = match &self.0 {
            Access::Writer(_) => self.writer(|writer| writer.open_sheet(id, fill))?,
            Access::Snapshot(snapshot) => {
                let (Loaded { main, log, .. }, pin) = &**snapshot;
                let directories = Directories { main: pin.main(), map: main, is_salvage: pin.is_salvage };
                let member = directories.complete(&self.member(id)?)?;
                Sheet::new(id, Pages::new(&member, main, log, fill).map_err(no_memory)?, member)
            }
        };
        let mut store = Store { sheet, volume: self.clone() };
        store.set_budget(budget);
        Ok(store)
    }

    #[inline]
    fn is_ready(&self) -> bool {
        matches!(&self.0, Access::Writer(shared) if shared.is_ready.load(Relaxed))
    }

    /// Refuses after a failed sync.
    pub(crate) fn check_usable(&self) -> Result<()> {
        if self.is_ready() { Ok(()) } else { self.writer(Writer::check_usable) }
    }

    /// Refuses a change that could never be committed.
    #[inline]
    pub(crate) fn check_changeable(&self) -> Result<()> {
        if self.is_ready() { Ok(()) } else { self.writer(Writer::check_changeable) }
    }

    /// Adds a member that stores no page to the next commit, and gives its number.
    pub(crate) fn add(
        &self,
        name: Arc<str>,
        (page_bytes, pages): (usize, u64),
        state: State,
        description: Described,
    ) -> Result<usize> {
        let member = Member::new(name, Geometry::checked(page_bytes as u64, 0)?, state, description);
        self.writer(|writer| writer.add(member, pages))
    }

    pub(crate) fn rename(&self, id: usize, name: Arc<str>) {
        self.writer(|writer| writer.alter(id, |member| member.name = name));
    }

    /// Removes a member that is not open.
    pub(crate) fn remove(&self, id: usize) {
        self.writer(|writer| writer.remove(id));
    }

    /// Gives a group's root a new description.
    pub(crate) fn describe_root(&self, description: Described) {
        self.writer(|writer| writer.alter(ROOT, |root| root.description = Arc::new(description)));
    }

    /// Commits these members, among which are all that have changes pending. True if the log was then
    /// folded: every other open member must [follow](Store::follow) before it is used again.
    pub(crate) fn commit(&self, updates: Vec<Update<'_>>) -> Result<bool> {
        let mut staged: Vec<_> = updates
            .into_iter()
            .map(|Update { store, state, description }| Staged {
                sheet: &mut store.sheet,
                state,
                description: description.map(Arc::new),
            })
            .collect();
        staged.sort_unstable_by_key(|staged| staged.sheet.id);
        self.writer(|writer| writer.commit(&mut staged))
    }

    /// Forgets all that is pending, once each open member has [discarded](Store::discard) its own.
    pub(crate) fn rewind(&self) {
        self.writer(Writer::rewind);
    }

    /// Leaves the file at rest. Nothing is pending, and no member is used again.
    pub(crate) fn close<'a>(&self, stores: impl Iterator<Item = &'a mut Store>) -> Result<()> {
        self.writer(|writer| writer.close(stores.map(|store| &mut store.sheet).collect()))
    }
}
