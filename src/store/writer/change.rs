//! What is known of a page that is being changed: which parts, and their old bytes.

use std::ops::Range;

use crate::store::Part;
use crate::store::pages::Pages;
use crate::store::ranges::STEP;
use crate::store::table::Place;

/// A page that is in a buffer. The table still has the checksum that it had before.
pub(super) struct Change {
    pub(super) buffer: usize,
    pub(super) was: Place,
    /// It will be written whole, so its old bytes do not matter.
    pub(super) whole: bool,
    /// It has been spilled before in this commit, so it is likely to change yet again.
    pub(super) recurring: bool,
    /// A thin column, if that is all that has been opened. The buffer then has no open part.
    pub(super) column: Option<Part>,
    /// If it was patched, the old bytes of what has been opened: no file has them in one piece.
    pub(super) saved: Vec<u8>,
}

/// The pieces of a part, in whole steps.
fn pieces_of(part: &Part) -> impl Iterator<Item = Range<usize>> + use<> {
    let (starts, run) = (part.hull.clone().step_by(part.stride.max(1)), part.run);
    starts.map(move |start| start / STEP * STEP..(start + run).next_multiple_of(STEP))
}

impl Change {
    /// Each piece that has been opened: its start, its old bytes and its new ones. The change is not `whole`.
    pub(super) fn pieces<'a>(
        &'a self,
        pages: &'a Pages,
        page: u64,
    ) -> impl Iterator<Item = (usize, &'a [u8], &'a [u8])> {
        let unpatched = match self.was {
            Place::Patched(_) => None,
            Place::Logged(offset) => Some(pages.log.bytes(offset, pages.page_bytes())),
            Place::Home | Place::Cold => Some(pages.main.bytes(pages.geometry.home(page), pages.page_bytes())),
            _ => Some(&pages.fill[..]),
        };
        let part = self.column.clone().unwrap_or_else(|| Part::all_of(pages.buffers.opened[self.buffer].clone()));
        let (new, mut saved) = (pages.buffers.get(self.buffer), 0..0);
        pieces_of(&part).map(move |piece| {
            saved = saved.end..saved.end + piece.len();
            (piece.start, unpatched.map_or_else(|| &self.saved[saved.clone()], |old| &old[piece.clone()]), &new[piece])
        })
    }

    /// Adds `part` to what has been opened, which for the buffer `bytes` is `opened`.
    pub(super) fn open(&mut self, part: Part, bytes: &[u8], opened: &mut Range<usize>) {
        let (len, saves) = (bytes.len(), matches!(self.was, Place::Patched(_)));
        let is_thin = part.run + 3 * STEP <= part.stride / 2 && part.hull.len() > len / 2;
        match self.column.take() {
            _ if self.whole => return *opened = 0..len,
            None if is_thin && opened.start == opened.end => {
                pieces_of(&part).filter(|_| saves).for_each(|piece| self.saved.extend_from_slice(&bytes[piece]));
                return self.column = Some(part);
            }
            Some(column) => {
                if saves {
                    let pieces = std::mem::replace(&mut self.saved, bytes.to_vec());
                    let places = pieces_of(&column).flatten();
                    places.zip(pieces).for_each(|(at, byte)| self.saved[at] = byte);
                }
                return *opened = 0..len;
            }
            None => {}
        }
        let part = part.hull.start / STEP * STEP..part.hull.end.next_multiple_of(STEP);
        let old = if opened.start == opened.end { part.start..part.start } else { opened.clone() };
        // Doubling keeps a run of small changes from coming back here for each.
        let start =
            if part.start < old.start { part.start.min(old.start.saturating_sub(old.len())) } else { old.start };
        let end = if part.end > old.end { part.end.max(old.end + old.len()).min(len) } else { old.end };
        if saves {
            self.saved.extend_from_slice(&bytes[old.end..end]);
            self.saved.extend_from_slice(&bytes[start..old.start]);
            self.saved.rotate_right(old.start - start);
        }
        *opened = start..end;
    }
}
