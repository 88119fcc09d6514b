//! Random sequences of every operation on an array or a group, against a plain model in memory.

mod common;

use std::array;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use common::{log_of, points, rounds, scratch, whole};
use fastrand::Rng;
use shellarray::pairing::{Cantor, RosenbergStrong};
use shellarray::{ArrayRef, Builder, Error, Group, GroupReader, GroupRef, Holder, Order, Reader, ShellArray};

/// Twelve bytes, so that pages have padding.
type Cell = [u32; 3];

#[derive(Clone)]
struct Model<const D: usize> {
    shape: [usize; D],
    fill: Cell,
    cells: HashMap<[usize; D], Cell>,
    attributes: BTreeMap<String, String>,
}

impl<const D: usize> Model<D> {
    fn get(&self, at: [usize; D]) -> Cell {
        *self.cells.get(&at).unwrap_or(&self.fill)
    }

    fn read(&self, region: &[Range<usize>; D]) -> Vec<Cell> {
        points(region).into_iter().map(|at| self.get(at)).collect()
    }

    fn region(&self, rng: &mut Rng) -> [Range<usize>; D] {
        self.shape.map(|len| {
            let (a, b) = (rng.usize(..=len), rng.usize(..=len));
            if rng.u8(..3) == 0 { 0..len } else { a.min(b)..a.max(b) }
        })
    }

    fn value(&self, rng: &mut Rng) -> Cell {
        if rng.u8(..5) == 0 { self.fill } else { [rng.u32(..), 1, 2] }
    }

    fn check(&self, a: &ArrayRef<Cell, D>, rng: &mut Rng) {
        assert_eq!(a.shape(), self.shape);
        assert!(a.attributes().eq(self.attributes.iter().map(|(k, v)| (k.as_str(), v.as_str()))));
        assert!(a.read(whole(self.shape)).unwrap() == self.read(&whole(self.shape)));
        // Where a tile was found is remembered, and every change must keep that true.
        for at in (0..if a.is_empty() { 0 } else { 20 }).map(|_| self.shape.map(|len| rng.usize(..len))) {
            assert_eq!(a[at], self.get(at), "{at:?}");
        }
        let (region, step) = (self.region(rng), array::from_fn(|_| rng.usize(1..6)));
        let (indices, expected) = (points(&region), self.read(&region));
        let mut out = vec![[9; 3]; indices.len()];
        match rng.u8(..8) {
            0 => a.read_into(region, &mut out).unwrap(),
            1 => a.gather(&indices, &mut out).unwrap(),
            2 => out = indices.iter().map(|&at| a[at]).collect(),
            3 => {
                let sampled = |at: &&[usize; D]| (0..D).all(|k| (at[k] - region[k].start).is_multiple_of(step[k]));
                let expected: Vec<_> = indices.iter().filter(sampled).map(|&at| self.get(at)).collect();
                return assert!(a.read_strided(region, step).unwrap() == expected);
            }
            4 => return self.check_iterators(a),
            _ => return a.verify().unwrap(),
        }
        assert!(out == expected);
    }

    fn check_iterators(&self, a: &ArrayRef<Cell, D>) {
        let mut all: Vec<_> = points(&whole(self.shape)).into_iter().map(|at| (at, self.get(at))).collect();
        assert!(a.indexed_iter().map(|(at, &cell)| (at, cell)).eq(all.iter().copied()));
        assert!(a.iter().eq(all.iter().map(|(_, cell)| cell)));
        all.sort_by_cached_key(|&(at, _)| a.address(at).unwrap());
        assert!(a.indexed_storage_iter().map(|(at, &cell)| (at, cell)).eq(all.iter().copied()));
        assert!(a.storage_iter().eq(all.iter().map(|(_, cell)| cell)));
        all.retain(|&(_, cell)| cell != self.fill);
        let stored = a.stored_tiles().flat_map(|tile| tile.indexed_iter()).map(|(at, &cell)| (at, cell));
        assert!(stored.filter(|&(_, cell)| cell != self.fill).eq(all));
        assert_eq!(a.par_reduce(|tile| tile.iter().count(), |a, b| a + b).unwrap_or(0), a.len());
    }

    /// Makes one random change to both.
    fn change<O: Order>(&mut self, a: &mut ShellArray<Cell, D, O, impl Holder>, rng: &mut Rng) {
        let longest = [3000, 70, 17, 8, 5, 3, 3, 2][D - 1];
        let (region, value, roomy) = (self.region(rng), self.value(rng), self.shape.iter().all(|&len| len < longest));
        let at = (!a.is_empty()).then(|| self.shape.map(|len| rng.usize(..len)));
        let of_index = |at: [usize; D]| [at.iter().fold(7, |hash, &i| hash * 5 + i as u32), 0, 0];
        match (rng.u8(..14), at) {
            (0 | 1, Some(_)) => {
                for at in (0..rng.choice([1, 30]).unwrap()).map(|_| self.shape.map(|len| rng.usize(..len))) {
                    assert_eq!(std::mem::replace(&mut a[at], value), self.get(at), "{at:?}");
                    self.cells.insert(at, value);
                }
            }
            (2, Some(at)) => {
                let mut tile = a.tile_at_mut(at).unwrap();
                tile.iter_mut().for_each(|cell| *cell = value);
                let (origin, shape) = (tile.origin(), tile.shape());
                let covered = points::<usize, D>(&array::from_fn(|k| origin[k]..origin[k] + shape[k]));
                assert!(covered.contains(&at));
                self.cells.extend(covered.into_iter().map(|at| (at, value)));
            }
            (3 | 4, _) => {
                let cells: Vec<_> = points(&region).iter().map(|_| self.value(rng)).collect();
                self.cells.extend(points(&region).into_iter().zip(cells.iter().copied()));
                a.write(region, &cells).unwrap();
            }
            (5, _) => {
                let value = if rng.bool() { self.fill } else { value };
                self.cells.extend(points(&region).into_iter().map(|at| (at, value)));
                a.fill(region, value).unwrap();
            }
            (6, _) if roomy => {
                let old = self.shape;
                self.shape = old.map(|len| len + 1);
                let new = points(&whole(self.shape)).into_iter().filter(|at| (0..D).any(|k| at[k] == old[k]));
                self.cells.extend(new.map(|at| (at, of_index(at))));
                a.push_shell(of_index).unwrap();
            }
            (7, _) if roomy => {
                self.shape = self.shape.map(|len| len + 1);
                a.grow(1).unwrap();
            }
            (8, Some(_)) if roomy => {
                let (axis, mut new) = (rng.usize(..D), whole(self.shape));
                new[axis] = self.shape[axis]..self.shape[axis] + rng.usize(..=longest / 4 + 1);
                self.shape[axis] = new[axis].end;
                self.cells.extend(points(&new).into_iter().map(|at| (at, of_index(at))));
                a.append(axis, &self.read(&new)).unwrap();
            }
            (9, _) => {
                let chosen = |at: [usize; D]| (0..D).all(|k| region[k].contains(&at[k]));
                a.par_update(|mut tile| tile.indexed_iter_mut().filter(|c| chosen(c.0)).for_each(|c| c.1[2] ^= 1))
                    .unwrap();
                points(&region).into_iter().for_each(|at| self.cells.entry(at).or_insert(self.fill)[2] ^= 1);
            }
            (10, _) => drop(a.trim().unwrap()),
            (11, _) => {
                let (key, len) = (format!("k{}", rng.u8(..3)), rng.choice([0, 5, 2000, 9000]).unwrap());
                if len == 0 {
                    a.remove_attribute(&key).unwrap();
                    self.attributes.remove(&key);
                } else {
                    let text = rng.alphabetic().to_string().repeat(len);
                    a.set_attribute(&key, &text).unwrap();
                    self.attributes.insert(key, text);
                }
            }
            _ => {
                self.shape = self.shape.map(|len| if rng.bool() && len > 0 { len } else { rng.usize(..=longest) });
                self.cells.retain(|at, _| (0..D).all(|k| at[k] < self.shape[k]));
                a.resize(self.shape).unwrap();
            }
        }
    }
}

/// Random options, and the model of an array made with them.
fn start<const D: usize, O: Order>(rng: &mut Rng) -> (Builder<Cell, D, ShellArray<Cell, D, O>>, Model<D>) {
    let fill = if rng.bool() { [0; 3] } else { [5, 6, 7] };
    let budget = rng.choice([0, 20_000, 1 << 30]).unwrap();
    let mut builder = ShellArray::<Cell, D, O>::builder().fill(fill).write_budget(budget).threads(rng.usize(..4));
    builder = match rng.u8(..5) {
        0 => builder,
        2 => builder.tile(array::from_fn(|axis| 1 << ((10 + axis) / D))),
        1 => builder.tile([1; D]).whole_shells(rng.bool()),
        _ => builder.tile(array::from_fn(|_| 1 << rng.usize(..=12 / D))),
    };
    let shape = if rng.bool() { [rng.usize(..3); D] } else { array::from_fn(|_| rng.usize(..4)) };
    (builder, Model { shape, fill, cells: HashMap::new(), attributes: BTreeMap::new() })
}

fn run<const D: usize, O: Order>(seed: u64) {
    let (rng, (_dir, path)) = (&mut Rng::with_seed(seed), scratch());
    let (builder, mut model) = start::<D, O>(rng);
    let (mut a, fill) = (builder.clone().create(&path, model.shape).unwrap(), model.fill);
    let (mut committed, reader, mut snapshots) = (model.clone(), Reader::<Cell, D>::open(&path).unwrap(), Vec::new());
    let (mut addresses, mut offsets) = (HashMap::new(), HashMap::new());

    for _ in 0..60 {
        let mut commits = true;
        match rng.u8(..20) {
            0..=3 => a.commit().unwrap(),
            4 => {
                a.rollback().unwrap();
                model = committed.clone();
            }
            5 => {
                drop(a);
                a = builder.clone().open(&path).unwrap();
            }
            6 => {
                let (mut inner, ending) = (model.clone(), rng.u8(..3));
                let work = |a: &mut ShellArray<Cell, D, O>| {
                    (0..3).for_each(|_| inner.change(a, rng));
                    match ending {
                        0 => Ok(()),
                        1 => Err(Error::Interrupted),
                        _ => resume_unwind(Box::new("on purpose")),
                    }
                };
                match (ending, catch_unwind(AssertUnwindSafe(|| a.transaction(work)))) {
                    (0, Ok(Ok(()))) => model = inner,
                    (1, Ok(Err(Error::Interrupted))) => {}
                    (2, Err(payload)) if payload.downcast_ref() == Some(&"on purpose") => {}
                    (_, outcome) => panic!("ending {ending} gave {outcome:?}"),
                }
            }
            other => {
                commits = false;
                match other {
                    7 => snapshots.push((reader.snapshot().unwrap(), committed.clone())),
                    8 | 9 => snapshots.clear(),
                    _ => model.change(&mut a, rng),
                }
            }
        }
        model.check(&a, rng);
        if commits {
            committed = model.clone();
            committed.check(&reader.snapshot().unwrap(), rng);
            snapshots.iter().for_each(|(snapshot, then)| then.check(snapshot, rng));
            for at in points(&whole(model.shape)) {
                assert_eq!(*addresses.entry(at).or_insert(a.address(at)), a.address(at), "{at:?} moved");
                a.file_offset(at).inspect(|&now| assert_eq!(*offsets.entry(at).or_insert(now), now, "{at:?} moved"));
            }
        }
    }

    drop(snapshots);
    let places: Vec<_> = points(&whole(model.shape)).into_iter().map(|at| (at, a.file_offset(at))).collect();
    a.close().unwrap();
    assert!(!log_of(&path).exists());
    let file = std::fs::File::open(&path).unwrap();
    for (at, offset) in places {
        let mut cell = fill;
        if let Some(offset) = offset {
            std::os::unix::fs::FileExt::read_exact_at(&file, bytemuck::bytes_of_mut(&mut cell), offset).unwrap();
        }
        assert_eq!(cell, model.get(at));
    }
}

#[derive(Clone)]
enum Member {
    Line(Model<1>),
    Plane(Model<2>),
    Solid(Model<3>),
    Grid(BTreeMap<[i64; 2], u16>),
    Scalar(u64),
}

#[derive(Clone, Default)]
struct GroupModel {
    members: BTreeMap<String, Member>,
    note: Option<String>,
}

impl GroupModel {
    /// Reads only some of the members, so that the others stay unopened.
    fn check(&self, g: &GroupRef, rng: &mut Rng, one_in: u8) {
        assert!(g.names().eq(self.members.keys()) && g.attribute("note") == self.note.as_deref());
        for (name, member) in &self.members {
            match member {
                _ if rng.u8(..one_in) > 0 => {}
                Member::Line(model) => model.check(g.array(name).unwrap(), rng),
                Member::Plane(model) => model.check(g.array(name).unwrap(), rng),
                Member::Solid(model) => model.check(g.array(name).unwrap(), rng),
                Member::Grid(cells) => assert_eq!(*cells, g.grid::<u16, 2>(name).unwrap().cells().collect()),
                Member::Scalar(value) => assert_eq!(g.scalar::<u64>(name).unwrap(), *value),
            }
        }
    }

    fn change(&mut self, g: &mut Group, rng: &mut Rng) {
        fn create<const D: usize, O: Order>(g: &mut Group, name: &str, rng: &mut Rng) -> Model<D> {
            let (builder, model) = start::<D, O>(rng);
            builder.create_in(g, name, model.shape).map(|_| model).unwrap()
        }
        let [name, other] = [0; 2].map(|_| format!("m/{}", rng.u8(..6)));
        match (rng.u8(..16), self.members.get_mut(&name)) {
            (0, _) => g.set_attribute("note", self.note.insert("x".repeat(rng.usize(..4000)))).unwrap(),
            (kind, None) => {
                let member = match kind % 6 {
                    0 => Member::Line(create::<1, RosenbergStrong>(g, &name, rng)),
                    1 => Member::Plane(create::<2, RosenbergStrong>(g, &name, rng)),
                    2 => Member::Plane(create::<2, Cantor>(g, &name, rng)),
                    3 => Member::Solid(create::<3, RosenbergStrong>(g, &name, rng)),
                    4 => g.create_grid::<u16, 2>(&name).map(|_| Member::Grid(BTreeMap::new())).unwrap(),
                    _ => g.create_scalar(&name, 3u64, None).map(|_| Member::Scalar(3)).unwrap(),
                };
                self.members.insert(name, member);
            }
            (1, Some(_)) => g.remove(&name).map(|()| drop(self.members.remove(&name))).unwrap(),
            (2, Some(_)) => {
                let is_free = name == other || !self.members.contains_key(&other);
                assert_eq!(g.rename(&name, &other).is_ok(), is_free);
                let moved = is_free.then(|| self.members.remove(&name)).flatten();
                self.members.extend(moved.map(|member| (other, member)));
            }
            (_, Some(Member::Line(model))) => model.change(&mut g.array_mut(&name).unwrap(), rng),
            (_, Some(Member::Plane(model))) => model.change(&mut g.array_mut(&name).unwrap(), rng),
            (_, Some(Member::Solid(model))) => model.change(&mut g.array_mut(&name).unwrap(), rng),
            (_, Some(Member::Grid(cells))) => {
                let (at, value) = ([0; 2].map(|_| rng.i64(-3..3) * 100), rng.u16(..3));
                g.grid_mut(&name).unwrap().set(at, value).unwrap();
                cells.insert(at, value);
                cells.retain(|_, value| *value != 0);
            }
            (_, Some(Member::Scalar(value))) => {
                *value = rng.u64(..3);
                g.set_scalar(&name, *value).unwrap();
            }
        }
    }
}

fn run_group(seed: u64) {
    let (rng, (_dir, path)) = (&mut Rng::with_seed(seed), scratch());
    let (mut g, mut model, mut committed) =
        (Group::create(&path).unwrap(), GroupModel::default(), GroupModel::default());
    let (reader, mut snapshots) = (GroupReader::open(&path).unwrap(), Vec::new());
    for _ in 0..300 {
        let choice = rng.u8(..40);
        match choice {
            0..=4 => g.commit().unwrap(),
            5 | 6 => {
                drop(g);
                g = Group::open(&path).unwrap();
            }
            7 => {
                let (mut inner, fails) = (model.clone(), rng.bool());
                let outcome = g.transaction(|g| {
                    (0..4).for_each(|_| inner.change(g, rng));
                    if fails { Err(Error::Interrupted) } else { Ok(()) }
                });
                assert_eq!(outcome.is_err(), fails);
                model = if fails { model } else { inner };
            }
            8 => model = g.rollback().map(|()| committed.clone()).unwrap(),
            9 => snapshots.push((reader.snapshot().unwrap(), committed.clone())),
            10 | 11 => snapshots.drain(..).for_each(|(snapshot, then)| then.check(&snapshot, rng, 1)),
            12 => g.set_write_budget(rng.choice([0, 20_000, 1 << 30]).unwrap()),
            _ => model.change(&mut g, rng),
        }
        model.check(&g, rng, 8);
        if choice <= 7 {
            committed = model.clone();
            committed.check(&reader.snapshot().unwrap(), rng, 3);
        }
    }
    drop(snapshots);
    g.close().unwrap();
    assert!(!log_of(&path).exists());
    reader.snapshot().unwrap().save_as(path.with_extension("copy")).unwrap();
    [path.with_extension("copy"), path].iter().for_each(|path| model.check(&Group::open(path).unwrap(), rng, 1));
}

fn seeds(run: fn(u64)) {
    for seed in 0..rounds(20, 500) {
        assert!(catch_unwind(|| run(seed)).is_ok(), "seed {seed} fails");
    }
}

#[test]
fn one_axis() {
    seeds(run::<1, RosenbergStrong>);
}

#[test]
fn two_axes() {
    seeds(run::<2, RosenbergStrong>);
    seeds(run::<2, Cantor>);
}

#[test]
fn three_axes() {
    seeds(run::<3, RosenbergStrong>);
    seeds(run::<3, Cantor>);
}

#[test]
fn four_axes() {
    seeds(run::<4, RosenbergStrong>);
}

#[test]
fn eight_axes() {
    seeds(run::<8, RosenbergStrong>);
}

#[test]
fn groups() {
    seeds(run_group);
}
