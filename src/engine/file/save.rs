//! Writing a whole new file, and copying a commit to one.

use std::path::Path;

use crate::engine::passes::verify::RESIDENT_BYTES;
use crate::engine::{Block, Blueprint, Cover, Engine, Region, Settings, Unit, fill_of, with_rank};
use crate::error::{Error, Result};
use crate::layout::Policy;
use crate::store::seam::log_path;
use crate::store::{Contents, Destination, Part, Reader, Volume};

/// A copy sends its finished pages to disk this many bytes at a time.
const STREAM_BYTES: usize = 2 << 20;
const BUDGET_BYTES: usize = 64 << 20;

/// Has `fill` change what `create` makes at a hidden path. The closed file then gets the destination's
/// name; after a failure there is nothing.
pub(crate) fn write_whole<U: Unit>(
    destination: Destination,
    source: Option<&Volume>,
    create: impl FnOnce(&Path) -> Result<U>,
    fill: impl FnOnce(&mut U) -> Result<()>,
) -> Result<()> {
    let path = destination.path().to_owned();
    destination.write(source, |draft| {
        let mut unit = create(draft)?;
        let filled = fill(&mut unit);
        // The draft goes, so a log that remains is a plain failure.
        let closed = unit.close(filled.is_ok()).map_err(|error| match error {
            Error::LogRemains { cause, .. } => *cause,
            other => other,
        });
        filled.and(closed)
    })?;
    clear_stale_log(&path);
    Ok(())
}

/// A log left by a file that was replaced is ignored, and any writer clears it away.
pub(crate) fn clear_stale_log(path: &Path) {
    if log_path(path).exists()
        && let Ok(volume) = Volume::for_writing(path, fill_of)
    {
        volume.recover();
        let _ = volume.close(std::iter::empty());
    }
}

/// The place for a copy of a snapshot.
pub(crate) fn save_destination(source: &Volume, path: &Path, overwrite: bool) -> Result<Destination> {
    let destination = Destination::new(path, overwrite, false)?;
    // The destination now keeps writers out, but one may have come and gone since the snapshot.
    if destination.replaces(source)? && Reader::open(path)?.snapshot(None)?.token() != source.token() {
        return Err(Error::invalid(format!("will not replace {}: it has later commits than the copy", path.display())));
    }
    Ok(destination)
}

impl Engine {
    /// Copies a snapshot to a closed file that is laid out for its present shape, checking every page.
    pub(crate) fn save_as(
        &self,
        path: &Path,
        overwrite: bool,
        progress: &mut dyn FnMut(u64, u64) -> Result<()>,
    ) -> Result<()> {
        let (blueprint, destination) =
            (self.blueprint_of_lone_copy()?, save_destination(self.volume(), path, overwrite)?);
        progress(0, 0)?;
        let create = |draft: &Path| blueprint.create(Some(draft));
        write_whole(destination, Some(self.volume()), create, |copy| self.copy_to(copy, progress))
    }

    pub(crate) fn blueprint_of_lone_copy(&self) -> Result<Blueprint> {
        if self.about.scalar {
            return Err(Error::invalid("only a group can hold a member with no axis, so copy the whole group"));
        }
        self.blueprint_of_copy()
    }

    /// All but the cells.
    pub(crate) fn blueprint_of_copy(&self) -> Result<Blueprint> {
        let about = &self.about;
        let settings = Settings {
            fill: Some(about.fill.clone()),
            tile: Some(self.tile_shape()),
            whole_shells: about.layout.policy() == Policy::Whole,
            write_budget: BUDGET_BYTES,
            ..Settings::default()
        };
        let shape: Vec<_> = self.extent().iter().map(|&len| if about.signed { 0 } else { len as usize }).collect();
        let mut copy = Blueprint::new(about.family(), about.dtype.clone(), &shape, settings)?;
        (copy.about.attributes, copy.about.axis_names) = (about.attributes.clone(), about.axis_names.clone());
        Ok(copy)
    }

    /// Copies the cells to an engine made from [`blueprint_of_copy`](Self::blueprint_of_copy).
    pub(crate) fn copy_to(&self, copy: &mut Self, progress: &mut dyn FnMut(u64, u64) -> Result<()>) -> Result<()> {
        with_rank!(self.about.rank, D => self.copy_pages::<D>(copy, progress))
    }

    /// The smallest region of whole tiles outside which everything is the fill value.
    fn tiles_in_use<const D: usize>(&self) -> Option<Region<D>> {
        let mut hull = None::<Region<D>>;
        for block in self.stored_tiles::<D>() {
            let wider = hull.unwrap_or(block.region()).hull(&block.region());
            if Some(wider) != hull && !self.is_fill(self.tile_bytes(block.tile)) {
                hull = Some(wider);
            }
        }
        hull
    }

    fn copy_pages<const D: usize>(
        &self,
        copy: &mut Self,
        progress: &mut dyn FnMut(u64, u64) -> Result<()>,
    ) -> Result<()> {
        let (pages, tiling) = (self.store.pages(), self.about.tiling);
        if let Some(Region { start, end }) =
            (self.about.signed && !copy.about.indexed).then(|| self.tiles_in_use::<D>()).flatten()
        {
            copy.reach(start, end.map(|end| end - 1))?;
        }
        // Where the tiles keep their numbers, or have a page each, a page is copied in one piece.
        // An index numbers them as they come.
        let is_indexed = copy.about.indexed;
        let same_numbers = !is_indexed && copy.about.layout.chain() == self.about.layout.chain();
        let target = |page: u64| match same_numbers || is_indexed {
            true => Some(page),
            false => self.tiles_in_page::<D>(page).find_map(|tile| Some(copy.place_of(tile)?.0)),
        };
        let mut order: Vec<_> = pages.stored().map(|page| (target(page), page)).collect();
        order.sort_unstable();
        let (len, in_one_piece) = (pages.page_bytes(), same_numbers || (tiling.packing_bits() == 0 && !is_indexed));
        let holds_nothing = |cells: &[u8]| self.is_fill(&cells[..cells.len().min(tiling.cell << tiling.page_bits)]);
        for ((done, page), &(target, _)) in (1usize..).zip(self.scan(order.iter().map(|&(_, page)| page))).zip(&order) {
            let bytes = pages.checked(page).ok_or_else(|| self.damage(&[page]))?;
            match target.filter(|_| !holds_nothing(&bytes)) {
                Some(target) if in_one_piece => {
                    copy.page_mut(target, Part::all_of(0..len), Contents::Replace, &Cover::<D>::Nothing)?
                        .copy_from_slice(&bytes);
                }
                Some(_) => {
                    for tile in self.tiles_in_page::<D>(page) {
                        let cells = &bytes[self.place_of(tile).map_or(0, |(_, start)| start)..][..tiling.tile_bytes()];
                        if !holds_nothing(cells) {
                            let block = self.whole().block(&tiling, tile);
                            copy.tile_bytes_mut(&Block { len: tiling.sides(), ..block }, true, &Cover::Nothing)?
                                .copy_from_slice(cells);
                        }
                    }
                }
                None => {}
            }
            if (in_one_piece || tiling.packing_bits() == 0) && done.is_multiple_of(STREAM_BYTES.div_ceil(len)) {
                copy.store_mut().spill(true)?;
            }
            if done.is_multiple_of(RESIDENT_BYTES.div_ceil(len)) {
                pages.forget_resident();
                progress((done * len) as u64, (order.len() * len) as u64)?;
            }
        }
        Ok(())
    }
}
