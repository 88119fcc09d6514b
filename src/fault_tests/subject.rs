//! A lone array or a group, as the tests write and read it.

use std::path::Path;

use crate::{
    ArrayMut, ArrayRef, CommitToken, Error, Group, GroupReader, GroupRef, GroupSnapshot, InGroup, Reader, ShellArray,
    Snapshot,
};

pub const FILL: u32 = 7;
/// The one member that is a grid.
pub const GRID: &str = "grid";

/// A checksum of the names, shapes, attributes and cells; `None` where there is no file.
pub type State = Option<u32>;

pub fn state_of(a: &ArrayRef<u32, 2>) -> State {
    let mut sum = crc32fast::Hasher::new();
    sum.update(bytemuck::bytes_of(&a.shape()));
    a.attributes().for_each(|(key, value)| sum.update([key, "=", value].concat().as_bytes()));
    let mut tiles: Vec<_> = a.stored_tiles().filter(|tile| tile.iter().any(|&cell| cell != FILL)).collect();
    tiles.sort_by_key(|tile| tile.origin());
    for tile in tiles {
        sum.update(bytemuck::bytes_of(&tile.origin()));
        tile.rows().for_each(|(_, row)| sum.update(bytemuck::cast_slice(row)));
    }
    Some(sum.finalize())
}

fn state_of_group(group: &GroupRef) -> State {
    let mut sum = crc32fast::Hasher::new();
    group.attributes().for_each(|(key, value)| sum.update([key, "=", value].concat().as_bytes()));
    for name in group.names().filter(|&name| name != GRID) {
        sum.update(format!("{name}:{:?}", state_of(group.array(name).unwrap())).as_bytes());
    }
    if group.contains(GRID) {
        // By both ways through the index: from a page to its tiles, and from a cell to its page.
        let grid = group.grid::<u32, 2>(GRID).unwrap();
        let mut cells: Vec<_> = grid.cells().map(|(at, cell)| (at, cell, grid.get(at))).collect();
        cells.sort_unstable();
        sum.update(format!("{cells:?}").as_bytes());
    }
    Some(sum.finalize())
}

pub enum Writer {
    Lone(Box<ShellArray<u32, 2>>),
    Group(Box<Group>),
}

/// Evaluates `$work` on whichever is there.
macro_rules! either {
    ($subject:expr, $it:ident => $work:expr) => {
        match $subject {
            Self::Lone($it) => $work,
            Self::Group($it) => $work,
        }
    };
}

impl Writer {
    pub fn open(path: &Path) -> Result<Self, Error> {
        match ShellArray::open(path) {
            Err(Error::Mismatch { .. }) => Group::open(path).map(Box::new).map(Self::Group),
            lone => lone.map(Box::new).map(Self::Lone),
        }
    }

    pub fn state(&self) -> State {
        match self {
            Self::Lone(array) => state_of(array),
            Self::Group(group) => state_of_group(group),
        }
    }

    /// The lone array, or the member of this name.
    pub fn array_mut(&mut self, name: &str) -> Result<ArrayMut<'_, u32, 2>, Error> {
        match self {
            Self::Lone(array) => Ok(ShellArray::new(InGroup(array.engine()))),
            Self::Group(group) => group.array_mut(name),
        }
    }

    pub fn set_attribute(&mut self, key: &str, value: &str) -> Result<(), Error> {
        either!(self, it => it.set_attribute(key, value))
    }

    pub fn commit(&mut self) -> Result<(), Error> {
        either!(self, it => it.commit())
    }

    pub fn rollback(&mut self) -> Result<(), Error> {
        either!(self, it => it.rollback())
    }

    pub fn close(self) -> Result<(), Error> {
        either!(self, it => it.close())
    }
}

pub enum Source {
    Lone(Reader<u32, 2>),
    Group(GroupReader),
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, Error> {
        match Reader::open(path) {
            Err(Error::Mismatch { .. }) => GroupReader::open(path).map(Self::Group),
            lone => lone.map(Self::Lone),
        }
    }

    /// The commit of `token`, or the newest.
    pub fn view(&self, token: Option<CommitToken>) -> Result<View, Error> {
        either!(self, it => token.map_or_else(|| it.snapshot(), |token| it.snapshot_at(token)).map(View::from))
    }
}

pub enum View {
    Lone(Box<Snapshot<u32, 2>>),
    Group(GroupSnapshot),
}

impl From<Snapshot<u32, 2>> for View {
    fn from(snapshot: Snapshot<u32, 2>) -> Self {
        Self::Lone(Box::new(snapshot))
    }
}

impl From<GroupSnapshot> for View {
    fn from(snapshot: GroupSnapshot) -> Self {
        Self::Group(snapshot)
    }
}

impl View {
    pub fn state(&self) -> State {
        match self {
            Self::Lone(array) => state_of(array),
            Self::Group(group) => state_of_group(group),
        }
    }

    pub fn verify(&self) -> Result<(), Error> {
        either!(self, it => it.verify())
    }

    pub fn token(&self) -> CommitToken {
        either!(self, it => it.token())
    }
}
