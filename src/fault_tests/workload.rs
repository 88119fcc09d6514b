//! A seeded mix of every kind of change, which checks what each failed call leaves behind.

use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::crowd::Crowd;
use super::recorder::{Event, Fault, Recorder};
use super::subject::{FILL, GRID, State, Writer, state_of};
use crate::store::seam::{Barrier, Role};
use crate::{ArrayMut, Error, Group, Reader, ShellArray, ShellGrid};

const TILES: [[usize; 2]; 3] = [[32, 32], [32, 64], [16, 16]];
const NAMES: [&str; 4] = ["a", "b", "c", "d"];

pub struct Report {
    pub events: Vec<Event>,
    pub operations: u64,
    pub errors: u64,
    pub snapshots: u64,
    pub last: State,
}

pub struct Workload {
    path: PathBuf,
    rng: Rng,
    recorder: Recorder,
    array: Option<Writer>,
    is_group: bool,
    /// The member that the next change is for.
    member: &'static str,
    tile: [usize; 2],
    budget: usize,
    /// What a rollback returns to.
    committed: State,
    /// Makes each commit's contents differ from those of all the others.
    serial: u32,
    errors: u64,
}

impl Workload {
    /// With `mishaps`, it sets faults of its own as it goes, and starts again after each kill.
    pub fn run(dir: &Path, seed: u64, steps: u32, fault: Fault, mishaps: bool) -> Report {
        let (path, mut rng, recorder) = (dir.join("array"), Rng::with_seed(seed), Recorder::install(Fault::None));
        // A page of one block, of two, and of several tiles.
        let (tile, budget) = (rng.choice(TILES).unwrap(), rng.choice([3, 40]).unwrap() * 4096);
        recorder.admit_crowd(Crowd::new(&path, seed));
        let mut this = Self {
            path,
            rng,
            recorder,
            array: None,
            is_group: seed % 8 % 3 == 2,
            member: "",
            tile,
            budget,
            committed: None,
            serial: 0,
            errors: 0,
        };
        if seed % 8 == 7 {
            this.start_from_linked_log()
        } else {
            this.allow(vec![None])
        }
        this.recorder.set_fault(fault);
        for _ in 0..steps {
            if mishaps && this.recorder.is_dead() {
                this.close();
                this.recorder.set_fault(Fault::None);
                if this.rng.bool() {
                    this.recorder.crowd(Crowd::take);
                }
            }
            if mishaps && this.rng.u8(..6) == 0 {
                this.plan_mishap();
            }
            if this.array.is_some() { this.step() } else { this.open() }
        }
        this.close();
        let operations = this.recorder.operations();
        // Once the fault is gone, work goes on.
        this.recorder.set_fault(Fault::None);
        this.recorder.crowd(Crowd::disperse);
        let errors = this.errors;
        this.open();
        this.recorder.crowd(Crowd::disperse);
        this.change_whole(|writer| writer.set_attribute("the", "end"));
        this.close();
        assert_eq!(this.errors, errors, "seed {seed}, {fault:?}");
        assert_eq!(dir.read_dir().unwrap().count(), 1, "one file at rest: seed {seed}, {fault:?}");
        let snapshots = this.recorder.crowd(|crowd, _| crowd.snapshots);
        Report { operations, errors, snapshots, last: this.committed, events: this.recorder.finish() }
    }

    /// Starts from a file that a writer of version 0.1.0 left with its log.
    fn start_from_linked_log(&mut self) {
        let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1/crashed.shell");
        let log = [&golden, &self.path].map(|path| path.with_added_extension("wal"));
        let mut events = Vec::new();
        for (role, name, from, to) in
            [(Role::Main, Role::Main, &golden, &self.path), (Role::Draft, Role::Log, &log[0], &log[1])]
        {
            let bytes = std::fs::read(from).unwrap();
            std::fs::write(to, &bytes).unwrap();
            events.extend([
                Event::Create(role),
                Event::Write(role, 0, bytes),
                Event::Sync(role, Barrier::Inherited),
                Event::Name(name),
            ]);
        }
        let state = self.recorder.crowd(|_, _| state_of(&Reader::open(&golden).unwrap().snapshot().unwrap()));
        self.recorder.story(|story| story.events.push(Event::Setup(events)));
        self.allow(vec![state]);
    }

    fn plan_mishap(&mut self) {
        use Barrier::*;
        let kinds = [Fault::Once, Fault::From, Fault::Short, Fault::Sync, Fault::Header, Fault::KillAtSync];
        let (kind, delay) = (self.rng.choice(kinds).unwrap(), self.rng.u64(..25));
        // The steps of a fold are few among all operations, so some mishaps lie in wait for them.
        self.recorder.set_fault(
            match self.rng.choice([None, None, None, Some(Record), Some(FoldHeader), Some(BothNames)]).unwrap() {
                None => kind(self.recorder.operations() + delay),
                Some(barrier) => Fault::After(barrier, kind, 1 + delay / 4),
            },
        );
    }

    /// The shape of the array to change next, unless this step goes to changing a group's members.
    fn choose_member(&mut self) -> Option<[usize; 2]> {
        let group = match self.array.as_ref().unwrap() {
            Writer::Lone(array) => return Some(array.shape()),
            Writer::Group(group) => group,
        };
        // The later members are seldom changed, so that their directories stay unread.
        let (name, other) = (NAMES[self.rng.usize(..4).min(self.rng.usize(..4))], self.rng.choice(NAMES).unwrap());
        let (builder, choice) =
            (ShellArray::<u32, 2>::builder().fill(FILL).tile(self.rng.choice(TILES).unwrap()), self.rng.u8(..24));
        let (shape, is_free) = (group.array::<u32, 2>(name).ok().map(|array| array.shape()), !group.contains(other));
        let (has_grid, tile) = (group.contains(GRID), self.rng.choice(TILES).unwrap());
        let (at, value) = ([self.rng.i64(-2..2) << 50, self.rng.i64(-2..2) * 40], self.rng.u32(..));
        let mut alter = |work: &dyn Fn(&mut Group) -> Result<(), Error>| {
            self.change_whole(|writer| if let Writer::Group(group) = writer { work(group) } else { unreachable!() })
        };
        match shape {
            _ if choice >= 19 && !has_grid => {
                alter(&|group| ShellGrid::<u32, 2>::builder().tile(tile).create_in(group, GRID).map(drop))
            }
            _ if choice == 19 => alter(&|group| group.grid_mut::<u32, 2>(GRID)?.clear([at[0]..i64::MAX, -99..99])),
            _ if choice == 20 => alter(&|group| group.grid_mut::<u32, 2>(GRID)?.step_cells(9, |around| around[[0, 9]])),
            _ if choice > 20 => alter(&|group| group.grid_mut::<u32, 2>(GRID)?.set(at, value)),
            None => alter(&|group| builder.clone().create_in(group, name, [70; 2]).map(drop)),
            Some(_) if choice == 0 => alter(&|group| group.remove(name)),
            Some(_) if choice == 1 && is_free => alter(&|group| group.rename(name, other)),
            Some(_) => self.member = name,
        }
        shape.filter(|_| (2..19).contains(&choice) || (choice == 1 && !is_free))
    }

    fn step(&mut self) {
        let (Some(shape), value) = (self.choose_member(), self.rng.u32(..)) else { return };
        // Near the origin, where writes meet, or at the far corner, which may be in another group.
        let far = self.rng.u8(..4) == 0;
        let region = shape.map(|len| {
            let (near, size) = (self.rng.usize(..=len.min(64)) / 16 * 16, self.rng.usize(1..=4) * 16);
            if far { len.saturating_sub(size)..len } else { near..len.min(near + size) }
        });
        match self.rng.u8(..30) {
            0..=4 => {
                let cells: Vec<_> = (0..region[0].len() * region[1].len()).map(|i| value ^ i as u32).collect();
                self.change(|a| a.write(region, &cells));
            }
            5 => self.change(|a| a.set([0, 0], value)),
            14..=17 => {
                let at = [self.rng.usize(..shape[0].min(70)), self.rng.usize(..shape[1].min(70))];
                let line = [at[0]..at[0] + 1, at[1]..if value % 2 == 0 { at[1] + 1 } else { shape[1].min(100) }];
                let column = [0..shape[0].min(64), at[1]..at[1] + 1];
                self.change(|a| a.fill(if value % 3 == 0 { column } else { line }, value));
            }
            6 => self.change(|a| a.fill(region, FILL)),
            7 | 8 => {
                let shape = shape.map(|len| self.rng.choice([len, len + 40, len / 2 + 1, 40, 800]).unwrap());
                self.change(|a| a.resize(shape));
            }
            // A long one moves the catalog out of the header.
            9 => self.change(|a| a.set_attribute("note", value.to_string().repeat([1, 400, 900][value as usize % 3]))),
            19 => self.change(|a| {
                if value % 2 == 0 { a.set_typed_attribute("note", value) } else { a.remove_attribute("note") }
            }),
            10 => self.roll_back(),
            11 => self.recorder.crowd(Crowd::take),
            12 => self.recorder.crowd(|crowd, _| crowd.leave()),
            18 if value % 4 == 0 => self.recorder.crowd(|crowd, _| crowd.toggle_old(None)),
            13 => self.close(),
            _ => self.commit(),
        }
    }

    fn allow(&mut self, states: Vec<State>) {
        self.recorder.story(|story| story.allow(states));
    }

    fn allowed(&self) -> Vec<State> {
        self.recorder.story(|story| story.allowed.clone())
    }

    fn open(&mut self) {
        let builder = ShellArray::builder().fill(FILL).tile(self.tile).write_budget(self.budget).threads(1);
        let is_new = !self.path.exists();
        if is_new {
            let empty = if self.is_group { 0 } else { crc32fast::hash(bytemuck::bytes_of(&[70usize; 2])) };
            self.allow(vec![None, Some(empty)]);
        }
        self.array = if self.is_group {
            let group = if is_new { Group::create(&self.path) } else { Group::open(&self.path) };
            group.ok().map(|mut group| {
                group.set_write_budget(self.budget);
                Writer::Group(Box::new(group))
            })
        } else {
            let array = if is_new { builder.create(&self.path, [70; 2]) } else { builder.open(&self.path) };
            array.ok().map(Box::new).map(Writer::Lone)
        };
        match &self.array {
            Some(array) => self.committed = self.recorder.crowd(|_, _| array.state()),
            None => return self.errors += 1,
        }
        assert!(self.allowed().contains(&self.committed), "it opens at a commit");
        if is_new {
            self.allow(vec![self.committed]);
        }
        if let Some(Writer::Lone(array)) = &self.array
            && self.rng.u8(..6) == 0
            && array.log_bytes() == 0
        {
            self.recorder.crowd(|crowd, _| crowd.toggle_old(Some(array)));
        }
    }

    fn change(&mut self, work: impl FnOnce(&mut ArrayMut<'_, u32, 2>) -> Result<(), Error>) {
        let name = self.member;
        self.change_whole(|writer| work(&mut writer.array_mut(name)?));
    }

    fn change_whole(&mut self, work: impl FnOnce(&mut Writer) -> Result<(), Error>) {
        let array = self.array.as_mut().unwrap();
        let before = array.state();
        self.serial += 1;
        let Err(error) = work(array).map(|()| drop(array.set_attribute("serial", &self.serial.to_string()))) else {
            return;
        };
        self.errors += 1;
        match error {
            Error::NeedsReopen { .. } => self.abandon(),
            Error::NeedsRollback { .. } => {
                assert!(array.commit().is_err(), "half a change is never committed");
                self.roll_back();
            }
            _ => assert_eq!(array.state(), before, "a failed call changes nothing: {error}"),
        }
    }

    fn roll_back(&mut self) {
        let array = self.array.as_mut().unwrap();
        let outcome = array.rollback();
        assert_eq!(self.recorder.crowd(|_, _| array.state()), self.committed);
        if outcome.is_err() {
            self.abandon();
        }
    }

    /// After a failed sync nothing more is written.
    fn abandon(&mut self) {
        let mut array = self.array.take().unwrap();
        assert!(matches!(array.set_attribute("after", "a failed sync"), Err(Error::NeedsReopen { .. })));
        assert!(matches!(array.commit(), Err(Error::NeedsReopen { .. })));
    }

    fn commit(&mut self) {
        let state = self.array.as_ref().unwrap().state();
        let outcome = self.attempt(state, |this| this.array.as_mut().unwrap().commit());
        match outcome {
            Err(Error::NeedsReopen { .. }) => self.abandon(),
            _ => assert_eq!(self.array.as_ref().unwrap().state(), state),
        }
    }

    fn close(&mut self) {
        if let Some(array) = self.array.take() {
            let _ = self.attempt(array.state(), |_| array.close());
            self.recorder.closed();
        }
    }

    /// Runs a call that commits `state`.
    fn attempt(&mut self, state: State, call: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        self.allow([self.allowed(), vec![state]].concat());
        let outcome = call(self);
        self.errors += u64::from(outcome.is_err());
        match outcome {
            Ok(()) | Err(Error::LogRemains { .. }) => {
                self.committed = state;
                self.allow(vec![state]);
            }
            Err(Error::NeedsReopen { .. }) => {}
            Err(_) => {
                let mut before = self.allowed();
                assert!(before.pop().is_some() && !before.is_empty(), "no snapshot shows a commit that fails");
                self.allow(before);
            }
        }
        outcome
    }
}
