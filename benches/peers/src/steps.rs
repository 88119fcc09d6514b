//! Stencil steps.

use crate::common::stencil::{TwoBuffers, five_point};
use crate::common::*;
use crate::report::Row;
use crate::{Ours, SHAPE, SIDE};

pub fn all() -> Vec<Row> {
    let (dir, mut plain) = (scratch(), TwoBuffers::new(SIDE));
    let mut ours = filled::<Ours, 2>(&dir.path().join("ours"), SHAPE, 0);
    ours.set_threads(1);
    let stencil = race(15, [&mut || seconds(|| five_point(&mut ours)), &mut || seconds(|| plain.five_point())]);
    plain.check(&ours);
    vec![Row::new("Five-point stencil, one thread", stencil, "two row-major `Vec`s", 1.5)]
}
