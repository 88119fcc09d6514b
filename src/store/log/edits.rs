//! How one commit's description differs from the last. A new attribute or a longer chain moves all
//! that follows it, so these are insertions and removals, not ranges.

use crate::store::wire::{Fields, Put};

/// Parts this short are replaced whole.
const SHORT: usize = 256;
/// How many bytes must match to split a part in two, and how far they may have moved.
const PROBE: usize = 64;
const REACH: usize = 4096;

/// In order: where each starts in the old bytes, how many it removes, and what it inserts.
#[derive(Default)]
pub(super) struct Edits(Vec<(usize, usize, Vec<u8>)>);

impl Edits {
    pub(super) fn between(old: &[u8], new: &[u8]) -> Self {
        let mut edits = Self::default();
        if !std::ptr::eq(old, new) {
            edits.find(0, old, new);
        }
        edits
    }

    fn find(&mut self, at: usize, old: &[u8], new: &[u8]) {
        let start = old.iter().zip(new).take_while(|(old, new)| old == new).count();
        let (at, old, new) = (at + start, &old[start..], &new[start..]);
        let end = old.iter().rev().zip(new.iter().rev()).take_while(|(old, new)| old == new).count();
        let (old, new) = (&old[..old.len() - end], &new[..new.len() - end]);
        let middle = old.len() / 2;
        let matches = |&there: &usize| new.get(there..there + PROBE) == old.get(middle..middle + PROBE);
        let nearby = (0..REACH).flat_map(|step| [middle + step, middle.saturating_sub(step)]);
        match nearby.take_while(|_| old.len().min(new.len()) > SHORT).find(matches) {
            Some(there) => {
                self.find(at, &old[..middle], &new[..there]);
                self.find(at + middle, &old[middle..], &new[there..]);
            }
            None if old.is_empty() && new.is_empty() => {}
            None => self.0.push((at, old.len(), new.to_vec())),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `None` if they do not fit the bytes.
    pub(super) fn apply(&self, bytes: &mut Vec<u8>) -> Option<()> {
        self.0.iter().rev().try_for_each(|&(at, removed, ref inserted)| {
            let end = at.checked_add(removed).filter(|&end| end <= bytes.len())?;
            bytes.splice(at..end, inserted.iter().copied());
            Some(())
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u64(self.0.len() as u64);
        for (at, removed, inserted) in &self.0 {
            [*at, *removed, inserted.len()].into_iter().for_each(|number| out.put_u64(number as u64));
            out.extend(inserted);
        }
    }

    pub(super) fn decode(fields: &mut Fields<'_>) -> Option<Self> {
        let count = fields.u64()?;
        let edit = |fields: &mut Fields<'_>| {
            let (at, removed, len) = (fields.u64()? as usize, fields.u64()? as usize, fields.u64()? as usize);
            Some((at, removed, fields.bytes(len)?.to_vec()))
        };
        fields.list(count, edit).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_small_changes_anywhere_make_short_edits_that_give_the_new_bytes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut total = 0;
        for round in 0..300 {
            let mut old: Vec<_> = (0..rng.usize(..50_000)).map(|_| rng.u8(..=[0, 1, 255][round % 3])).collect();
            let mut new = old.clone();
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..=new.len());
                new.splice(at..new.len().min(at + rng.usize(..30)), vec![9; rng.usize(..30)]);
            }
            let mut out = Vec::new();
            Edits::between(&old, &new).encode(&mut out);
            Edits::decode(&mut Fields(&out)).unwrap().apply(&mut old).unwrap();
            assert!(old == new, "round {round}");
            total += out.len();
        }
        assert!(total < 300 * 500, "{total}");
    }
}
