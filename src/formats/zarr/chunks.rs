//! Reading an array's cells from its chunks, each of which is decoded whole.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::codecs::{Cell, Chain, Index, Spec, copy_overlap};
use super::grid::{Cuts, Keys};
use super::store::{Blob, Store, join};
use crate::engine::passes::parallel;
use crate::engine::schema::dtype::Kind;
use crate::error::{Error, Result};
use crate::formats::source::{About, Block, Cells, Visit, indices};

pub(super) struct Chunks {
    store: Arc<Store>,
    prefix: String,
    keys: Keys,
    cuts: Arc<Vec<Cuts>>,
    /// The indices of the chunks that have files, end to end, if they are few.
    stored: Option<Arc<[usize]>>,
    specs: Vec<Spec>,
    cell: Cell,
    /// The largest chunk's shape, and its codecs.
    largest: (Vec<usize>, Arc<Chain>),
    /// The shard that was opened last, by its key.
    shard: Mutex<Option<(String, Option<OpenShard>)>>,
}

type OpenShard = Arc<(Blob, Index)>;

/// A chunk to decode.
struct Job {
    key: Arc<str>,
    cells: Block,
    chain: Arc<Chain>,
    /// For one of a shard's own chunks, its number there. The shard may be absent.
    inner: Option<(usize, Option<OpenShard>)>,
}

impl Chunks {
    pub(super) fn new(
        store: Arc<Store>,
        prefix: &str,
        keys: Keys,
        cuts: Arc<Vec<Cuts>>,
        stored: Option<Arc<[usize]>>,
        specs: Vec<Spec>,
        cell: Cell,
    ) -> Result<Self, String> {
        let shape: Vec<_> = cuts.iter().map(Cuts::longest).collect();
        let largest = Chain::new(&specs, &shape, &cell).map(|chain| (shape, Arc::new(chain)))?;
        Ok(Self { store, prefix: prefix.to_owned(), keys, cuts, stored, specs, cell, largest, shard: Mutex::default() })
    }

    /// The shape of what is decoded at once.
    pub(super) fn grain(&self) -> Vec<usize> {
        self.largest.1.as_shard().map_or(&self.largest.0, |shard| &shard.inner_shape).clone()
    }

    fn failed(&self, key: &str, cells: &[Range<usize>], why: String) -> Error {
        Error::format_at(&self.store.path(&self.prefix), format!("chunk {key}, cells {cells:?}"), why)
    }

    fn cells_of(&self, index: &[usize]) -> Block {
        self.cuts.iter().zip(index).map(|(cuts, &chunk)| cuts.cells(chunk)).collect()
    }

    /// Adds the chunks of one file that meet a block.
    fn plan(&self, index: &[usize], block: &[Range<usize>], jobs: &mut Vec<Job>) -> Result<()> {
        let (key, cells) = (Arc::<str>::from(self.keys.of(index)), self.cells_of(index));
        let failed = |why: String| self.failed(&key, &cells, why);
        let chain = match Vec::from_iter(cells.iter().map(Range::len)) {
            shape if shape == self.largest.0 => self.largest.1.clone(),
            shape => Arc::new(Chain::new(&self.specs, &shape, &self.cell).map_err(failed)?),
        };
        let Some(shard) = chain.as_shard() else {
            jobs.push(Job { key, cells, chain, inner: None });
            return Ok(());
        };
        let mut last = self.shard.lock().unwrap_or_else(PoisonError::into_inner);
        if last.as_ref().is_none_or(|(own, _)| **own != *key) {
            let index =
                |blob: Blob| shard.index(blob.len, |at, len| blob.read(at, len)).map(|index| Arc::new((blob, index)));
            let opened = self.store.open(&join(&self.prefix, &key))?.map(index).transpose().map_err(failed)?;
            *last = Some((key.to_string(), opened));
        }
        let opened = last.as_ref().and_then(|(_, opened)| opened.as_ref());
        jobs.extend(shard.chunks(&cells, block).map(|(number, cells)| Job {
            key: key.clone(),
            cells,
            chain: shard.inner.clone(),
            inner: Some((number, opened.cloned())),
        }));
        Ok(())
    }

    /// `None` if the chunk is absent.
    fn decode(&self, job: &Job) -> Result<Option<Vec<u8>>> {
        let failed = |why: String| self.failed(&job.key, &job.cells, why);
        let bytes = match &job.inner {
            None => self
                .store
                .read(&join(&self.prefix, &job.key), job.chain.most(), |len| failed(job.chain.too_long(len)))?,
            Some((_, None)) => None,
            Some((number, Some(shard))) => {
                let place = shard.1.place(*number, &job.chain).map_err(failed)?;
                place.map(|(at, len)| shard.0.read(at, len)).transpose().map_err(failed)?
            }
        };
        bytes.map(|bytes| job.chain.decode(bytes)).transpose().map_err(failed)
    }
}

impl Cells for Chunks {
    fn read(&self, about: &About, block: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let touched = self.cuts.iter().zip(block).map(|(cuts, cells)| cuts.touched(cells)).collect();
        let (mut files, bytes) = (indices(touched, about.fastest_first.clone()).peekable(), out.len());
        let (shared, failure) = (Mutex::new(&mut *out), OnceLock::new());
        while files.peek().is_some() && failure.get().is_none() {
            // Each shard among them is an open file.
            let mut jobs = Vec::new();
            files
                .by_ref()
                .take(if self.largest.1.as_shard().is_some() { 64 } else { 4096 })
                .try_for_each(|index| self.plan(&index, block, &mut jobs))?;
            parallel::run(parallel::threads_for(bytes), jobs, |job| match self.decode(&job) {
                Ok(cells) => {
                    let mut out = shared.lock().unwrap_or_else(PoisonError::into_inner);
                    copy_overlap((&mut out, block), (cells.as_deref(), &job.cells), &self.cell.fill);
                }
                Err(error) => drop(failure.set(error)),
            });
        }
        if about.dtype.kind == Kind::Bool {
            out.iter_mut().for_each(|cell| *cell = (*cell).min(1));
        }
        failure.into_inner().map_or(Ok(()), Err)
    }

    fn occupied(&self, about: &About, visit: Visit<'_>) -> Result<bool> {
        for index in self.stored.iter().flat_map(|stored| stored.chunks(self.cuts.len())) {
            let clip = |(cells, &len): (Range<usize>, &usize)| cells.start.min(len)..cells.end.min(len);
            visit(&self.cells_of(index).into_iter().zip(&about.shape).map(clip).collect::<Vec<_>>());
        }
        Ok(self.stored.is_some())
    }
}
