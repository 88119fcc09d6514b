//! [`steps`] for a group. Each step changes four members, adds one and removes another.

use std::path::Path;

use shellarray::{Error, Group, GroupReader, GroupRef, ShellArray, ShellGrid};

use super::steps;

pub fn open(path: &Path) -> Group {
    let mut g = if path.exists() { Group::open(path) } else { Group::create(path) }.unwrap();
    g.set_write_budget(8 * 4096);
    if g.is_empty() {
        ShellArray::<u32, 2>::builder().tile([32, 32]).create_in(&mut g, "field", [0, 0]).unwrap();
        ShellArray::<u64, 1>::builder().tile([512]).create_in(&mut g, "time", [0]).unwrap();
        ShellGrid::<u32, 2>::builder().tile([32, 32]).create_in(&mut g, "marks").unwrap();
        ShellArray::<u8, 1>::builder()
            .tile([4096])
            .create_in(&mut g, "constant", [9])
            .unwrap()
            .fill([0..9], 5)
            .unwrap();
        g.create_scalar("step", 0u64, None).unwrap();
        g.commit().unwrap();
    }
    g
}

fn mark(step: u64) -> [i64; 2] {
    [step as i64 % 7 * 9 - 30, -(step as i64 % 5) * 11]
}

pub fn commit(g: &mut Group, step: u64) {
    let work = |g: &mut Group| {
        let last = g.scalar::<u64>("step")?;
        steps::write(&mut g.array_mut("field")?, step)?;
        g.array_mut::<u64, 1>("time")?.append(0, &[step])?;
        let mut marks = g.grid_mut::<u32, 2>("marks")?;
        marks.clear([-99..99, -99..99]).and_then(|()| marks.set(mark(step), step as u32))?;
        if last > 0 {
            g.remove(&format!("only at {last}"))?;
        }
        let mut new = ShellArray::<u64, 1>::builder().tile([512]).create_in(g, &format!("only at {step}"), [600])?;
        new.fill([0..600], step)?;
        g.set_scalar("step", step).and_then(|()| g.set_typed_attribute("step", step))
    };
    g.transaction(work).unwrap();
}

/// The step that a group is at, if every member is at that one.
#[track_caller]
pub fn check(g: &GroupRef) -> u64 {
    let step = steps::check(g.array("field").unwrap());
    assert_eq!(g.scalar::<u64>("step").unwrap(), step);
    assert_eq!(g.attribute("step").map_or(0, |text| text.parse().unwrap()), step);
    assert_eq!(g.array::<u64, 1>("time").unwrap().iter().last().map_or(0, |&last| last), step);
    assert!(g.grid::<u32, 2>("marks").unwrap().cells().eq((step > 0).then_some((mark(step), step as u32))));
    assert_eq!(g.array::<u8, 1>("constant").unwrap().read([0..9]).unwrap(), [5; 9]);
    assert_eq!(g.len(), 5 + usize::from(step > 0));
    assert!(step == 0 || g.array::<u64, 1>(&format!("only at {step}")).unwrap().iter().all(|&cell| cell == step));
    g.verify().unwrap();
    step
}

/// [`check`] through a new reader.
pub fn read(path: &Path) -> Result<u64, Error> {
    GroupReader::open(path)?.snapshot().map(|snapshot| check(&snapshot))
}
