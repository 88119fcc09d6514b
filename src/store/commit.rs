//! One commit, as it is held in memory.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::member::Member;
use super::{CommitToken, GROUP, ROOT};

/// Members are shared between copies of a commit this many at a time.
const CHUNK: usize = 64;
/// Members have numbers below this.
pub(super) const MOST_NUMBERS: usize = 1 << 18;

/// The number of each member of a group.
pub(crate) type Names = BTreeMap<Arc<str>, usize>;

/// A copy shares nearly everything.
#[derive(Clone)]
pub(super) struct Commit {
    pub(super) number: u64,
    /// The identifier of the writer that made it.
    pub(super) writer: u64,
    /// The size of the extents in the sections that it was read from.
    pub(super) claimed: u64,
    chunks: Vec<Arc<Vec<Option<Arc<Member>>>>>,
    /// Shared by commits for as long as no name changes. `None` inside if two members have one name.
    names: Arc<OnceLock<Option<Arc<Names>>>>,
}

impl Commit {
    pub(super) fn new(token: CommitToken, root: Member) -> Self {
        let chunks = vec![Arc::new(vec![Some(Arc::new(root))])];
        Self { number: token.number, writer: token.writer, claimed: 0, chunks, names: Arc::default() }
    }

    pub(super) fn token(&self) -> CommitToken {
        CommitToken { number: self.number, writer: self.writer }
    }

    pub(super) fn root(&self) -> &Arc<Member> {
        self.slot(ROOT).expect("every commit has a root")
    }

    pub(super) fn is_group(&self) -> bool {
        self.root().description.features & GROUP != 0
    }

    /// Where the last page of the file ends.
    pub(super) fn end(&self) -> u64 {
        self.root().geometry.end()
    }

    /// The member with this number, or its remains.
    pub(super) fn slot(&self, id: usize) -> Option<&Arc<Member>> {
        self.chunks.get(id / CHUNK)?.get(id % CHUNK)?.as_ref()
    }

    pub(super) fn member(&self, id: usize) -> Option<&Arc<Member>> {
        self.slot(id).filter(|member| !member.removed)
    }

    /// Every member in order of number, the root and the removed included.
    pub(super) fn slots(&self) -> impl Iterator<Item = (usize, &Arc<Member>)> + Clone {
        self.chunks.iter().enumerate().flat_map(|(chunk, members)| {
            (chunk * CHUNK..).zip(members.iter()).filter_map(|(id, member)| Some((id, member.as_ref()?)))
        })
    }

    /// A number past that of every member.
    pub(super) fn numbers(&self) -> usize {
        self.chunks.last().map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.len())
    }

    fn entry(&mut self, id: usize) -> &mut Option<Arc<Member>> {
        if self.chunks.len() <= id / CHUNK {
            self.chunks.resize_with(id / CHUNK + 1, Arc::default);
        }
        let chunk = Arc::make_mut(&mut self.chunks[id / CHUNK]);
        if chunk.len() <= id % CHUNK {
            chunk.resize(id % CHUNK + 1, None);
        }
        &mut chunk[id % CHUNK]
    }

    pub(super) fn set(&mut self, id: usize, member: Option<Arc<Member>>) {
        fn name(member: Option<&Arc<Member>>) -> Option<&str> {
            member.filter(|member| !member.removed).map(|member| &*member.name)
        }
        if name(self.slot(id)) != name(member.as_ref()) {
            self.names = Arc::default();
        }
        *self.entry(id) = member;
    }

    /// A member, to change in anything but its name.
    pub(super) fn member_mut(&mut self, id: usize) -> Option<&mut Member> {
        self.member(id)?;
        self.entry(id).as_mut().map(Arc::make_mut)
    }

    /// `None` if two members have one name.
    pub(super) fn names(&self) -> Option<Arc<Names>> {
        let list = || {
            let named = self.slots().filter(|&(id, member)| id != ROOT && !member.removed);
            let names: Names = named.clone().map(|(id, member)| (member.name.clone(), id)).collect();
            (names.len() == named.count()).then(|| Arc::new(names))
        };
        self.names.get_or_init(list).clone()
    }

    /// The same commit, once a fold has made it the one that the file holds.
    pub(super) fn folded(&self) -> Self {
        let mut folded = self.clone();
        for (id, member) in self.slots().filter(|(_, member)| !member.is_folded()) {
            folded.set(id, (!member.removed).then(|| Arc::new(member.folded())));
        }
        folded
    }
}
