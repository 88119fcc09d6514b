//! One commit, as it is held in memory.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::catalog::Groups;
use super::table::{Table, coalesce};
use super::{CommitToken, Described, Geometry, State};

/// A copy shares nearly everything.
#[derive(Clone)]
pub(super) struct Commit {
    pub(super) number: u64,
    /// The identifier of the writer that made it.
    pub(super) writer: u64,
    pub(super) geometry: Geometry,
    pub(super) state: State,
    pub(super) description: Arc<Described>,
    pub(super) table: Table,
    /// The groups that the log changes. Their directories in the file are out of date.
    pub(super) logged: Arc<BTreeSet<u64>>,
}

impl Commit {
    /// One whose pages are all at home.
    pub(super) fn new(
        token: CommitToken,
        geometry: Geometry,
        state: State,
        description: Described,
        table: Table,
    ) -> Self {
        let (CommitToken { number, writer }, description) = (token, Arc::new(description));
        Self { number, writer, geometry, state, description, table, logged: Arc::default() }
    }

    pub(super) fn token(&self) -> CommitToken {
        CommitToken { number: self.number, writer: self.writer }
    }

    pub(super) fn note_logged(&mut self, groups: impl Iterator<Item = u64>) {
        for group in groups {
            if !self.logged.contains(&group) {
                Arc::make_mut(&mut self.logged).insert(group);
            }
        }
    }

    /// The groups whose directories in the file are true of this commit.
    pub(super) fn directories(&self) -> Groups {
        let groups = self.table.groups().map(|(number, _)| number).filter(|number| !self.logged.contains(number));
        Groups(coalesce(groups.map(|number| number..number + 1)))
    }

    /// The same commit, once a fold has made it the one that the file holds.
    pub(super) fn folded(&self) -> Self {
        let mut folded = Self { logged: Arc::default(), ..self.clone() };
        folded.table.send_home(self.logged.iter().copied());
        folded
    }
}
