//! What a group has pending, and how it shares one budget among its members.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use super::GroupRef;
use super::members::{MAX_NAME_BYTES, Others, Slot};
use crate::engine::schema::attributes::{Attribute, Attributes};
use crate::engine::{AttributeValue, Blueprint, Engine, Expected, Lifetime, Settings, Unit, fill_of};
use crate::error::{Error, Result};
use crate::store::{BLOCK, Names, Volume};

const MAX_MEMBERS: usize = 100_000;

pub(crate) struct State {
    pub(super) data: GroupRef,
    /// The members that have been lent to be changed since the last commit.
    lent: BTreeSet<usize>,
    /// The attributes as last committed, once they have changed.
    committed: Option<Arc<Attributes>>,
    /// A member has been added, renamed or removed since the last commit.
    has_new_names: bool,
    /// A member is being added, or that stopped part way.
    unfinished: bool,
    lifetime: Lifetime,
    memory: Memory,
}

/// The memory that members had when they were last looked at.
#[derive(Default)]
struct Memory {
    held: BTreeMap<usize, usize>,
    total: usize,
    /// The member that was lent last, which may have taken more since.
    active: Option<usize>,
}

impl Memory {
    fn note(&mut self, id: usize, bytes: usize) {
        let before = if bytes == 0 { self.held.remove(&id) } else { self.held.insert(id, bytes) };
        self.total = self.total + bytes - before.unwrap_or(0);
    }
}

impl State {
    /// A temporary group if there is no path.
    pub(crate) fn create(path: Option<&Path>) -> Result<Self> {
        let root = Attributes::default().describe_group();
        Self::new(Volume::create(path, (BLOCK as usize, 0), Default::default(), root, fill_of)?)
    }

    pub(super) fn open(path: &Path) -> Result<Self> {
        Self::new(Volume::for_writing(path, fill_of)?)
    }

    pub(crate) fn new(volume: Volume) -> Result<Self> {
        let (lent, committed, lifetime, memory) = Default::default();
        Ok(Self {
            data: GroupRef::new(volume, Settings::default())?,
            lent,
            committed,
            has_new_names: false,
            unfinished: false,
            lifetime,
            memory,
        })
    }

    /// A member to change, and the others to read.
    pub(crate) fn lend(&mut self, name: &str, expected: Option<&Expected>) -> Result<(&mut Engine, Others<'_>)> {
        let id = self.data.index.find(name)?;
        let engine = self.data.index.open(id, &self.data.slots[id])?;
        expected.map_or(Ok(()), |expected| expected.check(self.volume(), Some(name), engine.about()))?;
        self.make_room_for(Some(id))?;
        Ok(self.lend_open(id))
    }

    fn lend_open(&mut self, id: usize) -> (&mut Engine, Others<'_>) {
        self.lent.insert(id);
        self.memory.active = Some(id);
        let (before, rest) = self.data.slots.split_at_mut(id);
        let (slot, after) = rest.split_first_mut().expect("every member has a slot");
        (slot.get_mut().expect("the member is open"), Others { index: &self.data.index, before, after })
    }

    /// Spills the other members, if between them they have passed the budget. Each keeps to it by itself.
    fn make_room_for(&mut self, id: Option<usize>) -> Result<()> {
        if let Some(last) = self.memory.active.take_if(|&mut last| Some(last) != id) {
            self.memory.note(last, self.data.slots[last].get().map_or(0, |engine| engine.store().held_bytes()));
        }
        id.into_iter().for_each(|id| self.memory.note(id, 0));
        if self.memory.total > self.data.index.settings.write_budget {
            while let Some(&other) = self.memory.held.keys().next() {
                self.data.slots[other].get_mut().map_or(Ok(()), |engine| engine.store_mut().vacate())?;
                self.memory.note(other, 0);
            }
        }
        Ok(())
    }

    pub(super) fn set_write_budget(&mut self, bytes: usize) {
        self.data.index.settings.write_budget = bytes;
        self.data.open_engines().for_each(|engine| engine.store_mut().set_budget(bytes));
    }

    fn check_name(&self, name: &str, may_replace: bool) -> Result<()> {
        self.volume().check_changeable()?;
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            return Err(Error::invalid(format!("a member's name has 1 to {MAX_NAME_BYTES} bytes, not {}", name.len())));
        }
        if self.data.contains(name) && !may_replace {
            let source = std::io::Error::new(std::io::ErrorKind::AlreadyExists, format!("it has one named {name:?}"));
            return Err(Error::io("add a member to", self.volume().path())(source));
        }
        Ok(())
    }

    /// Adds a member and has `fill` write to it, as one change. With `replace`, it takes the place of
    /// any of that name.
    pub(crate) fn add(
        &mut self,
        name: &str,
        replace: bool,
        mut blueprint: Blueprint,
        fill: impl FnOnce(&mut Engine) -> Result<()>,
    ) -> Result<&mut Engine> {
        self.check_name(name, replace)?;
        if self.data.len() >= MAX_MEMBERS && !self.data.contains(name) {
            return Err(Error::too_large(format!("a group has at most {MAX_MEMBERS} members")));
        }
        self.make_room_for(None)?;
        blueprint.settings.inherit(&self.data.index.settings);
        let (volume, name) = (self.volume().clone(), Arc::<str>::from(name));
        let id = volume.add(name.clone(), blueprint.about.pages(), blueprint.shape, blueprint.about.encode())?;
        let was_unfinished = std::mem::replace(&mut self.unfinished, true);
        let filled =
            blueprint.assemble(&volume, id).and_then(|mut engine| engine.as_one(fill).map(|()| Box::new(engine)));
        self.unfinished = was_unfinished;
        let engine = filled.inspect_err(|_| volume.remove(id))?;
        if let Some(old) = self.names_mut().insert(name, id) {
            self.drop_member(old);
        }
        if self.data.slots.len() <= id {
            self.data.slots.resize_with(id + 1, Slot::new);
        }
        self.data.slots[id] = engine.into();
        Ok(self.lend_open(id).0)
    }

    pub(super) fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let id = self.data.index.find(from)?;
        self.check_name(to, from == to)?;
        let (names, to) = (self.names_mut(), Arc::<str>::from(to));
        names.remove(from);
        names.insert(to.clone(), id);
        self.volume().rename(id, to);
        Ok(())
    }

    pub(super) fn remove(&mut self, name: &str) -> Result<()> {
        let id = self.data.index.find(name)?;
        self.volume().check_changeable()?;
        self.names_mut().remove(name);
        self.drop_member(id);
        Ok(())
    }

    fn names_mut(&mut self) -> &mut Names {
        self.has_new_names = true;
        Arc::make_mut(&mut self.data.index.names)
    }

    fn drop_member(&mut self, id: usize) {
        self.data.slots[id].take().into_iter().for_each(|mut engine| engine.revert());
        self.lent.remove(&id);
        self.memory.note(id, 0);
        self.volume().remove(id);
    }

    /// Sets an attribute of the group, or removes it if `value` is `None`.
    pub(crate) fn set_attribute(&mut self, key: &str, value: Option<AttributeValue>) -> Result<()> {
        self.volume().check_changeable()?;
        let attribute = value.map(Attribute::new).transpose()?;
        if self.data.attributes.would_change(key, attribute.as_ref())? {
            self.committed.get_or_insert_with(|| self.data.attributes.clone());
            Arc::make_mut(&mut self.data.attributes).put(key, attribute);
        }
        Ok(())
    }

    /// Whether it differs from the last commit.
    #[cfg(feature = "binding")]
    pub(crate) fn has_pending(&self) -> bool {
        let has_changed = |&id: &usize| self.data.slots[id].get().is_some_and(|engine| engine.has_pending());
        self.committed.is_some() || self.has_new_names || self.lent.iter().any(has_changed)
    }

    fn lent_engines(&mut self) -> impl Iterator<Item = &mut Engine> {
        let (mut slots, mut next) = (self.data.slots.iter_mut(), 0);
        self.lent
            .iter()
            .filter_map(move |&id| Some(&mut **slots.nth(id - std::mem::replace(&mut next, id + 1))?.get_mut()?))
    }
}

impl Unit for State {
    fn volume(&self) -> &Volume {
        &self.data.index.volume
    }

    fn lifetime(&mut self) -> &mut Lifetime {
        &mut self.lifetime
    }

    fn is_unfinished(&self) -> bool {
        self.unfinished
            || self.lent.iter().any(|&id| self.data.slots[id].get().is_some_and(|engine| engine.is_unfinished()))
    }

    fn write_commit(&mut self) -> Result<()> {
        let volume = self.volume().clone();
        if self.committed.is_some() {
            volume.describe_root(self.data.attributes.describe_group());
        }
        let was_folded = volume.commit(self.lent_engines().map(Engine::update).collect())?;
        for id in std::mem::take(&mut self.lent) {
            let engine = self.data.slots[id].get_mut().expect("the member is open");
            engine.updated();
            self.memory.note(id, engine.store().held_bytes());
        }
        (self.committed, self.has_new_names) = (None, false);
        if was_folded {
            self.data.open_engines().for_each(|engine| engine.store_mut().follow());
        }
        Ok(())
    }

    fn revert(&mut self) {
        self.lent_engines().for_each(Engine::revert);
        self.volume().rewind();
        self.data.index.names = self.volume().names().expect("the names were read on opening").0;
        for id in std::mem::take(&mut self.lent) {
            if !self.volume().has_member(id) {
                self.data.slots[id].take();
                self.memory.note(id, 0);
            }
        }
        if let Some(committed) = self.committed.take() {
            self.data.attributes = committed;
        }
        (self.unfinished, self.has_new_names) = (false, false);
    }

    fn settle(&mut self) -> Result<()> {
        self.volume().clone().close(self.data.open_engines().map(Engine::store_mut))
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // There is nobody to tell; `close` is for callers who want to know.
        let _ = self.close(!std::thread::panicking());
    }
}
