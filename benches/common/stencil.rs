//! Stencil steps, and their baseline.

use shellarray::{Edge, ShellArray};

use super::{values, whole};

#[inline(always)]
fn average(row: &mut [f64], [own, a, b, c, d]: [&[f64]; 5]) {
    let len = row.len();
    let (own, a, b, c, d) = (&own[..len], &a[..len], &b[..len], &c[..len], &d[..len]);
    for j in 0..row.len() {
        row[j] = 0.19 * (own[j] + a[j] + b[j] + c[j] + d[j]);
    }
}

pub fn five_point(ours: &mut ShellArray<f64, 2>) {
    let stepped = ours.step(1, Edge::Fill, |old, next| {
        for (at, row) in next.rows_mut() {
            average(row, old.rows(at, [[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]]));
        }
    });
    stepped.unwrap();
}

/// A square in two row-major buffers that swap, each with a border of zeros.
pub struct TwoBuffers {
    old: Vec<f64>,
    new: Vec<f64>,
    side: usize,
}

impl TwoBuffers {
    pub fn new(side: usize) -> Self {
        let mut old = vec![0.0; (side + 2) * (side + 2)];
        for (to, row) in old.chunks_mut(side + 2).skip(1).zip(values(&whole([side; 2])).chunks(side)) {
            to[1..=side].copy_from_slice(row);
        }
        Self { new: old.clone(), old, side }
    }

    pub fn five_point(&mut self) {
        let width = self.side + 2;
        for first in (1..=self.side).map(|i| i * width + 1) {
            let around = [first, first - width, first + width, first - 1, first + 1];
            average(&mut self.new[first..][..self.side], around.map(|start| &self.old[start..]));
        }
        std::mem::swap(&mut self.old, &mut self.new);
    }

    /// Sets each cell to `rule` of the one to its right and the one below. Each thread takes an equal band.
    pub fn on_threads(&mut self, threads: usize, rule: impl Fn(f64, f64) -> f64 + Sync) {
        let (side, width, rule) = (self.side, self.side + 2, &rule);
        let band = side.div_ceil(threads) * width;
        std::thread::scope(|scope| {
            for (index, new) in self.new[width..][..side * width].chunks_mut(band).enumerate() {
                let old = &self.old[width + index * band..];
                scope.spawn(move || {
                    for first in (1..new.len()).step_by(width) {
                        let around = old[first + 1..].iter().zip(&old[first + width..]);
                        new[first..][..side].iter_mut().zip(around).for_each(|(cell, (&a, &b))| *cell = rule(a, b));
                    }
                });
            }
        });
        std::mem::swap(&mut self.old, &mut self.new);
    }

    pub fn check(&self, ours: &ShellArray<f64, 2>) {
        assert!(ours.indexed_iter().all(|([i, j], &cell)| cell == self.old[(i + 1) * (self.side + 2) + j + 1]));
    }
}
