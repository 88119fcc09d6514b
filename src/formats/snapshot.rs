//! A snapshot as a source of cells.

use std::ops::Range;

use super::Progress;
use super::labels::Labels;
use super::source::{About, Cells, Plan, Provenance, Source, Visit};
use crate::any::{AnySnapshot, FileKind};
use crate::engine::{Region, with_rank};
use crate::error::Result;

/// This needs one of the features `npy`, `csv` and `zarr`.
impl AnySnapshot {
    /// Cuts a region into blocks of a few MiB, and calls `visit` with each block and its row-major
    /// cells. A block that is left out holds only the fill value.
    ///
    /// # Errors
    /// If the region has another rank, ends before it starts or is outside an array, or a page is damaged.
    pub fn for_each_block(&self, region: &[Range<i64>], mut visit: impl FnMut(&[Range<i64>], &[u8])) -> Result<()> {
        let source = self.source(Some(region), &mut Progress::default())?;
        let plan = Plan::new(&source, &source.about.grain, &source.about.origin, true)?;
        source.pump(&plan, &mut Progress::default(), |block, cells| {
            visit(&source.about.place(block)[..region.len()], cells);
            Ok(())
        })
    }

    /// A region, or the bounds, as something to copy from.
    pub(super) fn source(&self, region: Option<&[Range<i64>]>, progress: &mut Progress<'_>) -> Result<Source<'_>> {
        let is_grid = self.kind() == FileKind::Grid;
        if is_grid && region.is_none() {
            // Damage that looks like the fill value would shrink the bounds unnoticed.
            self.engine.verify(&mut |done, total| progress.report(done, total))?;
        }
        let region = region.map_or_else(|| self.bounds(), <[_]>::to_vec);
        self.check_rank("region", &region, region.len())?;
        let region = if region.is_empty() { vec![0..1] } else { region };
        with_rank!(self.rank(), D => Region::<D>::signed(&region).map(drop))?;
        let outside = |(range, &len): (&Range<i64>, &u64)| range.start < 0 || range.end as u64 > len;
        if !is_grid && region.iter().zip(self.engine.extent()).any(outside) {
            return Err(self.engine.out_of_bounds("region", &region));
        }
        let shape = region.iter().map(|range| range.end.abs_diff(range.start) as usize).collect();
        let tile = self.engine.tile_shape();
        let about = About {
            family: self.engine.about().family(),
            origin: region.iter().map(|range| range.start).collect(),
            fill: Some(self.fill_value().to_vec()),
            labels: Labels::of(&self.engine),
            provenance: Provenance::Stored,
            grain: tile.clone(),
            tile: Some(tile).filter(|_| self.ndim() > 0),
            ..About::new(self.dtype().clone(), shape)
        };
        Source::new(self.engine.store().path(), about, self)
    }
}

impl Cells for &AnySnapshot {
    fn read(&self, about: &About, block: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        AnySnapshot::read(self, &about.place(block), out)
    }

    fn occupied(&self, about: &About, visit: Visit<'_>) -> Result<bool> {
        if self.ndim() == 0 || !about.is_sparse(self.engine.stored_bytes()) {
            return Ok(false);
        }
        for tile in self.stored_tiles() {
            let clip = |axis: usize, x: i64| {
                (i128::from(x) - i128::from(about.origin[axis])).clamp(0, about.shape[axis] as i128) as usize
            };
            visit(&(0..).zip(tile).map(|(axis, t)| clip(axis, t.start)..clip(axis, t.end)).collect::<Vec<_>>());
        }
        Ok(true)
    }
}
