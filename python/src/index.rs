//! The commonest keys, which are only integers and forward slices. Python works out all others, and every error.

use pyo3::prelude::*;
use pyo3::types::{PyInt, PySlice, PyTuple};
use pyo3::{Borrowed, intern};
use shellarray::binding::{Cells, Pick};

#[derive(Clone, Copy)]
enum Item {
    At(i64),
    Slice(Option<i64>, Option<i64>, usize),
}

const ALL: Item = Item::Slice(None, None, 1);

#[derive(Clone, Copy)]
pub struct Simple {
    items: [Item; 8],
    count: usize,
}

/// `None` for anything but a plain integer: a bool is a mask, and an array with no axis an index of another kind.
fn integer(value: &Bound<'_, PyAny>) -> Option<i64> {
    value.is_exact_instance_of::<PyInt>().then(|| value.extract().ok())?
}

fn item(value: Borrowed<'_, '_, PyAny>) -> Option<Item> {
    if !value.is_exact_instance_of::<PySlice>() {
        return integer(&value).map(Item::At);
    }
    let py = value.py();
    let [start, stop, step] = [intern!(py, "start"), intern!(py, "stop"), intern!(py, "step")].map(|name| {
        let part = value.getattr(name).ok()?;
        if part.is_none() { Some(None) } else { integer(&part).map(Some) }
    });
    Some(Item::Slice(start?, stop?, usize::try_from(step?.unwrap_or(1)).ok().filter(|&step| step > 0)?))
}

impl Simple {
    pub fn of(key: &Bound<'_, PyAny>) -> Option<Self> {
        let mut simple = Self { items: [ALL; 8], count: 1 };
        match key.cast_exact::<PyTuple>() {
            Ok(tuple) if tuple.len() <= 8 => {
                simple.count = tuple.len();
                tuple
                    .iter_borrowed()
                    .zip(&mut simple.items)
                    .try_for_each(|(value, slot)| item(value).map(|item| *slot = item))?;
            }
            Ok(_) => return None,
            Err(_) => simple.items[0] = item(key.as_borrowed())?,
        }
        Some(simple)
    }

    /// The cell that it picks, if it is one. A grid's negative coordinates are its own.
    pub fn cell(&self, cells: Cells<'_>) -> Option<[i64; 8]> {
        let mut at = [0; 8];
        (self.count == cells.ndim() && self.count > 0).then_some(())?;
        for (axis, item) in self.items[..self.count].iter().enumerate() {
            let Item::At(x) = *item else { return None };
            at[axis] = if x < 0 && !cells.is_grid() { x + cells.shape()[axis] as i64 } else { x };
        }
        Some(at)
    }

    /// What it picks from an array, and the shape of that.
    pub fn picks(&self, cells: Cells<'_>) -> Option<(Vec<Pick<'static>>, Vec<usize>)> {
        (self.count <= cells.ndim() && !cells.is_grid() && cells.ndim() > 0).then_some(())?;
        let (mut picks, mut shape) = (Vec::with_capacity(cells.ndim()), Vec::with_capacity(cells.ndim()));
        for (item, len) in self.items.iter().zip(cells.shape().iter().map(|&len| len as i64)) {
            let from_start = |x: i64| if x < 0 { x + len } else { x };
            picks.push(match *item {
                Item::At(x) => {
                    Pick::Slice { start: Some(from_start(x)).filter(|x| (0..len).contains(x))?, step: 1, count: 1 }
                }
                Item::Slice(start, stop, step) => {
                    let [start, stop] = [start.unwrap_or(0), stop.unwrap_or(len)].map(|x| from_start(x).clamp(0, len));
                    let count = ((stop - start).max(0) as usize).div_ceil(step);
                    shape.push(count);
                    Pick::Slice { start, step, count }
                }
            });
        }
        (!shape.is_empty()).then_some((picks, shape))
    }
}
