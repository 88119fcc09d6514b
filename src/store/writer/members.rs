//! Opening, adding, lengthening and removing members, and taking all that back.

use std::sync::Arc;

use super::space::Space;
use super::{Health, Sheet, Writer, extend};
use crate::error::{Error, Result};
use crate::store::ROOT;
use crate::store::commit::MOST_NUMBERS;
use crate::store::directories::{Directories, senseless};
use crate::store::geometry::Geometry;
use crate::store::member::Member;
use crate::store::pages::Pages;
use crate::store::table::coalesce;

impl Writer {
    pub(in crate::store) fn open_sheet(&mut self, id: usize, fill: &[u8]) -> Result<Sheet> {
        let member = self.draft.member(id).expect("the member exists");
        let member = Directories::new(&self.main, &self.main_map).complete(member)?;
        Ok(Sheet::new(id, self.pages_of(&member, fill)?, member))
    }

    pub(super) fn pages_of(&self, member: &Member, fill: &[u8]) -> Result<Pages> {
        Pages::new(member, &self.main_map, &self.log_map, fill).map_err(Error::io("get memory for", self.main.path()))
    }

    /// Takes up the last commit as a fold has left it. Nothing is pending.
    pub(in crate::store) fn follow(&self, sheet: &mut Sheet) {
        // A member that is unread had no page in the log.
        let read = self.last.member(sheet.id).filter(|member| member.unread.is_none());
        sheet.last = read.cloned().unwrap_or_else(|| Arc::new(sheet.last.folded()));
        sheet.pages.drop_built();
        sheet.pages.table = sheet.last.table.clone();
        sheet.pages.built.cover(sheet.pages.table.patches.len());
        self.share_maps(sheet);
    }

    pub(super) fn share_maps(&self, sheet: &mut Sheet) {
        sheet.pages.replace_main(|| self.main_map.clone());
        sheet.pages.log = self.log_map.clone();
    }

    /// Adds a member with room for `pages` to the next commit, and gives its number.
    pub(in crate::store) fn add(&mut self, mut member: Member, pages: u64) -> Result<usize> {
        self.check_changeable()?;
        let id =
            (self.pending.first_free..MOST_NUMBERS).find(|&id| self.draft.slot(id).is_none()).ok_or_else(|| {
                Error::too_large(
                    "too many members have been removed: commit, and drop the snapshots that still show them",
                )
            })?;
        member.geometry = self.grown(&member.geometry, pages)?;
        self.draft.set(id, Some(Arc::new(member)));
        self.pending.altered.insert(id);
        self.pending.first_free = id + 1;
        Ok(id)
    }

    /// Changes a member's name, or the description of a group's root.
    pub(in crate::store) fn alter(&mut self, id: usize, change: impl FnOnce(&mut Member)) {
        let mut member = Member::clone(self.draft.member(id).expect("the member exists"));
        change(&mut member);
        self.draft.set(id, Some(Arc::new(member)));
        self.pending.altered.insert(id);
    }

    pub(in crate::store) fn remove(&mut self, id: usize) {
        let remains = self.last.member(id).map(|member| Arc::new(member.remains()));
        if remains.is_none() {
            self.pending.first_free = self.pending.first_free.min(id);
        }
        self.redraft(id, remains);
        self.pending.altered.insert(id);
    }

    /// Puts an earlier version of a member, or none, in the draft. The extents that it took since are free again.
    fn redraft(&mut self, id: usize, member: Option<Arc<Member>>) {
        let capacity = |member: Option<&Arc<Member>>| member.map_or(0, |member| member.geometry.capacity());
        self.space.take_if(|_| capacity(self.draft.slot(id)) != capacity(member.as_ref()));
        self.draft.set(id, member);
    }

    /// Gives a member a place for `count` pages. They take no disk until they are written.
    pub(in crate::store) fn reserve(&mut self, sheet: &mut Sheet, count: u64) -> Result<()> {
        self.check_usable()?;
        if count <= sheet.pages.geometry.pages {
            return Ok(());
        }
        let (id, old) = (sheet.id, sheet.pages.geometry.clone());
        let mut grown = Ok(old.clone());
        // A mapping that nobody shares can be moved instead of made anew.
        sheet.pages.replace_main(|| {
            grown = match id {
                ROOT => Geometry::checked(old.page_bytes, count).and_then(|new| self.lengthen(&new).map(|()| new)),
                _ => self.grown(&old, count),
            };
            self.main_map.clone()
        });
        sheet.pages.geometry = grown?;
        if let Some(member) = (sheet.id != ROOT).then(|| self.draft.member_mut(sheet.id)).flatten() {
            member.geometry = sheet.pages.geometry.clone();
        }
        Ok(())
    }

    /// Each new extent adds at least an eighth, which keeps the list logarithmic. The last in the
    /// file is lengthened instead.
    fn grown(&mut self, old: &Geometry, pages: u64) -> Result<Geometry> {
        let (mut new, capacity) = (old.clone(), old.capacity());
        new.pages = Geometry::checked(old.page_bytes, pages)?.pages;
        if pages <= capacity {
            return Ok(new);
        }
        let mut space = self.space.take().or_else(|| Space::of(&self.draft)).ok_or_else(|| senseless(&self.main))?;
        let is_last = old.extents().last().is_some_and(|(_, bytes)| bytes.end == space.top);
        let mut place = |capacity: u64| {
            let len = old.bytes_to_hold(capacity);
            let start = if is_last { space.top } else { space.find(len) };
            if start + len > self.draft.end() {
                let root = Geometry::measuring(start + len)?;
                self.lengthen(&root)?;
                self.draft.member_mut(ROOT).expect("every commit has a root").geometry = root;
            }
            space.take(start..start + len);
            new.extend(capacity, start);
            Ok(())
        };
        let ample = if is_last { pages } else { pages.max(capacity + capacity / 8) };
        // Near a limit, the pages themselves may fit where room to spare does not.
        let placed = place(ample).or_else(|error| if ample > pages { place(pages) } else { Err(error) });
        (self.space, self.pending.took_space) = (Some(space), true);
        placed.map(|()| new)
    }

    /// Makes the file and its mapping reach the end of a root's pages.
    pub(super) fn lengthen(&mut self, root: &Geometry) -> Result<()> {
        let len = root.end().max(self.file_len);
        // A reader may have mapped the old length, but never more.
        extend(&self.main, &mut self.main_map, len, root.end())
            .inspect_err(|_| drop(self.main.set_len(self.file_len)))?;
        self.file_len = len;
        Ok(())
    }

    /// Returns one member to the last commit, and gives back the homes that its spills took.
    pub(in crate::store) fn discard(&mut self, sheet: &mut Sheet) {
        let written = sheet.revert();
        if let Some(own) =
            self.draft.member(sheet.id).filter(|own| sheet.id != ROOT && own.geometry != sheet.last.geometry)
        {
            self.redraft(
                sheet.id,
                Some(Arc::new(Member { geometry: sheet.last.geometry.clone(), ..Member::clone(own) })),
            );
        }
        // After a failed sync, the commit that was under way may yet turn out to be the newest.
        if matches!(self.health, Health::Sound) {
            coalesce(written).into_iter().for_each(|run| self.main.punch(run));
        }
    }

    /// Returns the rest to the last commit, and gives back the log that spills took. Never fails: a
    /// file that cannot be tidied is only larger than it need be.
    pub(in crate::store) fn rewind(&mut self) {
        let pending = std::mem::take(&mut self.pending);
        self.draft = self.last.clone();
        self.space.take_if(|_| pending.took_space);
        self.main_map.shorten(self.last.end());
        let spilled = self.appender.has_written() || pending.failed_in_log;
        if self.header.live().is_some() {
            self.appender.rewind(self.appender.tip().next());
            self.log_map.shorten(self.appender.tip().end);
        }
        if !matches!(self.health, Health::Sound) {
            return;
        }
        if spilled {
            self.log.cut(&self.main, self.appender.tip().next());
        }
        self.cut_to_committed_len();
        if spilled || pending.opened_log {
            self.park_log();
        }
    }
}
