//! Copying a box of cells between two buffers with different strides.

/// Copies `len` cells along each axis, from the start of `from` to the start of `to`. Strides are
/// in bytes, and no length is 0.
#[inline(always)]
pub(crate) fn copy_box<const D: usize>(
    (to, to_strides): (&mut [u8], [usize; D]),
    (from, from_strides): (&[u8], [usize; D]),
    mut len: [usize; D],
    cell: usize,
) {
    // Trailing axes that are contiguous on both sides become one run. The next becomes the rows.
    let (mut run, mut rows) = (cell, Rows { count: 1, to_step: 0, from_step: 0 });
    for axis in (0..D).rev() {
        if len[axis] > 1 && rows.count == 1 {
            if to_strides[axis] == run && from_strides[axis] == run {
                run *= len[axis];
            } else {
                rows = Rows { count: len[axis], to_step: to_strides[axis], from_step: from_strides[axis] };
            }
            len[axis] = 1;
        }
    }
    let (mut index, mut to_at, mut from_at) = ([0; D], 0, 0);
    'boxes: loop {
        rows.copy(&mut to[to_at..], &from[from_at..], run);
        for axis in (0..D).rev() {
            if index[axis] + 1 < len[axis] {
                index[axis] += 1;
                (to_at, from_at) = (to_at + to_strides[axis], from_at + from_strides[axis]);
                continue 'boxes;
            }
            (to_at, from_at) = (to_at - index[axis] * to_strides[axis], from_at - index[axis] * from_strides[axis]);
            index[axis] = 0;
        }
        return;
    }
}

#[derive(Clone, Copy)]
struct Rows {
    count: usize,
    to_step: usize,
    from_step: usize,
}

impl Rows {
    /// Runs of the common cell sizes get a loop of plain moves, without a call for each.
    #[inline]
    fn copy(self, to: &mut [u8], from: &[u8], run: usize) {
        match run {
            1 => self.copy_runs(to, from, 1),
            2 => self.copy_runs(to, from, 2),
            4 => self.copy_runs(to, from, 4),
            8 => self.copy_runs(to, from, 8),
            16 => self.copy_runs(to, from, 16),
            _ => self.copy_runs(to, from, run),
        }
    }

    #[inline(always)]
    fn copy_runs(self, to: &mut [u8], from: &[u8], run: usize) {
        for row in 0..self.count {
            to[row * self.to_step..][..run].copy_from_slice(&from[row * self.from_step..][..run]);
        }
    }
}

/// Copies `count` cells that lie these steps apart. With `backward`, the first of one side is the last of the other.
#[inline(always)]
pub(in crate::engine) fn copy_line(
    to: (&mut [u8], usize),
    from: (&[u8], usize),
    count: usize,
    cell: usize,
    backward: bool,
) {
    match cell {
        _ if !backward && to.1 == cell && from.1 == cell => {
            to.0[..count * cell].copy_from_slice(&from.0[..count * cell])
        }
        _ if !backward => Rows { count, to_step: to.1, from_step: from.1 }.copy(to.0, from.0, cell),
        1 => copy_backward::<1>(to, from, count, 1),
        2 => copy_backward::<2>(to, from, count, 2),
        4 => copy_backward::<4>(to, from, count, 4),
        8 => copy_backward::<8>(to, from, count, 8),
        _ => copy_backward::<16>(to, from, count, cell),
    }
}

/// It is quickest if the cells have `N` bytes, and lie side by side.
#[inline(always)]
fn copy_backward<const N: usize>(
    (to, to_step): (&mut [u8], usize),
    (from, from_step): (&[u8], usize),
    count: usize,
    cell: usize,
) {
    if cell == N && to_step == N && from_step == N {
        let (to, from) = (&mut to.as_chunks_mut::<N>().0[..count], &from.as_chunks::<N>().0[..count]);
        return to.iter_mut().zip(from.iter().rev()).for_each(|(to, from)| *to = *from);
    }
    (0..count).for_each(|k| to[k * to_step..][..cell].copy_from_slice(&from[(count - 1 - k) * from_step..][..cell]));
}
