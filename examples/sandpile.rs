//! The Abelian sandpile: grains dropped on one cell, where any cell with four gives one to each neighbour.
//!
//! The order of topplings does not change the result. So the pile of 2n grains is the stable pile
//! of n, doubled and toppled again, and a cell never holds more than a byte.

mod common;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use shellarray::{Error, ShellGrid};

/// Topples every unstable cell once, and says whether there was one.
fn topple(pile: &mut ShellGrid<u8, 2>) -> Result<bool, Error> {
    let toppled = AtomicBool::new(false);
    pile.step(1, |old, next| {
        let mut seen = 0;
        for (at, row) in next.rows_mut() {
            let [up, down, left, right] = old.rows(at, [[-1, 0], [1, 0], [0, -1], [0, 1]]);
            let row = &mut row[..up.len()];
            for j in 0..row.len() {
                seen |= row[j];
                row[j] = row[j] % 4 + up[j] / 4 + down[j] / 4 + left[j] / 4 + right[j] / 4;
            }
        }
        toppled.fetch_or(seen >= 4, Relaxed);
    })?;
    Ok(toppled.into_inner())
}

fn main() -> std::process::ExitCode {
    common::run("sandpile FILE --grains N", |arguments| {
        let (path, target): (_, u64) = (&arguments.file, arguments.get("--grains", None));
        let mut pile = ShellGrid::open_or_create(path)?;
        // Toppling keeps every grain, so the cells alone say how far a killed run had come.
        let mut grains: u64 = pile.cells().map(|(_, cell)| u64::from(cell)).sum();
        if grains > target {
            return Err(format!("the pile already has {grains} grains").into());
        }
        loop {
            while pile.transaction(|pile| (0..1000).try_fold(true, |unstable, _| Ok(unstable && topple(pile)?)))? {}
            if grains == target {
                break;
            }
            let doubling = (0..64).find(|shift| target >> shift >> 1 == grains);
            let added = doubling.map_or((target - grains).min(200), |shift| target >> shift & 1) as u8;
            pile.transaction(|pile| {
                if doubling.is_some() {
                    pile.par_update(|mut tile| tile.iter_mut().for_each(|cell| *cell *= 2))?;
                    grains *= 2;
                }
                grains += u64::from(added);
                pile.set([0, 0], pile.get([0, 0]) + added)
            })?;
        }
        println!("{grains} grains, stable within {:?}", pile.bounds().unwrap_or([0..0, 0..0]));
        Ok(pile.close()?)
    })
}
