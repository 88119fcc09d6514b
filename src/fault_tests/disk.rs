//! A disk that promises nothing beyond what has been synced.

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::rc::Rc;

use fastrand::Rng;

use super::recorder::Event;
use crate::store::seam::Role;

const SECTOR: u64 = 512;
type Sector = Rc<[u8; SECTOR as usize]>;

/// A sparse file's bytes.
#[derive(Clone, Default)]
struct Content {
    len: u64,
    sectors: BTreeMap<u64, Sector>,
}

/// One call's effect: the file's length, and the new state of each sector that it touched.
#[derive(Clone)]
struct Change {
    len: u64,
    sectors: Vec<(u64, Option<Sector>)>,
}

#[derive(Clone, Default)]
struct File {
    durable: Content,
    cached: Content,
    unsynced: Vec<Change>,
}

#[derive(Clone, Default)]
pub struct Disk {
    files: Vec<File>,
    /// The file that the process has open in each role.
    open: [Option<usize>; 3],
    /// What each name durably leads to, then each change to it since.
    names: [Vec<Option<usize>>; 2],
}

impl Content {
    fn put(&mut self, number: u64, sector: Option<Sector>) {
        match sector {
            Some(sector) => self.sectors.insert(number, sector),
            None => self.sectors.remove(&number),
        };
    }

    fn bytes(&self, number: u64) -> [u8; SECTOR as usize] {
        self.sectors.get(&number).map_or([0; SECTOR as usize], |sector| **sector)
    }
}

impl File {
    /// Sets the length, and the bytes of `range` to those given or to zeros.
    fn change(&mut self, len: u64, range: std::ops::Range<u64>, bytes: Option<&[u8]>) {
        let span = range.start / SECTOR..range.end.div_ceil(SECTOR);
        let touched: Vec<_> =
            if bytes.is_some() { span.collect() } else { self.cached.sectors.range(span).map(|(&n, _)| n).collect() };
        let changed = |number: u64| {
            let (mut sector, start) = (self.cached.bytes(number), number * SECTOR);
            let (from, to) = (range.start.max(start), range.end.min(start + SECTOR));
            let part = &mut sector[(from - start) as usize..(to - start) as usize];
            match bytes {
                Some(bytes) => part.copy_from_slice(&bytes[(from - range.start) as usize..][..part.len()]),
                None => part.fill(0),
            }
            (number, (sector != [0; SECTOR as usize]).then(|| Rc::new(sector)))
        };
        let sectors: Vec<_> = touched.into_iter().map(changed).collect();
        sectors.iter().for_each(|(number, sector)| self.cached.put(*number, sector.clone()));
        self.cached.len = len;
        self.unsynced.push(Change { len, sectors });
    }

    /// What is on the disk if each unsynced call, and each of its sectors, may be kept, dropped or torn.
    fn survivors(&self, rng: &mut Rng) -> Content {
        let (mut content, count) = (self.durable.clone(), self.unsynced.len());
        let (whole_calls, start) = (rng.u8(..4), rng.usize(..=count));
        for (index, change) in self.unsynced.iter().enumerate() {
            // Only early calls, only late ones, any of them, or any parts of them.
            let keep = [index < start, index >= start, rng.bool(), true][whole_calls as usize];
            let in_parts = whole_calls == 3 && rng.u8(..4) > 0;
            if keep && (!in_parts || rng.bool()) {
                content.len = change.len;
            }
            for (number, sector) in change.sectors.iter().filter(|_| keep) {
                match if in_parts { rng.u8(..5) } else { 0 } {
                    0 | 1 => content.put(*number, sector.clone()),
                    2 | 3 => {}
                    _ if content.sectors.get(number) == sector.as_ref() => {}
                    _ => {
                        let (mut torn, cut) = (content.bytes(*number), rng.usize(..SECTOR as usize));
                        torn[..cut].copy_from_slice(&sector.as_deref().unwrap_or(&[0; SECTOR as usize])[..cut]);
                        // A sector that is changing when the power goes may also hold noise.
                        torn[cut] = rng.u8(..);
                        content.put(*number, Some(Rc::new(torn)));
                    }
                }
            }
        }
        content
    }
}

impl Disk {
    fn file(&mut self, role: Role) -> &mut File {
        &mut self.files[self.open[role as usize].expect("the file is open")]
    }

    fn name(&mut self, role: Role, file: Option<usize>) {
        let history = &mut self.names[role as usize];
        if history.is_empty() {
            history.push(None);
        }
        history.push(file);
        history.dedup();
    }

    pub fn apply(&mut self, event: &Event, rng: &mut Rng) {
        match *event {
            Event::Create(role) => {
                self.open[role as usize] = Some(self.files.len());
                self.files.push(File::default());
            }
            Event::Name(role) => {
                if role == Role::Log {
                    self.open[role as usize] = self.open[Role::Draft as usize].take();
                }
                self.name(role, self.open[role as usize]);
            }
            Event::Remove(Role::Log) => self.name(Role::Log, None),
            Event::Write(role, offset, ref bytes) => {
                let (file, end) = (self.file(role), offset + bytes.len() as u64);
                file.change(file.cached.len.max(end), offset..end, Some(bytes));
            }
            Event::SetLen(role, len) => {
                let file = self.file(role);
                file.change(len, len..file.cached.len.max(len), None);
            }
            Event::Punch(role, ref range) => {
                let file = self.file(role);
                file.change(file.cached.len, range.clone(), None);
            }
            Event::Sync(role, _) => {
                let file = self.file(role);
                let sectors = file.unsynced.drain(..).flat_map(|change| change.sectors);
                sectors.for_each(|(number, sector)| file.durable.put(number, sector));
                file.durable.len = file.cached.len;
            }
            // As on Linux, what failed stays readable in the cache, and no later sync writes it.
            Event::SyncFailed(role) => {
                let file = self.file(role);
                file.durable.sectors = file.survivors(rng).sectors;
                file.unsynced.iter_mut().for_each(|change| change.sectors.clear());
            }
            Event::SyncFolder(_) => {
                self.names.iter_mut().for_each(|history| *history = history.pop().into_iter().collect())
            }
            Event::Setup(ref events) => {
                events.iter().for_each(|event| self.apply(event, rng));
                self.apply(&Event::SyncFolder(crate::store::seam::Barrier::NewName), rng);
            }
            Event::Remove(_) | Event::Allow(_) | Event::Shown(..) | Event::AtRest => {}
        }
    }

    /// Whether a power cut would lose nothing.
    pub fn is_settled(&self) -> bool {
        let named = || self.names.iter().flatten().flatten();
        self.names.iter().all(|history| history.len() <= 1) && named().all(|&file| self.files[file].unsynced.is_empty())
    }

    pub fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let mut image = Self::default();
        for (role, history) in self.names.iter().enumerate() {
            if let Some(&Some(file)) = rng.choice(history) {
                let mut content = self.files[file].survivors(rng);
                content.sectors.split_off(&content.len.div_ceil(SECTOR));
                image.open[role] = Some(image.files.len());
                image.names[role] = vec![image.open[role]];
                image.files.push(File { durable: content.clone(), cached: content, unsynced: Vec::new() });
            }
        }
        image
    }

    /// The file as `earlier` had it, beside this disk's log: a backup that has been put back.
    pub fn with_file_of(&self, earlier: &Self) -> Self {
        let mut image = Self::default();
        for (role, disk) in [earlier, self].into_iter().enumerate() {
            if let Some(&Some(file)) = disk.names[role].last() {
                image.open[role] = Some(image.files.len());
                image.files.push(File { durable: disk.files[file].cached.clone(), ..File::default() });
            }
        }
        image
    }

    pub fn wipe_sector(&mut self, offset: u64) {
        let file = self.file(Role::Main);
        file.durable.put(offset / SECTOR, None);
        file.cached.put(offset / SECTOR, None);
    }

    /// Makes real files of an image.
    pub fn save(&self, main: &Path) {
        for (path, file) in [main.to_owned(), main.with_added_extension("wal")].into_iter().zip(self.open) {
            let _ = std::fs::remove_file(&path);
            let Some(Content { len, sectors }) = file.map(|file| &self.files[file].durable) else { continue };
            let (file, sectors) = (std::fs::File::create(path).unwrap(), sectors.iter().collect::<Vec<_>>());
            for run in sectors.chunk_by(|a, b| a.0 + 1 == *b.0) {
                let bytes: Vec<_> = run.iter().map(|(_, sector)| &sector[..]).collect();
                file.write_all_at(&bytes.concat(), run[0].0 * SECTOR).unwrap();
            }
            file.set_len(*len).unwrap();
        }
    }
}
