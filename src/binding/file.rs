//! A lone array, a grid or a group, as its writer or as one commit.

use std::ops::ControlFlow;
use std::path::Path;

use super::{Cells, CellsMut, Check};
use crate::engine::{AttributeValue, Blueprint, Dtype, Engine, Family, Settings, Unit, clear_stale_log, fill_of};
use crate::error::{Error, Result};
use crate::group::state::State;
use crate::group::{Group, GroupRef, GroupSnapshot};
use crate::store::{CommitToken, Destination, Reader, Volume};

pub struct File(Content);

enum Content {
    One(Box<Engine>),
    Group(Box<Group>),
    Snapshot(GroupSnapshot),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sort {
    Array,
    Grid,
    Group,
}

/// A new array or grid. A grid's shape only tells its rank, and an array in a group may have no axis.
pub struct New {
    pub is_grid: bool,
    pub dtype: Dtype,
    pub shape: Vec<usize>,
    pub fill: Vec<u8>,
    pub tile: Option<Vec<usize>>,
}

impl New {
    fn blueprint(self, in_group: bool) -> Result<Blueprint> {
        let settings = Settings {
            fill: Some(self.fill),
            tile: self.tile.filter(|_| !self.shape.is_empty()),
            ..Settings::default()
        };
        match self.shape.len() {
            rank if self.is_grid => Blueprint::new(Family::Grid, self.dtype, &vec![0; rank], settings),
            0 if in_group => Blueprint::new(Family::Scalar, self.dtype, &[1], settings),
            0 => Err(Error::invalid("only a group can hold an array with no axis")),
            _ => Blueprint::new(Family::Shell, self.dtype, &self.shape, settings),
        }
    }
}

/// Takes a file's snapshots, each reading what has changed since the last.
#[derive(Clone)]
pub struct Follower(Reader, Settings);

impl Follower {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self(Reader::open(path)?, Settings::following()))
    }

    /// The commit of `token`, or the newest.
    pub fn snapshot(&self, token: Option<CommitToken>) -> Result<File> {
        File::of(self.0.snapshot(token)?, self.1.clone())
    }
}

/// Gives a closed file its name, as a copy gets its own. With no draft, it only checks that it could.
pub fn publish(draft: Option<&Path>, path: &Path, overwrite: bool) -> Result<()> {
    let (destination, Some(draft)) = (Destination::new(path, overwrite, false)?, draft) else { return Ok(()) };
    let path = destination.path().to_owned();
    destination
        .write(None, |place| std::fs::rename(draft, place).map_err(Error::io("create", &path)))
        .map(|()| clear_stale_log(&path))
}

macro_rules! with_unit {
    ($file:expr, $unit:ident => $work:expr) => {
        match &mut $file.0 {
            Content::One($unit) => $work,
            Content::Group(group) => {
                let $unit = &mut group.0;
                $work
            }
            Content::Snapshot(_) => Err(Error::invalid("a snapshot is never changed")),
        }
    };
}

impl File {
    fn of(volume: Volume, settings: Settings) -> Result<Self> {
        Ok(Self(match (volume.is_group(), volume.is_writer()) {
            (false, _) => Content::One(Box::new(Engine::lone(&volume, None, settings)?)),
            (true, true) => Content::Group(Box::new(Group(State::new(volume)?))),
            (true, false) => Content::Snapshot(GroupSnapshot(GroupRef::new(volume, settings)?)),
        }))
    }

    /// A group, unless it is told what else.
    pub fn create(path: &Path, new: Option<New>) -> Result<Self> {
        Ok(Self(match new {
            Some(new) => Content::One(Box::new(new.blueprint(false)?.create(Some(path))?)),
            None => Content::Group(Box::new(Group::create(path)?)),
        }))
    }

    pub fn open_for_writing(path: &Path) -> Result<Self> {
        Self::of(Volume::for_writing(path, fill_of)?, Settings::default())
    }

    fn volume(&self) -> &Volume {
        match &self.0 {
            Content::One(engine) => engine.volume(),
            Content::Group(group) => group.volume(),
            Content::Snapshot(group) => group.volume(),
        }
    }

    pub fn path(&self) -> &Path {
        self.volume().path()
    }

    /// Its commit, or a writer's last.
    pub fn token(&self) -> CommitToken {
        self.volume().token()
    }

    /// Keeps a snapshot's commit for as long as this process, or any forked from it, has the descriptor open.
    pub fn pin_across_forks(&self) -> Result<std::fs::File> {
        self.volume().pin_across_forks()
    }

    fn group(&self) -> Option<&GroupRef> {
        match &self.0 {
            Content::One(_) => None,
            Content::Group(group) => Some(group),
            Content::Snapshot(group) => Some(group),
        }
    }

    pub fn group_mut(&mut self) -> Result<&mut Group> {
        if let Content::Group(group) = &mut self.0 {
            Ok(group)
        } else {
            Err(Error::invalid("it is not a group's writer"))
        }
    }

    /// What the file is, or one of its members. None is opened.
    pub fn sort(&self, name: Option<&str>) -> Result<Sort> {
        let is_grid = match (self.group(), name) {
            (Some(_), None) => return Ok(Sort::Group),
            (Some(group), Some(name)) => group.info(name)?.shape().is_none(),
            (None, _) => self.cells(name)?.is_grid(),
        };
        Ok(if is_grid { Sort::Grid } else { Sort::Array })
    }

    fn changed_sort(&self) -> Error {
        Error::invalid(format!("{} has become another kind of file, so open it again", self.path().display()))
    }

    /// A member, or with no name the one array or grid.
    #[inline]
    pub fn cells(&self, name: Option<&str>) -> Result<Cells<'_>> {
        match (&self.0, self.group().zip(name)) {
            (_, Some((group, name))) => group.engine(name).map(Cells),
            (Content::One(engine), _) if name.is_none() => Ok(Cells(engine)),
            _ => Err(self.changed_sort()),
        }
    }

    pub fn cells_mut(&mut self, name: Option<&str>) -> Result<CellsMut<'_>> {
        match (&mut self.0, name) {
            (Content::One(engine), None) if engine.volume().is_writer() => Ok(CellsMut(engine)),
            (Content::Group(group), Some(name)) => Ok(CellsMut(group.0.lend(name, None)?.0)),
            _ => Err(Error::invalid("it has no such cells to change")),
        }
    }

    pub fn add(&mut self, name: &str, new: New) -> Result<()> {
        self.group_mut()?.0.add(name, false, new.blueprint(true)?, |_| Ok(())).map(drop)
    }

    /// Those of a member, or with no name of the file: all, or the one with this key.
    pub fn attributes(&self, name: Option<&str>, key: Option<&str>) -> Result<Vec<(String, AttributeValue)>> {
        let all = match self.group().filter(|_| name.is_none()) {
            Some(group) => &group.attributes,
            None => &self.cells(name)?.0.about().attributes,
        };
        Ok(match key {
            Some(key) => all.value(key).map(|value| (key.to_owned(), value.clone())).into_iter().collect(),
            None => all.values().map(|(key, value)| (key.to_owned(), value.clone())).collect(),
        })
    }

    /// Up to a count of the members whose names start with `prefix`.
    pub fn names(&self, prefix: &str, most: usize) -> Result<Vec<String>> {
        let names = self.group().ok_or_else(|| self.changed_sort())?.names_from(prefix);
        Ok(names.take_while(|name| name.starts_with(prefix)).take(most).map(str::to_owned).collect())
    }

    /// With no value, it is removed.
    pub fn set_attribute(&mut self, name: Option<&str>, key: &str, value: Option<AttributeValue>) -> Result<()> {
        match (&mut self.0, name) {
            (Content::Group(group), None) => group.0.set_attribute(key, value),
            _ => self.cells_mut(name)?.0.set_attribute(key, value),
        }
    }

    /// Whether a writer has changes that no commit has yet.
    pub fn has_pending(&self) -> bool {
        match &self.0 {
            Content::One(engine) => engine.has_pending(),
            Content::Group(group) => group.0.has_pending(),
            Content::Snapshot(_) => false,
        }
    }

    pub fn commit(&mut self) -> Result<()> {
        with_unit!(self, unit => unit.commit())
    }

    pub fn rollback(&mut self) -> Result<()> {
        with_unit!(self, unit => unit.rollback())
    }

    pub fn close(mut self, commit: bool) -> Result<()> {
        with_unit!(self, unit => unit.close(commit))
    }

    /// Checks a member, or with no name all of the file.
    pub fn verify(&self, name: Option<&str>, check: Check<'_>) -> Result<()> {
        match self.group().filter(|_| name.is_none()) {
            Some(group) => group.verify_all(&mut |_, _| check()),
            None => self.cells(name)?.0.verify(&mut |_, _| check()),
        }
    }

    /// Copies a snapshot's member, or with no name all of it.
    pub fn save_as(&self, name: Option<&str>, path: &Path, overwrite: bool, check: Check<'_>) -> Result<()> {
        match (&self.0, name) {
            (Content::Snapshot(group), None) => group.save_as_with(path, overwrite, |_, _| {
                if check().is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            }),
            _ => self.cells(name)?.0.save_as(path, overwrite, &mut |_, _| check()),
        }
    }
}
