//! Everything about an array but its shape and its cells, and how the file stores that.

use std::array;
use std::sync::Arc;

use super::attributes::Attributes;
use crate::engine::Dtype;
use crate::error::{Error, Result};
use crate::layout::{Extent, Layout, MAX_RANK, MOST_ENTRIES, Policy, Spans, Tiling};
use crate::store::wire::{Fields, Put};
use crate::store::{Described, INDEX, LABELS, Member};

/// Any sum of two coordinates, or of one and a tile's side, stays inside an `i64`.
const MAX_AXIS: u64 = 1 << 61;

/// Which typed face a file belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Shell,
    Cantor,
    Grid,
    /// A group's member with no axis. It is kept as an array of one cell.
    Scalar,
}

impl Family {
    /// Those that read as an `ArrayRef`.
    pub(crate) const ARRAYS: &[Self] = &[Self::Shell, Self::Cantor];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Shell => "a ShellArray",
            Self::Cantor => "a CantorArray",
            Self::Grid => "a ShellGrid",
            Self::Scalar => "a scalar",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Description {
    pub(crate) rank: usize,
    /// A grid: coordinates are signed.
    pub(crate) signed: bool,
    /// The grid's tiles are numbered by an index, and its layout is empty. Otherwise their coordinates are folded.
    pub(crate) indexed: bool,
    pub(crate) scalar: bool,
    pub(crate) dtype: Dtype,
    pub(crate) fill: Vec<u8>,
    pub(crate) tiling: Tiling,
    pub(crate) layout: Layout,
    /// One for each axis, or none.
    pub(crate) axis_names: Vec<String>,
    pub(crate) attributes: Arc<Attributes>,
}

impl Description {
    pub(crate) fn family(&self) -> Family {
        match self.layout.policy() {
            _ if self.signed => Family::Grid,
            _ if self.scalar => Family::Scalar,
            Policy::Cantor => Family::Cantor,
            _ => Family::Shell,
        }
    }

    /// The number of axes that a user sees.
    pub(crate) fn ndim(&self) -> usize {
        if self.scalar { 0 } else { self.rank }
    }

    /// The size of a page and how many there are.
    pub(crate) fn pages(&self) -> (usize, u64) {
        (self.tiling.page_bytes(), self.tiling.pages_for(self.layout.tiles()))
    }

    /// The box of tiles that `shape` needs. A grid's shape is that box already.
    pub(crate) fn tiles_for(&self, shape: &Extent) -> Extent {
        if self.signed { *shape } else { array::from_fn(|axis| shape[axis].div_ceil(1 << self.tiling.side_bits[axis])) }
    }

    /// A layout that covers `shape`, if the present one does not.
    pub(in crate::engine) fn layout_for(&self, shape: &Extent, spare: bool) -> Result<Option<Layout>> {
        let too_large = || {
            let shape = &shape[..self.rank];
            Error::too_large(format!("shape {shape:?} of {} is too large for a file", self.dtype))
        };
        let needed = self.tiles_for(shape);
        if shape.iter().any(|&len| len > MAX_AXIS) {
            Err(too_large())
        } else if self.layout.covers(&needed) {
            Ok(None)
        } else {
            self.layout.grown(&needed, spare).map(Some).ok_or_else(too_large)
        }
    }

    /// `None` unless it agrees with the member's shape and pages.
    pub(crate) fn of(member: &Member) -> Option<Self> {
        let (about, shape) = (Self::decode(&member.description.bytes, member.description.features)?, &member.state);
        if about.indexed {
            let needed = Spans::new(&about.tiling, about.rank).pages_for(shape[0].min(MOST_ENTRIES + 1));
            let (page_bytes, pages) = member.pages();
            return (shape[0] <= MOST_ENTRIES && page_bytes == about.pages().0 && pages >= needed).then_some(about);
        }
        let fits =
            matches!(about.layout_for(shape, false), Ok(None)) && shape[about.rank..].iter().all(|&len| len == 0);
        let is_whole = !about.scalar || (*shape == extent(&[1]) && about.rank == 1 && about.axis_names.is_empty());
        (fits && is_whole && member.pages() == about.pages()).then_some(about)
    }

    pub(crate) fn encode(&self) -> Described {
        let mut out = Vec::new();
        out.put_u32(self.rank as u32);
        out.put_u32(u32::from(self.signed) + 2 * u32::from(self.scalar || self.indexed));
        out.put_u32(self.layout.policy() as u32);
        out.put_u32(self.tiling.page_bits);
        self.tiling.side_bits[..self.rank].iter().for_each(|&bits| out.put_u32(bits));
        self.dtype.encode(&mut out);
        out.extend(&self.fill);
        out.put_u32(self.layout.chain().len() as u32);
        self.layout.chain().iter().flat_map(|b| &b[..self.rank]).for_each(|&side| out.put_u64(side));
        self.attributes.encode(false, &mut out);
        let is_labelled = self.dtype.has_strings() || !self.axis_names.is_empty() || self.attributes.any_is_typed();
        if is_labelled {
            out.put_u32(self.axis_names.len() as u32);
            self.axis_names.iter().for_each(|name| out.put_text(name));
            self.attributes.encode(true, &mut out);
        }
        Described { features: (LABELS * u32::from(is_labelled)) | (INDEX * u32::from(self.indexed)), bytes: out }
    }

    /// Bytes after what `features` calls for are left for later versions, and ignored.
    fn decode(bytes: &[u8], features: u32) -> Option<Self> {
        let mut input = Fields(bytes);
        let rank = input.u32().filter(|&rank| (1..=MAX_RANK as u32).contains(&rank))? as usize;
        let kind = input.u32().filter(|&kind| kind <= 3 && (kind == 3) == (features & INDEX != 0))?;
        let (signed, scalar, indexed) = (kind % 2 == 1, kind == 2, kind == 3);
        let policy = *[Policy::Clipped, Policy::WhileCubic, Policy::Whole, Policy::Cantor].get(input.u32()? as usize)?;
        let page_bits = input.u32()?;
        let sides = input.list(rank as u64, |input| 1u64.checked_shl(input.u32()?))?;
        let dtype = Dtype::decode(&mut input, false)?;
        let tiling = Tiling::new(&sides, dtype.size()).ok().filter(|tiling| tiling.page_bits == page_bits)?;
        let fill = input.bytes(dtype.size())?.to_vec();
        let boxes = input.u32()?;
        let chain =
            input.list(boxes.into(), |input| input.list(rank as u64, Fields::u64).map(|sides| extent(&sides)))?;
        let layout = Layout::new(rank, policy, chain).filter(|_| !(signed && policy == Policy::Cantor))?;
        (!indexed || (layout.tiles() == 0 && policy != Policy::Whole)).then_some(())?;
        let (mut attributes, mut axis_names) = (Attributes::default(), Vec::new());
        attributes.decode(false, &mut input)?;
        if features & LABELS != 0 {
            let count = input.u32().filter(|&count| count == 0 || count == rank as u32)?;
            axis_names = input.list(count.into(), Fields::text)?;
            attributes.decode(true, &mut input)?;
        }
        Some(Self {
            rank,
            signed,
            indexed,
            scalar,
            dtype,
            fill,
            tiling,
            layout,
            axis_names,
            attributes: Arc::new(attributes),
        })
    }
}

/// Pads at most `MAX_RANK` counts with zeros.
#[inline(always)]
pub(crate) fn extent<N: Copy + TryInto<u64>>(counts: &[N]) -> Extent {
    array::from_fn(|axis| counts.get(axis).map_or(0, |&count| count.try_into().unwrap_or(u64::MAX)))
}
