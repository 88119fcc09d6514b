//! Any cells that NumPy's indexing can pick, visited a tile at a time so that it costs what it picks.
//!
//! A selection is the outer product of *terms*. A term is a slice or a list along one axis, or the
//! points that several axes make together.

use std::array;
use std::ops::Range;

use super::Check;
use super::cells::PIECE_BYTES;
use crate::engine::boxes::copy::copy_box;
use crate::engine::{Cover, Engine, Region, row_major_strides};
use crate::error::{Error, Result};

#[derive(Clone, Copy)]
pub enum Pick<'a> {
    /// The step is at least 1.
    Slice {
        start: i64,
        step: usize,
        count: usize,
    },
    List(&'a [i64]),
    /// It advances together with every other axis that is picked this way.
    Points(&'a [i64]),
}

/// A pick for each axis, with the bytes in a buffer from each picked place to the next. Points share one stride.
pub struct Selection<'a>(pub Vec<(Pick<'a>, usize)>);

pub(super) enum Plan<const D: usize> {
    Nothing,
    /// With the buffer's strides, and whether it is row-major.
    Box(Region<D>, [usize; D], bool),
    Tiles(Tiles<D>),
}

impl Pick<'_> {
    pub fn count(&self) -> usize {
        match self {
            Self::Slice { count, .. } => *count,
            Self::List(list) | Self::Points(list) => list.len(),
        }
    }

    /// The least and the greatest of one that is not empty. `None` if there is no coordinate after those.
    fn ends(&self) -> Option<(i64, i64)> {
        let ends = match *self {
            Self::Slice { start, step, count } => {
                (start, start.checked_add_unsigned(step.checked_mul(count - 1)? as u64)?)
            }
            Self::List(list) | Self::Points(list) => (*list.iter().min()?, *list.iter().max()?),
        };
        (ends.1 < i64::MAX).then_some(ends)
    }
}

impl Selection<'_> {
    /// A box, in a row-major buffer of cells of this size.
    pub fn of_box(ranges: &[Range<i64>], cell: usize) -> Self {
        let slices = ranges.iter().map(|range| Pick::Slice {
            start: range.start,
            step: 1,
            count: range.end.abs_diff(range.start) as usize,
        });
        Self::row_major(slices.collect(), cell)
    }

    /// Slices and lists, in such a buffer.
    pub fn row_major(picks: Vec<Pick<'_>>, mut cell: usize) -> Selection<'_> {
        let mut axes: Vec<_> = picks.into_iter().map(|pick| (pick, 0)).collect();
        axes.iter_mut().rev().for_each(|(pick, stride)| (*stride, cell) = (cell, cell.saturating_mul(pick.count())));
        Selection(axes)
    }

    /// Checks it against the array and a buffer of `len` bytes.
    pub(super) fn plan<const D: usize>(&self, engine: &Engine, len: usize, is_write: bool) -> Result<Plan<D>> {
        let (about, only) = (engine.about(), [(Pick::Slice { start: 0, step: 1, count: 1 }, 0)]);
        if self.0.len() != about.ndim() {
            return Err(Error::OutOfBounds {
                detail: format!("{} has {} axes, not {}", engine.title(), about.ndim(), self.0.len()),
            });
        }
        let axes = if about.scalar { &only[..] } else { &self.0 };
        if axes.iter().any(|(pick, _)| pick.count() == 0) {
            return Ok(Plan::Nothing);
        }
        let mut hull = Region { start: [0; D], end: [0; D] };
        for (axis, (pick, _)) in axes.iter().enumerate() {
            let (least, most) = pick.ends().ok_or_else(|| Error::too_large("a coordinate is too far out"))?;
            (hull.start[axis], hull.end[axis]) = (least, most + 1);
        }
        if !about.signed && hull.overlap(&engine.whole()) != hull {
            return Err(engine.out_of_bounds("region", &hull.ranges()));
        }
        let together: Vec<_> = (0..D).filter(|&axis| matches!(axes[axis].0, Pick::Points(_))).collect();
        let leads = (0..D).filter(|axis| together.first() == Some(axis) || !together.contains(axis));
        let last = leads
            .clone()
            .fold(0, |sum: usize, axis| sum.saturating_add((axes[axis].0.count() - 1).saturating_mul(axes[axis].1)));
        let is_uneven = together.iter().any(|&axis| axes[axis].0.count() != axes[together[0]].0.count());
        if last.saturating_add(about.tiling.cell) > len
            || is_uneven
            || axes.iter().any(|(pick, _)| matches!(pick, Pick::Slice { step: 0, .. }))
        {
            return Err(Error::invalid("the selection does not suit its buffer"));
        }
        if axes.iter().all(|(pick, _)| matches!(pick, Pick::Slice { step: 1, .. }) || pick.count() == 1) {
            let (strides, plain) =
                (array::from_fn(|axis| axes[axis].1), row_major_strides(hull.len(), about.tiling.cell));
            let is_row_major = (0..D).all(|axis| hull.len()[axis] == 1 || strides[axis] == plain[axis]);
            return Ok(Plan::Box(hull, if is_row_major { plain } else { strides }, is_row_major));
        }
        let term = |lead: usize| {
            let own = if together.contains(&lead) { &together[..] } else { &[lead] };
            // Points that are only read are as quick in any order.
            Term::new(engine, axes, own, is_write || own.len() < D)
        };
        Ok(Plan::Tiles(Tiles(leads.map(term).collect::<Result<_>>()?, hull)))
    }
}

/// Picked places that follow one another both in a tile and in the buffer, each at its term's steps.
#[derive(Clone, Copy)]
struct Run {
    in_tile: usize,
    in_buffer: usize,
    count: usize,
}

/// The runs of a term that lie in one tile, and the box around them. It is 0 on other terms' axes.
struct Part<const D: usize> {
    low: [i64; D],
    high: [i64; D],
    runs: Range<usize>,
}

struct Term<const D: usize> {
    /// In a tile, and in the buffer.
    steps: (usize, usize),
    runs: Vec<Run>,
    parts: Vec<Part<D>>,
}

impl<const D: usize> Term<D> {
    fn new(engine: &Engine, axes: &[(Pick<'_>, usize)], own: &[usize], sorted: bool) -> Result<Self> {
        let (tiling, (lead, stride), axis) = (&engine.about().tiling, axes[own[0]], own[0]);
        let mut term = Self { steps: (0, stride), runs: Vec::new(), parts: Vec::new() };
        let most = match lead {
            Pick::Slice { step, count, .. } => count.min((((count - 1) * step) >> tiling.side_bits[axis]) + 2),
            _ => lead.count(),
        };
        let is_slice = matches!(lead, Pick::Slice { .. });
        (term
            .runs
            .try_reserve_exact(most)
            .and_then(|()| term.parts.try_reserve_exact(if is_slice { most } else { 0 })))
        .map_err(|_| Error::too_large(format!("there is no memory to select {most} pieces along axis {axis}")))?;
        let mut add = |low: [i64; D], high: [i64; D], index: usize, count: usize| {
            let (tile, inner) = tiling.split(low);
            let at = term.runs.len();
            term.runs.push(Run { in_tile: inner as usize * tiling.cell, in_buffer: index * stride, count });
            match term.parts.last_mut().filter(|part| tiling.split(part.low).0 == tile) {
                Some(part) => {
                    (0..D).for_each(|axis| {
                        (part.low[axis], part.high[axis]) =
                            (part.low[axis].min(low[axis]), part.high[axis].max(high[axis]))
                    });
                    part.runs.end += 1;
                }
                None => term.parts.push(Part { low, high, runs: at..at + 1 }),
            }
        };
        if let Pick::Slice { start, step, count } = lead {
            let (side, mut index) = (1i64 << tiling.side_bits[axis], 0);
            let on_axis = |index: usize| {
                array::from_fn(|other| if other == axis { start.wrapping_add((index * step) as i64) } else { 0 })
            };
            while index < count {
                let run = ((side - on_axis(index)[axis].rem_euclid(side)) as usize).div_ceil(step).min(count - index);
                add(on_axis(index), on_axis(index + run - 1), index, run);
                index += run;
            }
            term.steps.0 = row_major_strides::<D>(tiling.sides(), tiling.cell)[axis].wrapping_mul(step);
            return Ok(term);
        }
        let point = |index: usize| -> [i64; D] {
            array::from_fn(|axis| match axes[axis].0 {
                Pick::List(list) | Pick::Points(list) if own.contains(&axis) => list[index],
                _ => 0,
            })
        };
        // The sort is stable, so the last of two writes to one cell wins.
        let mut order: Vec<_> = (0..lead.count()).collect();
        if sorted {
            order.sort_by_cached_key(|&index| tiling.split(point(index)).0);
        }
        order.into_iter().for_each(|index| add(point(index), point(index), index, 1));
        Ok(term)
    }
}

/// The terms, and the box around all that they pick.
pub(super) struct Tiles<const D: usize>(Vec<Term<D>>, Region<D>);

/// The runs that each term has in one tile, with that term's steps.
type Chosen<'a> = [(&'a [Run], (usize, usize))];

/// Visits each run of the last term, moved by each choice from the others.
fn each_run(chosen: &Chosen<'_>, in_tile: usize, in_buffer: usize, visit: &mut impl FnMut(Run, (usize, usize))) {
    let [(runs, steps), rest @ ..] = chosen else { return };
    for run in *runs {
        let (in_tile, in_buffer) = (in_tile + run.in_tile, in_buffer + run.in_buffer);
        if rest.is_empty() {
            visit(Run { in_tile, in_buffer, count: run.count }, *steps);
        } else {
            (0..run.count).for_each(|k| each_run(rest, in_tile + k * steps.0, in_buffer + k * steps.1, visit));
        }
    }
}

impl<const D: usize> Tiles<D> {
    /// Visits the picked part of each tile. `visit` says how many bytes it handled.
    fn each_tile(
        &self,
        check: Check<'_>,
        mut visit: impl FnMut(Region<D>, &Chosen<'_>) -> Result<usize>,
    ) -> Result<()> {
        let (terms, mut choice, mut done) = (&self.0, [0; D], 0);
        loop {
            let (mut part, mut chosen) = (Region { start: [0; D], end: [1; D] }, [(&[][..], (0, 0)); D]);
            for (which, term) in terms.iter().enumerate() {
                let Part { low, high, runs } = &term.parts[choice[which]];
                (0..D).for_each(|axis| {
                    (part.start[axis], part.end[axis]) = (part.start[axis] + low[axis], part.end[axis] + high[axis])
                });
                chosen[which] = (&term.runs[runs.clone()], term.steps);
            }
            done += 256 + visit(part, &chosen[..terms.len()])?;
            if done > PIECE_BYTES {
                done = check().map(|()| 0)?;
            }
            let Some(which) = (0..terms.len()).rfind(|&which| choice[which] + 1 < terms[which].parts.len()) else {
                return Ok(());
            };
            choice[which] += 1;
            choice[which + 1..].fill(0);
        }
    }

    pub(super) fn read(&self, engine: &Engine, out: &mut [u8], check: Check<'_>) -> Result<()> {
        let tiling = engine.about().tiling;
        self.each_tile(check, |part, chosen| {
            let (tile, mut cells) = (engine.tile_bytes(tiling.split(part.start).0), 0);
            each_run(chosen, 0, 0, &mut |run, steps| {
                copy_box(
                    (&mut out[run.in_buffer..], [steps.1]),
                    (&tile[run.in_tile..], [steps.0]),
                    [run.count],
                    tiling.cell,
                );
                cells += run.count;
            });
            Ok(cells * tiling.cell)
        })
    }

    pub(super) fn write(&self, engine: &mut Engine, cells: &[u8], check: Check<'_>) -> Result<()> {
        let tiling = engine.about().tiling;
        if engine.about().signed {
            // The corners alone, since the tiles between them may be more than a file could hold.
            [self.1.start, self.1.end.map(|end| end - 1)].into_iter().try_for_each(|at| engine.reach(at, at))?;
        }
        self.each_tile(check, |part, chosen| {
            let block = part.block(&tiling, tiling.split(part.start).0);
            let mut is_wanted = engine.is_stored(block.tile);
            if !is_wanted {
                each_run(chosen, 0, 0, &mut |run, steps| {
                    is_wanted = is_wanted
                        || (0..run.count)
                            .any(|k| !engine.is_fill(&cells[run.in_buffer + k * steps.1..][..tiling.cell]));
                });
            }
            if is_wanted {
                let tile = engine.tile_bytes_mut(&block, false, &Cover::Nothing)?;
                each_run(chosen, 0, 0, &mut |run, steps| {
                    copy_box(
                        (&mut tile[run.in_tile..], [steps.0]),
                        (&cells[run.in_buffer..], [steps.1]),
                        [run.count],
                        tiling.cell,
                    );
                });
            }
            Ok(tiling.tile_bytes())
        })
    }
}
