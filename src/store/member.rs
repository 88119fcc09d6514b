//! One run of pages, as a commit has it. A lone array is the root, and a group has other members too.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use super::catalog::Groups;
use super::geometry::Geometry;
use super::table::{Table, coalesce};
use super::{Described, State};

/// A copy shares nearly everything.
#[derive(Clone)]
pub(crate) struct Member {
    /// Empty for the root.
    pub(crate) name: Arc<str>,
    pub(crate) state: State,
    pub(crate) description: Arc<Described>,
    pub(super) geometry: Geometry,
    /// Empty while the member is `unread`.
    pub(super) table: Table,
    pub(super) unread: Option<Arc<Unread>>,
    /// The groups that the log changes. Their directories in the file are out of date.
    pub(super) logged: Arc<BTreeSet<u64>>,
    /// It only holds its number and its extents, until a fold finds that no commit needs them.
    pub(super) removed: bool,
}

/// The directories of a member whose pages the log has not changed. No fold rewrites them while
/// a commit that says so is pinned, so they can be read when they are first wanted.
pub(super) struct Unread {
    pub(super) groups: Groups,
    /// Shared by all the commits that have this version.
    pub(super) table: OnceLock<Table>,
}

impl Member {
    /// One that stores no page.
    pub(super) fn new(name: Arc<str>, geometry: Geometry, state: State, description: Described) -> Self {
        let (description, table, logged) = (Arc::new(description), Table::default(), Arc::default());
        Self { name, state, description, geometry, table, unread: None, logged, removed: false }
    }

    /// Makes its pages those that these groups' directories list.
    pub(super) fn defer(&mut self, groups: Groups) {
        self.unread = (!groups.0.is_empty()).then(|| Arc::new(Unread { groups, table: OnceLock::new() }));
    }

    /// The size of a page and how many there are.
    pub(crate) fn pages(&self) -> (usize, u64) {
        (self.geometry.page_bytes as usize, self.geometry.pages)
    }

    /// What is left of it once it is removed.
    pub(super) fn remains(&self) -> Self {
        Self {
            removed: true,
            ..Self::new(Arc::default(), self.geometry.clone(), State::default(), Described::default())
        }
    }

    pub(super) fn note_logged(&mut self, groups: impl Iterator<Item = u64>) {
        for group in groups {
            if !self.logged.contains(&group) {
                Arc::make_mut(&mut self.logged).insert(group);
            }
        }
    }

    /// The groups whose directories in the file are true of it.
    pub(super) fn directories(&self) -> Groups {
        if let Some(unread) = &self.unread {
            return unread.groups.clone();
        }
        let groups = self.table.groups().map(|(number, _)| number).filter(|number| !self.logged.contains(number));
        Groups(coalesce(groups.map(|number| number..number + 1)))
    }

    /// Whether nothing of it is in the log.
    pub(super) fn is_folded(&self) -> bool {
        self.logged.is_empty() && self.table.patches.repairs.is_empty() && !self.removed
    }

    /// The same, once a fold has made it the version that the file holds.
    pub(super) fn folded(&self) -> Self {
        let mut folded = Self { logged: Arc::default(), ..self.clone() };
        folded.table.send_home(self.logged.iter().copied());
        folded
    }
}
