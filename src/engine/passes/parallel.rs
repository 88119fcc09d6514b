//! Passes over tiles on several threads.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;

use super::crew::with_crew;
use crate::engine::{Block, Cover, Engine};
use crate::error::Result;
use crate::store::{Contents, Part};

/// Unless the caller sets the count, a thread is started for each this many bytes of work.
const BYTES_PER_THREAD: usize = 256 << 10;
/// Small tiles are handed to threads in groups of about this size.
const JOB_BYTES: usize = 4 << 10;
/// Tiles are queued about this many bytes at a time, and no more than this many at once.
const BATCH_BYTES: usize = 32 << 20;
const BATCH_TILES: usize = 1 << 16;

/// Runs `work` on every job. Each thread takes the next job when it is free, so uneven jobs balance.
/// A panic ends the run, and continues in the caller.
pub(crate) fn run<J: Send>(threads: usize, jobs: Vec<J>, work: impl Fn(J) + Sync) {
    if threads == 1 {
        return jobs.into_iter().for_each(work);
    }
    let work = |(): &mut (), job: &mut Option<J>| job.take().into_iter().for_each(&work);
    with_crew(work, |run| run(threads, jobs.into_iter().map(Some).collect()));
}

/// How many threads are worth starting for this much work.
pub(crate) fn threads_for(bytes: usize) -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    (bytes / BYTES_PER_THREAD).clamp(1, *CORES)
}

impl Engine {
    pub(in crate::engine) fn threads_for(&self, bytes: usize) -> usize {
        if self.threads > 0 { self.threads } else { threads_for(bytes) }
    }

    /// How many tiles make one job.
    pub(in crate::engine) fn job_tiles(&self) -> usize {
        JOB_BYTES.div_ceil(self.about.tiling.tile_bytes())
    }

    fn batch_tiles(&self, bytes: usize) -> usize {
        (bytes / self.about.tiling.tile_bytes()).clamp(self.threads_for(usize::MAX).min(BATCH_TILES), BATCH_TILES)
    }

    /// Maps each tile and combines the results. Their grouping does not depend on the threads.
    pub(crate) fn par_reduce<R: Send, const D: usize>(
        &self,
        map: impl Fn(&Block<D>, &[u8]) -> R + Sync,
        reduce: impl Fn(R, R) -> R + Sync,
    ) -> Option<R> {
        let (mut tiles, mut total) = (self.pass_tiles::<D>(), None);
        loop {
            let batch: Vec<_> =
                tiles.by_ref().take(self.batch_tiles(BATCH_BYTES).next_multiple_of(self.job_tiles())).collect();
            if batch.is_empty() {
                return total;
            }
            let mut results: Vec<Option<R>> = batch.chunks(self.job_tiles()).map(|_| None).collect();
            let jobs = batch.chunks(self.job_tiles()).zip(&mut results).collect();
            run(self.threads_for(batch.len() * self.about.tiling.tile_bytes()), jobs, |(blocks, result)| {
                *result = blocks.iter().map(|block| map(block, self.tile_bytes(block.tile))).reduce(&reduce);
            });
            total = total.into_iter().chain(results.into_iter().flatten()).reduce(&reduce);
        }
    }

    /// Changes each tile in place. An absent page that is left as the fill value stays absent.
    pub(crate) fn par_update<const D: usize>(&mut self, update: impl Fn(&Block<D>, &mut [u8]) + Sync) -> Result<()> {
        let (tiling, whole) = (self.about.tiling, self.whole::<D>());
        let tiles: Box<dyn Iterator<Item = [i64; D]>> = if self.about.signed {
            Box::new(self.stored_tiles().map(|block| block.tile).collect::<Vec<_>>().into_iter())
        } else {
            let layout = self.about.layout.restricted(&self.about.tiles_for(&self.shape));
            Box::new((0..layout.tiles()).filter_map(move |number| Some(layout.tile(number)?.map(|t| t as i64))))
        };
        let budget = self.store.budget() * self.store.pages().page_bytes();
        let (mut tiles, count) = (tiles.peekable(), self.batch_tiles(BATCH_BYTES.min(budget)));
        self.as_one(|engine| {
            while tiles.peek().is_some() {
                let mut pages: BTreeMap<u64, Vec<(usize, Block<D>)>> = BTreeMap::new();
                for tile in tiles.by_ref().take(count) {
                    let (page, start) = engine.place_of(tile).expect("the tile is in use");
                    pages.entry(page).or_default().push((start, whole.block(&tiling, tile)));
                }
                engine.update_pages(pages, &update)?;
            }
            Ok(())
        })
    }

    fn update_pages<const D: usize>(
        &mut self,
        pages: BTreeMap<u64, Vec<(usize, Block<D>)>>,
        update: &(impl Fn(&Block<D>, &mut [u8]) + Sync),
    ) -> Result<()> {
        let absent: Vec<_> = pages.keys().copied().filter(|&page| !self.store.pages().is_stored(page)).collect();
        self.store.pages().read_ahead(pages.keys().copied());
        self.make_room(pages.keys().filter(|&&page| self.store.buffer_of(page).is_none()).count())?;
        let all = Part::all_of(0..self.store.pages().page_bytes());
        let mut buffer = |&page: &u64| self.open_part(page, all.clone(), Contents::Keep, &Cover::<D>::Nothing, 0);
        let buffers = pages.keys().map(&mut buffer).collect::<Result<Vec<_>>>()?;
        self.changes += 1;
        let (len, threads) =
            (self.about.tiling.tile_bytes(), self.threads_for(pages.len() * self.store.pages().page_bytes()));
        let jobs = self.store.buffers_mut(&buffers).into_iter().zip(pages.into_values()).collect();
        run(threads, jobs, |(page, blocks): (&mut [u8], Vec<_>)| {
            blocks.iter().for_each(|(start, block)| update(block, &mut page[*start..][..len]));
        });
        absent.into_iter().try_for_each(|page| if self.page_is_fill(page) { self.release(page) } else { Ok(()) })
    }
}
