//! Reading a grid's index when it is opened. A reader reads only the lists that have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use super::hints::Hints;
use super::{FREE, Index, LIMIT, share_of_sum};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::layout::Spans;

/// What a reader has learnt of each member's index.
#[derive(Default)]
pub(crate) struct Indexes(Mutex<BTreeMap<usize, Known>>);

impl std::fmt::Debug for Indexes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Indexes")
    }
}

/// Hints for all the entries of some lists.
struct Known {
    hints: Arc<Hints>,
    spans: Spans,
    /// For each list: its page's checksum, the entry after its last, and its share of the sum.
    lists: Vec<(u32, u64, u64)>,
}

impl Engine {
    pub(in crate::engine) fn read_index(&mut self, indexes: Option<&Indexes>) -> Result<()> {
        if !self.about.indexed {
            return Ok(());
        }
        let (spans, id) = (Spans::new(&self.about.tiling, self.about.rank), self.store.id());
        // A count that the file merely claims must not take memory.
        if spans.lists(self.shape[0]).any(|(page, _)| !self.store.pages().is_stored(page)) {
            return Err(self.senseless_index());
        }
        let mut all = indexes.map(|indexes| indexes.0.lock().unwrap_or_else(PoisonError::into_inner));
        let earlier = all.as_mut().and_then(|all| all.remove(&id)).filter(|known| known.spans == spans);
        let mut free = BTreeSet::new();
        let known = match earlier.and_then(|known| self.learn(known, &mut free).ok().flatten()) {
            Some(known) => known,
            None => {
                let new = Known { hints: Arc::new(Hints::for_entries(self.shape[0])?), spans, lists: Vec::new() };
                self.learn(new, &mut free)?.ok_or_else(|| self.senseless_index())?
            }
        };
        self.index = Some(Index::new(spans, known.hints.clone(), free));
        all.into_iter().zip([known]).for_each(|(mut all, known)| drop(all.insert(id, known)));
        self.restart_shortcut();
        Ok(())
    }

    fn senseless_index(&self) -> Error {
        let member = self.name().map(|name| format!(" of {name:?}")).unwrap_or_default();
        Error::damaged(self.store.path(), format!("the index of tiles{member} makes no sense"))
    }

    /// Adds hints for the lists whose checksums differ. The sum shows whether those were all that
    /// changed. `None` if they were not, the hints are full, or an entry is impossible.
    fn learn(&self, mut known: Known, free: &mut BTreeSet<u64>) -> Result<Option<Known>> {
        let (pages, spans, side_bits) = (self.store.pages(), known.spans, &self.about.tiling.side_bits);
        let all = spans.lists(self.shape[0]);
        known.lists.resize(all.clone().count(), (0, 0, 0));
        let is_stale = |(list, (page, entries)): &(usize, (u64, std::ops::Range<u64>))| {
            (known.lists[*list].0, known.lists[*list].1) != (pages.checksum(*page), entries.end)
        };
        let (stale, is_writer): (Vec<_>, _) =
            (all.enumerate().filter(is_stale).collect(), self.store.volume().is_writer());
        let in_range =
            |(word, bits): (&[u8; 8], &u32)| (-LIMIT >> bits..=LIMIT >> bits).contains(&i64::from_le_bytes(*word));
        for (page, (list, (_, entries))) in self.scan(stale.iter().map(|(_, (page, _))| *page)).zip(&stale) {
            let (bytes, mut sum) = (pages.checked(page).ok_or_else(|| self.damage(&[page]))?, 0u64);
            for (entry, coordinates) in entries.clone().zip(bytes.chunks_exact(spans.entry_bytes)) {
                if coordinates[..8] == FREE {
                    free.extend(is_writer.then_some(entry));
                    continue;
                }
                let is_valid = coordinates.as_chunks().0.iter().zip(side_bits).all(in_range) && known.hints.has_room(1);
                if !is_valid
                    || !known.hints.add(coordinates, entry, |other| self.entry(spans, other) == Some(coordinates))
                {
                    return Ok(None);
                }
                sum = sum.wrapping_add(share_of_sum(entry, coordinates));
            }
            known.lists[*list] = (pages.checksum(page), entries.end, sum);
        }
        if stale.len() > 64 {
            pages.forget_resident();
        }
        Ok((known.lists.iter().fold(0u64, |sum, list| sum.wrapping_add(list.2)) == self.shape[1]).then_some(known))
    }
}
