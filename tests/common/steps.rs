//! A run of commits in which the step's number decides every cell, so that a mixture shows.

use std::path::Path;

use shellarray::pairing::RosenbergStrong;
use shellarray::{ArrayRef, Error, Holder, ShellArray};

fn shape(step: u64) -> [usize; 2] {
    if step == 0 { [0, 0] } else { [40 + (step * 37 % 150) as usize, 40 + (step * 53 % 120) as usize] }
}

/// Every third step leaves the top tiles as the fill value, so that pages are released and rewritten.
fn cell(step: u64, [i, j]: [usize; 2]) -> u32 {
    if step.is_multiple_of(3) && i < 32 { 0 } else { (step as u32) << 16 | (i * 256 + j) as u32 }
}

pub fn open(path: &Path) -> ShellArray<u32, 2> {
    let builder = ShellArray::builder().tile([32, 32]).write_budget(8 * 4096);
    if path.exists() { builder.open(path) } else { builder.create(path, [0, 0]) }.unwrap()
}

pub fn try_commit(a: &mut ShellArray<u32, 2>, step: u64) -> Result<(), Error> {
    a.transaction(|a| write(a, step))
}

pub fn write(a: &mut ShellArray<u32, 2, RosenbergStrong, impl Holder>, step: u64) -> Result<(), Error> {
    let region = super::whole(shape(step));
    let cells: Vec<_> = super::points(&region).into_iter().map(|index| cell(step, index)).collect();
    a.resize(shape(step))?;
    a.write(region, &cells)?;
    a.trim()?;
    a.set_attribute("padding", "x".repeat(step as usize % 4 * 1500))?;
    a.set_attribute("step", step.to_string())
}

pub fn commit(a: &mut ShellArray<u32, 2>, step: u64) {
    try_commit(a, step).unwrap();
}

/// The step that an array is at, if it is wholly at one.
#[track_caller]
pub fn check(a: &ArrayRef<u32, 2>) -> u64 {
    let step = a.attribute("step").map_or(0, |step| step.parse().unwrap());
    assert_eq!(a.shape(), shape(step));
    assert!(a.indexed_iter().all(|(index, &found)| found == cell(step, index)), "step {step} is mixed with another");
    a.verify().unwrap();
    step
}

/// [`check`] through a new reader.
pub fn read(path: &Path) -> Result<u64, Error> {
    shellarray::Reader::<u32, 2>::open(path)?.snapshot().map(|snapshot| check(&snapshot))
}
