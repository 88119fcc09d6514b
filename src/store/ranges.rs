//! The changed parts of a page, as the log holds them: each a gap, a length and the new bytes.
//! Both numbers are `u16` counts of 8-byte words.

use std::ops::Range;

const WORD: usize = 8;
/// Pages are compared this many bytes at a time, so a shorter gap may stay inside a range.
pub(super) const STEP: usize = 32;
const LONGEST: usize = u16::MAX as usize * WORD;

/// Appends one page's ranges, in order, to a buffer.
pub(super) struct Encoder<'a> {
    out: &'a mut Vec<u8>,
    /// Where in the page the last range ended.
    at: usize,
}

impl<'a> Encoder<'a> {
    pub(super) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, at: 0 }
    }

    /// `bytes` are whole words, for the page from `start` on.
    #[inline]
    pub(super) fn put(&mut self, start: usize, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let gap = start.saturating_sub(self.at).min(LONGEST);
            let len = if self.at + gap < start { 0 } else { bytes.len().min(LONGEST) };
            self.out.extend_from_slice(&((gap / WORD) as u32 | ((len / WORD) as u32) << 16).to_le_bytes());
            self.out.extend_from_slice(&bytes[..len]);
            (self.at, bytes) = (self.at + gap + len, &bytes[len..]);
        }
    }

    /// False if the buffer would pass `most` bytes.
    #[inline]
    fn put_difference(&mut self, start: usize, old: &[u8], new: &[u8], most: usize) -> bool {
        let (old_steps, new_steps) = (old.as_chunks::<STEP>().0, new.as_chunks::<STEP>().0);
        let next = |from: usize, equal: bool| {
            let mut steps = old_steps[from..].iter().zip(&new_steps[from..]);
            steps.position(|(old, new)| (old == new) == equal).map_or(new_steps.len(), |found| from + found)
        };
        let (same_word, mut step) = (|at: usize| old[at..at + WORD] == new[at..at + WORD], next(0, false));
        while step < new_steps.len() {
            let last = next(step + 1, true);
            let (mut from, mut to) = (step * STEP, last * STEP);
            while from + WORD < to && same_word(from) {
                from += WORD;
            }
            while from + WORD < to && same_word(to - WORD) {
                to -= WORD;
            }
            if self.out.len() + to - from > most {
                return false;
            }
            self.put(start + from, &new[from..to]);
            step = next(last, false);
        }
        true
    }
}

/// Appends the ranges that turn old bytes into new ones. Each piece is its start in the page, and
/// both, in whole steps. If they would take more than `limit` bytes it appends nothing, and returns false.
pub(super) fn encode_difference<'a>(
    mut pieces: impl Iterator<Item = (usize, &'a [u8], &'a [u8])>,
    limit: usize,
    out: &mut Vec<u8>,
) -> bool {
    let (first, mut encoder) = (out.len(), Encoder::new(out));
    let fits = pieces.all(|(start, old, new)| encoder.put_difference(start, old, new, first.saturating_add(limit)));
    if !fits {
        out.truncate(first);
    }
    fits
}

/// Whether a few samples from all over a page suggest that most of it differs. It has at least 64 steps.
pub(super) fn looks_rewritten(old: &[u8], new: &[u8]) -> bool {
    // No two are a multiple of 8 steps apart, so they cannot all lie in one column.
    let mut samples = (0..8).map(|k| (k * new.len() / STEP / 64 * 8 + k) * STEP);
    samples.all(|at| old[at..at + STEP] != new[at..at + STEP])
}

/// Each range's place and bytes. Damage can end them early, which the page's checksum then shows.
pub(super) fn decode(mut encoded: &[u8], page_bytes: usize) -> impl Iterator<Item = (Range<usize>, &[u8])> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let counts = u32::from_le_bytes(encoded.split_off(..4)?.try_into().ok()?) as usize;
        let (start, len) = (at + (counts & 0xffff) * WORD, (counts >> 16) * WORD);
        at = start + len;
        Some((start..at, encoded.split_off(..len).filter(|_| at <= page_bytes)?))
    })
}

/// Which words of a page some ranges cover.
pub(super) struct Coverage(Vec<u64>);

impl Coverage {
    pub(super) fn of(ranges: impl Iterator<Item = Range<usize>>, page_bytes: usize) -> Self {
        let mut bits = vec![0; page_bytes / WORD / 64];
        for range in ranges {
            let (mut word, end) = (range.start / WORD, range.end / WORD);
            while word < end {
                let count = (64 - word % 64).min(end - word);
                bits[word / 64] |= u64::MAX >> (64 - count) << (word % 64);
                word += count;
            }
        }
        Self(bits)
    }

    /// The bytes of each block that they touch, and whether they cover it all.
    pub(super) fn blocks(&self) -> impl Iterator<Item = (Range<usize>, bool)> {
        const BLOCK: usize = super::BLOCK as usize;
        let touched =
            self.0.chunks(BLOCK / WORD / 64).enumerate().filter(|(_, bits)| bits.iter().any(|&bits| bits != 0));
        touched.map(|(n, bits)| (n * BLOCK..(n + 1) * BLOCK, bits.iter().all(|&bits| bits == u64::MAX)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_turn_one_page_into_the_other_and_cover_every_difference() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..300 {
            // The long pages have gaps and runs that need more than one count.
            let len = if round % 30 == 0 { 2 << 20 } else { 4096 * rng.usize(1..4) };
            let (old, mut out) = (vec![7; len], vec![0; 3]);
            let mut new = old.clone();
            for _ in 0..rng.usize(..5) {
                let (start, most) = (rng.usize(..len), rng.choice([1, 40, len]).unwrap());
                new[start..len.min(start + rng.usize(1..=most))].fill(rng.u8(..7));
            }
            assert!(encode_difference([(0, &old[..], &new[..])].into_iter(), usize::MAX, &mut out));
            let mut built = old.clone();
            decode(&out[3..], len).for_each(|(range, bytes)| built[range].copy_from_slice(bytes));
            assert!(built == new, "round {round}");

            let coverage = Coverage::of(decode(&out[3..], len).map(|(range, _)| range), len);
            let differing = (0..len).step_by(4096).filter(|&at| old[at..at + 4096] != new[at..at + 4096]);
            assert!(coverage.blocks().map(|(block, _)| block.start).eq(differing));
            assert!(coverage.blocks().all(|(block, whole)| whole || new[block].contains(&7)));
            out.truncate(3);
            assert_eq!(
                (encode_difference([(0, &old[..], &new[..])].into_iter(), 0, &mut out), out.len()),
                (old == new, 3)
            );
        }
    }
}
