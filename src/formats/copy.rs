//! Copying a source into an array.

use std::array;

use super::Progress;
use super::options::Options;
use super::source::{About, Plan, Provenance, Source, moved};
use crate::engine::{Blueprint, Engine, Family, Region, Settings, with_rank};
use crate::error::{Error, Result};

/// What a new array that is to hold a source should be, and whether it then reads as the source's fill value.
pub(super) fn blueprint(
    about: &About,
    options: &Options,
    tile: Option<Vec<usize>>,
    in_group: bool,
) -> Result<(Blueprint, bool)> {
    let fill = options.fill(&about.dtype)?.or(about.fill.clone());
    let skip = about.fill.is_none() || fill == about.fill;
    let settings = Settings { fill, tile: tile.or(about.tile.clone()), ..Settings::default() };
    let blueprint = match about.family {
        Family::Scalar if in_group => Blueprint::new(Family::Scalar, about.dtype.clone(), &[1], settings),
        Family::Scalar => Blueprint::new(Family::Shell, about.dtype.clone(), &[1], settings),
        Family::Grid => Blueprint::new(Family::Grid, about.dtype.clone(), &vec![0; about.shape.len()], settings),
        family => Blueprint::new(family, about.dtype.clone(), &about.shape, settings),
    };
    Ok((blueprint?, skip))
}

/// Gives a new array a source's labels and cells.
pub(super) fn copy_whole(
    source: &Source<'_>,
    engine: &mut Engine,
    skip: bool,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let about = &source.about;
    if about.provenance == Provenance::Stored { about.labels.clone() } else { about.labels.encoded(engine) }
        .store_in(engine)?;
    copy(source, engine, &about.origin, skip, progress)
}

/// Copies a source so that its first cell is at `at`. With `skip`, the target already reads as the
/// source's fill value there.
pub(super) fn copy(
    source: &Source<'_>,
    engine: &mut Engine,
    at: &[i64],
    skip: bool,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let about = &source.about;
    let end: Option<Vec<_>> = at.iter().zip(&about.shape).map(|(x, &len)| x.checked_add_unsigned(len as u64)).collect();
    let end = end.ok_or_else(|| Error::too_large(format!("shape {:?} at {at:?} is too far out", about.shape)))?;
    if !engine.about().signed {
        with_rank!(at.len(), D => {
            let region = Region::<D> { start: [0; D], end: array::from_fn(|axis| end[axis]) };
            engine.grow_into(region, |_| Ok(()))
        })?;
    }
    // Whole tiles are quickest to write, but a compressed chunk should be read only once.
    let tile = engine.about().tiling.side_bits.map(|bits| 1usize << bits);
    let chunked = about.tile.is_none() && about.grain.iter().any(|&side| side > 1);
    let plan = if chunked {
        Plan::new(source, &about.grain, &vec![0; at.len()], skip)
    } else {
        Plan::new(source, &tile[..at.len()], at, skip)
    };
    source.pump(&plan?, progress, |block, cells| {
        with_rank!(at.len(), D => {
            let (mut strides, mut stride) = ([0; D], about.dtype.size());
            for &axis in &about.fastest_first {
                strides[axis] = stride;
                stride *= block[axis].len();
            }
            engine.write_strided(Region::<D>::signed(&moved(block, at))?, cells, strides, true)
        })
    })
}
