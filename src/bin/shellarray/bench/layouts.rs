//! The three layouts behind one face, for cells of any size that is timed and any rank.

use std::array;
use std::ops::Range;
use std::path::Path;

use bytemuck::{cast_slice, cast_slice_mut};
use shellarray::pairing::{Cantor, RosenbergStrong};
use shellarray::{Order, ShellArray};

use super::regions::Region;
use super::row_major::{Mapped, Memory, RowMajor};
use crate::Outcome;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    RowMajor,
    Shell,
    Cantor,
}

/// Shapes and regions have the array's rank, and cells are row-major bytes.
pub trait Layout {
    fn grow(&mut self, shape: &[usize]) -> Outcome;
    fn write(&mut self, region: &[Range<usize>], cells: &[u8]) -> Outcome;
    fn commit(&mut self) -> Outcome;
    fn reopen(self: Box<Self>) -> Outcome<Box<dyn Layout>>;
    /// Adds up the first byte of each cell. Their indices lie end to end.
    fn sum(&self, indices: &[usize]) -> u64;
    fn read(&self, region: &[Range<usize>], out: &mut [u8]) -> Outcome;
}

fn fixed<const D: usize>(region: &[Range<usize>]) -> Region<D> {
    array::from_fn(|axis| region[axis].clone())
}

impl<const N: usize, const D: usize, O: Order + 'static> Layout for ShellArray<[u8; N], D, O> {
    fn grow(&mut self, shape: &[usize]) -> Outcome {
        Ok(self.resize(shape.try_into()?)?)
    }

    fn write(&mut self, region: &[Range<usize>], cells: &[u8]) -> Outcome {
        Ok(ShellArray::write(self, fixed(region), cast_slice(cells))?)
    }

    fn commit(&mut self) -> Outcome {
        Ok(ShellArray::commit(self)?)
    }

    fn reopen(self: Box<Self>) -> Outcome<Box<dyn Layout>> {
        let path = self.path().ok_or("it has no path")?.to_owned();
        self.close()?;
        Ok(Box::new(Self::open(path)?))
    }

    fn sum(&self, indices: &[usize]) -> u64 {
        indices.as_chunks().0.iter().map(|&index| u64::from(self[index][0])).sum()
    }

    fn read(&self, region: &[Range<usize>], out: &mut [u8]) -> Outcome {
        Ok(self.read_into(fixed(region), cast_slice_mut(out))?)
    }
}

impl<const N: usize, const D: usize> Layout for RowMajor<Mapped, [u8; N], D> {
    fn grow(&mut self, shape: &[usize]) -> Outcome {
        Ok(self.resize(shape.try_into()?)?)
    }

    fn write(&mut self, region: &[Range<usize>], cells: &[u8]) -> Outcome {
        self.copy_in(&fixed(region), cast_slice(cells));
        Ok(())
    }

    fn commit(&mut self) -> Outcome {
        Ok(Memory::<[u8; N]>::sync(&mut self.memory)?)
    }

    fn reopen(mut self: Box<Self>) -> Outcome<Box<dyn Layout>> {
        Memory::<[u8; N]>::reopen(&mut self.memory)?;
        Ok(self)
    }

    fn sum(&self, indices: &[usize]) -> u64 {
        indices.as_chunks().0.iter().map(|&index| u64::from(self.cell(index)[0])).sum()
    }

    fn read(&self, region: &[Range<usize>], out: &mut [u8]) -> Outcome {
        self.copy_out(&fixed(region), cast_slice_mut(out));
        Ok(())
    }
}

type Create = fn(Kind, &Path, &[usize], &[usize]) -> Outcome<Box<dyn Layout>>;

fn create<const N: usize, const D: usize>(
    kind: Kind,
    path: &Path,
    shape: &[usize],
    tile: &[usize],
) -> Outcome<Box<dyn Layout>> {
    let (shape, tile) = (shape.try_into()?, tile.try_into()?);
    Ok(match kind {
        Kind::RowMajor => Box::new(RowMajor::<Mapped, [u8; N], D>::new(path, shape)?),
        Kind::Shell => Box::new(ShellArray::<[u8; N], D, RosenbergStrong>::builder().tile(tile).create(path, shape)?),
        Kind::Cantor => Box::new(ShellArray::<[u8; N], D, Cantor>::builder().tile(tile).create(path, shape)?),
    })
}

/// What creates a layout at a path, with a shape and a tile. Each size and rank is compiled apart, as a program's own is.
pub fn creator(cell: usize, rank: usize) -> Option<Create> {
    fn of_rank<const N: usize>(rank: usize) -> Option<Create> {
        let all: [Create; 6] =
            [create::<N, 1>, create::<N, 2>, create::<N, 3>, create::<N, 4>, create::<N, 5>, create::<N, 6>];
        all.get(rank.checked_sub(1)?).copied()
    }
    match cell {
        1 => of_rank::<1>(rank),
        2 => of_rank::<2>(rank),
        4 => of_rank::<4>(rank),
        8 => of_rank::<8>(rank),
        16 => of_rank::<16>(rank),
        _ => None,
    }
}
