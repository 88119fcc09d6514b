//! Patched pages that have been put together in memory, by the number of their last patch.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::patches::CHUNK;

pub(super) enum Image {
    /// The writer's buffer, kept after a commit.
    Buffer(usize),
    /// Built for a read. The page starts at this offset, which aligns its cells.
    Own(Box<[u8]>, usize),
}

/// It costs nothing until a page is read, and any thread can add one.
#[derive(Default)]
pub(super) struct Built {
    chunks: Vec<OnceLock<Box<[OnceLock<Image>; CHUNK]>>>,
    count: AtomicUsize,
}

impl Built {
    /// Has a place for each of this many patches.
    pub(super) fn cover(&mut self, patches: usize) {
        if self.chunks.len() * CHUNK < patches {
            self.chunks.resize_with(patches.div_ceil(CHUNK), OnceLock::new);
        }
    }

    pub(super) fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub(super) fn get(&self, patch: usize) -> Option<&Image> {
        self.chunks.get(patch / CHUNK)?.get()?[patch % CHUNK].get()
    }

    #[inline]
    pub(super) fn get_or_build(&self, patch: usize, build: impl FnOnce() -> Image) -> &Image {
        let chunk = self.chunks[patch / CHUNK].get_or_init(|| Box::new([const { OnceLock::new() }; CHUNK]));
        chunk[patch % CHUNK].get_or_init(|| {
            self.count.fetch_add(1, Relaxed);
            build()
        })
    }

    pub(super) fn take(&mut self, patch: usize) -> Option<Image> {
        let image = self.chunks[patch / CHUNK].get_mut()?[patch % CHUNK].take()?;
        *self.count.get_mut() -= 1;
        Some(image)
    }

    /// Forgets every page, and gives the buffers that held any.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = usize> {
        *self.count.get_mut() = 0;
        let entries = self.chunks.iter_mut().filter_map(OnceLock::take).flat_map(|chunk| *chunk);
        entries
            .filter_map(|entry| if let Some(Image::Buffer(buffer)) = entry.into_inner() { Some(buffer) } else { None })
    }
}
