//! From a tile's coordinates to its number in the file, and back. No I/O.

mod clipped;
mod spans;
#[cfg(test)]
mod tests;
mod tiling;

use std::array;

use crate::pairing::{Cantor, RosenbergStrong, Tupling};
pub(crate) use spans::{MOST_ENTRIES, Spans};
pub(crate) use tiling::Tiling;

pub(crate) const MAX_RANK: usize = 8;
/// No layout numbers more tiles than this, which keeps the arithmetic on its tiles from overflowing.
const MAX_TILES: u64 = 1 << 52;

/// A count on each axis. Axes past the rank are 0.
pub(crate) type Extent = [u64; MAX_RANK];

/// How tiles are numbered, and how the next growth will be reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Policy {
    /// r_d, skipping tiles that the array does not reach.
    Clipped = 0,
    /// r_d in whole shells while the array stays near a cube, then `Clipped`.
    WhileCubic = 1,
    /// r_d in whole shells, always.
    Whole = 2,
    /// s_d, never clipped.
    Cantor = 3,
}

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    rank: usize,
    policy: Policy,
    /// Nested boxes of tiles. Each box's new tiles follow those of the one before, in r_d order.
    chain: Vec<Extent>,
    /// Tiles in shells below this are numbered by plain r_d.
    plain: u64,
    /// How many tile numbers are reserved.
    tiles: u64,
}

impl Layout {
    pub(crate) fn empty(rank: usize, policy: Policy) -> Self {
        Self { rank, policy, chain: Vec::new(), plain: 0, tiles: 0 }
    }

    /// `None` unless the boxes are nested, none is empty, and the last can be numbered.
    pub(crate) fn new(rank: usize, policy: Policy, chain: Vec<Extent>) -> Option<Self> {
        let (Some(first), Some(last)) = (chain.first(), chain.last()) else { return Some(Self::empty(rank, policy)) };
        let shortest = *first[..rank].iter().min()?;
        let nested = chain.windows(2).all(|pair| pair[0] != pair[1] && holds(&pair[1], &pair[0]));
        if shortest == 0 || !nested || (policy != Policy::Clipped && chain.len() > 1) {
            return None;
        }
        let (plain, tiles) = match policy {
            Policy::Cantor => {
                (0, Cantor::encode_slice(&last.map(|side| side.saturating_sub(1))[..rank])?.checked_add(1)?)
            }
            _ => (shortest, volume(&last[..rank])?),
        };
        (tiles <= MAX_TILES).then_some(Self { rank, policy, chain, plain, tiles })
    }

    pub(crate) fn policy(&self) -> Policy {
        self.policy
    }

    pub(crate) fn chain(&self) -> &[Extent] {
        &self.chain
    }

    pub(crate) fn tiles(&self) -> u64 {
        self.tiles
    }

    /// Tiles in shells below this are numbered by plain r_d.
    pub(crate) fn plain(&self) -> u64 {
        self.plain
    }

    /// The box of tiles that have numbers.
    #[inline(always)]
    pub(crate) fn reserved(&self) -> &Extent {
        self.chain.last().unwrap_or(&[0; MAX_RANK])
    }

    /// Whether every tile of the box `needed` has a number.
    pub(crate) fn covers(&self, needed: &Extent) -> bool {
        needed[..self.rank].contains(&0) || holds(self.reserved(), needed)
    }

    /// A layout that also covers `needed` and keeps every number; `None` if there are too many
    /// tiles. With `spare` it may reserve ahead, which keeps the chain short.
    pub(crate) fn grown(&self, needed: &Extent, spare: bool) -> Option<Self> {
        let (rank, old) = (self.rank, *self.reserved());
        let mut new: Extent = array::from_fn(|axis| old[axis].max(needed[axis]));
        let cube: Extent = array::from_fn(|axis| if axis < rank { longest(&new) } else { 0 });
        match self.policy {
            Policy::Cantor => return Self::new(rank, self.policy, vec![new]),
            Policy::Whole => return Self::new(rank, self.policy, vec![cube]),
            Policy::WhileCubic if spare && near_cube(&needed[..rank]) => {
                return Self::new(rank, self.policy, vec![cube]);
            }
            Policy::WhileCubic | Policy::Clipped => {}
        }
        let mut chain = self.chain.clone();
        if (0..rank).all(|axis| new[axis] == old[axis] || old[axis] == longest(&old)) {
            // Every new tile is in a later shell than every old one, so the last box can simply grow.
            chain.pop();
        } else if spare {
            for axis in (0..rank).filter(|&axis| needed[axis] > old[axis]) {
                new[axis] = new[axis].max(old[axis] + old[axis] / 8);
            }
        }
        chain.push(new);
        Self::new(rank, Policy::Clipped, chain)
    }

    /// The number of tile `t`, which lies in the reserved box.
    #[inline(always)]
    pub(crate) fn number<const D: usize>(&self, t: [u64; D]) -> u64 {
        if t.into_iter().fold(0, u64::max) < self.plain {
            RosenbergStrong::encode_small(t)
        } else if self.policy == Policy::Cantor {
            Cantor::encode_small(t)
        } else if inside(t, &self.chain[0]) {
            clipped::before_inside(&front(&self.chain[0]), t)
        } else {
            self.number_in_later_box(t)
        }
    }

    #[inline]
    fn number_in_later_box<const D: usize>(&self, t: [u64; D]) -> u64 {
        let link = self.chain.partition_point(|b| !inside(t, b));
        let (a, b) = (front::<D>(&self.chain[link - 1]), front(&self.chain[link]));
        a.iter().product::<u64>() + clipped::before_inside(&b, t) - clipped::before(&a, t)
    }

    /// The tile with this number; `None` for a number that no tile of the reserved box has.
    pub(crate) fn tile<const D: usize>(&self, number: u64) -> Option<[u64; D]> {
        if number >= self.tiles {
            None
        } else if self.policy == Policy::Cantor {
            Some(Cantor::decode(number)).filter(|&t| inside(t, self.reserved()))
        } else if number < self.plain.pow(D as u32) {
            Some(RosenbergStrong::decode(number))
        } else {
            let size = |b: &Extent| b[..D].iter().product::<u64>();
            let link = self.chain.partition_point(|b| size(b) <= number);
            let a = if link == 0 { [0; MAX_RANK] } else { self.chain[link - 1] };
            Some(clipped::nth_between(front(&a), front(&self.chain[link]), number - size(&a)))
        }
    }

    /// A layout of only the tiles in the box `part`, in the order that they have in this one.
    pub(crate) fn restricted(&self, part: &Extent) -> Self {
        let mut chain: Vec<Extent> =
            self.chain.iter().map(|b| array::from_fn(|axis| b[axis].min(part[axis]))).collect();
        chain.dedup();
        Self::new(self.rank, self.policy, chain).unwrap_or_else(|| Self::empty(self.rank, self.policy))
    }

    /// How many tiles, from number 0 on, are known to lie in the box `part`.
    pub(crate) fn leading_inside(&self, part: &Extent) -> u64 {
        match self.chain.first() {
            Some(first) if self.policy != Policy::Cantor => {
                let cut = (0..self.rank).filter(|&axis| part[axis] < first[axis]).map(|axis| part[axis]).min();
                first[..self.rank].iter().map(|&side| side.min(cut.unwrap_or(u64::MAX))).product()
            }
            _ => 0,
        }
    }
}

/// 0, -1, 1, -2, … become 0, 1, 2, 3, …
#[inline(always)]
pub(crate) fn fold_sign(signed: i64) -> u64 {
    ((signed << 1) ^ (signed >> 63)) as u64
}

pub(crate) fn unfold_sign(folded: u64) -> i64 {
    (folded >> 1) as i64 ^ -((folded & 1) as i64)
}

#[inline(always)]
pub(crate) fn inside<const D: usize>(t: [u64; D], b: &Extent) -> bool {
    (0..D).all(|axis| t[axis] < b[axis])
}

#[inline(always)]
fn front<const D: usize>(b: &Extent) -> [u64; D] {
    array::from_fn(|axis| b[axis])
}

fn holds(outer: &Extent, inner: &Extent) -> bool {
    outer.iter().zip(inner).all(|(outer, inner)| inner <= outer)
}

fn longest(b: &[u64]) -> u64 {
    b.iter().copied().fold(0, u64::max)
}

fn volume(b: &[u64]) -> Option<u64> {
    b.iter().try_fold(1u64, |volume, &side| volume.checked_mul(side))
}

/// Whether whole shells would waste little on this box.
fn near_cube(b: &[u64]) -> bool {
    let side = longest(b);
    let within_double = || Some(side.checked_pow(b.len() as u32)? <= volume(b)?.checked_mul(2)?);
    b.iter().all(|&other| side - other <= 1) || within_double() == Some(true)
}
