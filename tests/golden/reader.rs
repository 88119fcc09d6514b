//! A reader written from DESIGN.md's tables. It shares no code with the crate.

use std::collections::BTreeMap;

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len).unwrap()
    }

    fn int(&mut self, len: usize) -> usize {
        self.take(len).iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
    }

    /// A length of this width, and that many bytes.
    fn bytes(&mut self, width: usize) -> &'a [u8] {
        let len = self.int(width);
        self.take(len)
    }

    fn text(&mut self) -> String {
        String::from_utf8(self.bytes(4).to_vec()).unwrap()
    }

    /// A typed attribute's value, written out.
    fn value(&mut self) -> String {
        match self.int(4) {
            kind @ 0..=2 => ["null", "false", "true"][kind].to_owned(),
            3 => i128::from_le_bytes(self.take(16).try_into().unwrap()).to_string(),
            4 => format!("{:?}", f64::from_bits(self.int(8) as u64)),
            5 => format!("{:?}", self.text()),
            6 => format!("[{}]", (0..self.int(4)).map(|_| self.value()).collect::<Vec<_>>().join(",")),
            7 => format!(
                "{{{}}}",
                (0..self.int(4)).map(|_| format!("{:?}:{}", self.text(), self.value())).collect::<Vec<_>>().join(",")
            ),
            kind => panic!("a value of kind {kind}"),
        }
    }

    /// The groups in a list of runs.
    fn runs(&mut self) -> Vec<usize> {
        (0..self.int(8)).flat_map(|_| self.int(8)..self.int(8)).collect()
    }

    /// Follows a link into `file`.
    fn link(&mut self, file: &'a [u8]) -> Self {
        let bytes = &file[self.int(8)..][..self.int(8)];
        assert_eq!(crc32fast::hash(bytes) as usize, self.int(4));
        Self(bytes)
    }

    /// A type's description, and its size.
    fn dtype(&mut self) -> (String, usize) {
        let (letter, size, name) = (self.int(4) as u8 as char, self.int(4), self.text());
        let fields: String =
            (0..self.int(4)).map(|_| format!(" {}@{}:{}", self.text(), self.int(4), self.dtype().0)).collect();
        (format!("{letter}{size}{name}{fields}"), size)
    }
}

fn is_sealed(block: &[u8]) -> bool {
    crc32fast::hash(&block[..4092]).to_le_bytes() == block[4092..4096]
}

fn r(x: &[usize]) -> usize {
    let (d, m) = (x.len() as u32, *x.iter().max().unwrap());
    if d == 1 {
        m
    } else {
        r(&x[..x.len() - 1]) + m.pow(d) + (m - x[x.len() - 1]) * ((m + 1).pow(d - 1) - m.pow(d - 1))
    }
}

fn s(x: &[usize]) -> usize {
    (1..=x.len()).map(|k| (0..k).fold(1, |c, i| c * (x[..k].iter().sum::<usize>() + i) / (i + 1))).sum()
}

fn row_major(sides: &[usize]) -> Vec<Vec<usize>> {
    let longer = |points: Vec<Vec<usize>>, &side| {
        points.iter().flat_map(|p| (0..side).map(move |x| [p, &[x][..]].concat())).collect()
    };
    sides.iter().fold(vec![vec![]], longer)
}

#[derive(Debug, PartialEq)]
pub struct Contents {
    pub dtype: String,
    /// Empty for a grid.
    pub shape: Vec<usize>,
    pub fill: Vec<u8>,
    /// Those that are text, then the names of the axes, then those that are typed.
    pub attributes: Vec<(String, String)>,
    /// Those that differ from the fill value.
    pub cells: BTreeMap<Vec<i64>, Vec<u8>>,
}

fn hash(seed: usize, bytes: &[u8]) -> usize {
    twox_hash::XxHash3_64::oneshot_with_seed(seed as u64, bytes) as usize
}

/// The file and its log, with the header's slot.
struct Files<'a> {
    file: &'a [u8],
    log: &'a [u8],
    slot: &'a [u8],
}

/// One commit: its description, its eight lengths, and each stored page with its checksum.
#[derive(Default)]
struct Commit {
    features: usize,
    description: Vec<u8>,
    lengths: Vec<usize>,
    pages: BTreeMap<usize, (Vec<u8>, usize)>,
}

impl<'a> Files<'a> {
    fn at(&self, offset: usize) -> Input<'a> {
        Input(&self.slot[offset..])
    }

    fn page_bytes(&self) -> usize {
        self.at(32).int(8)
    }

    fn home(&self, page: usize) -> usize {
        (4 + page / 512) * 4096 + page * self.page_bytes()
    }

    fn page(&self, holder: &[u8], offset: usize) -> Vec<u8> {
        holder[offset..][..self.page_bytes()].to_vec()
    }

    fn directory(&self, group: usize) -> &'a [u8] {
        let block = &self.file[self.home(512 * group) - 4096..];
        assert!(is_sealed(block));
        block
    }

    /// The pages of a directory, from their homes or from their places in `logged`.
    fn stored(&self, directory: &[u8], logged: &BTreeMap<usize, usize>) -> Vec<(usize, (Vec<u8>, usize))> {
        let (first, stored) = (512 * Input(directory).int(8), |i: &usize| directory[8 + i / 8] >> (i % 8) & 1 == 1);
        let bytes = |i| {
            logged.get(&i).map_or_else(|| self.page(self.file, self.home(first + i)), |&at| self.page(self.log, at))
        };
        (0..512).filter(stored).map(|i| (first + i, (bytes(i), Input(&directory[72 + 4 * i..]).int(4)))).collect()
    }

    /// The commit of a file at rest, or of one with a linked log.
    fn fixed(&self) -> Commit {
        assert!(self.file.len() >= self.home(self.at(40).int(8) - 1) + self.page_bytes());
        let (mut groups, mut link) = (BTreeMap::new(), self.at(56));
        for commit in (self.at(24).int(8) + 1..=self.at(16).int(8)).rev() {
            assert_eq!(self.log[..16], [b"\x89SHWAL\r\n", &self.slot[48..56]].concat());
            let mut record = link.link(self.log);
            assert_eq!(record.int(8), commit);
            link = Input(record.take(20));
            for _ in 0..record.int(8) {
                let directory = record.take(2120);
                let logged: BTreeMap<_, _> = (0..record.int(4)).map(|_| (record.int(4), record.int(8))).collect();
                groups.entry(Input(directory).int(8)).or_insert((directory, logged));
            }
        }
        let mut catalog = self.at(80).link([&self.slot[1224..], self.file, self.log][self.at(76).int(4)]);
        for group in catalog.runs() {
            groups.entry(group).or_insert_with(|| (self.directory(group), BTreeMap::new()));
        }
        let pages = groups.values().flat_map(|(directory, logged)| self.stored(directory, logged)).collect();
        Commit {
            features: 0,
            description: catalog.0.to_vec(),
            lengths: (0..8).map(|k| self.at(136 + 8 * k).int(8)).collect(),
            pages,
        }
    }

    /// The indexes of a live log's records.
    fn records(&self) -> Vec<Input<'a>> {
        assert_eq!(&self.log[..8], b"\x89SHWAL\r\n");
        let mut logs = (0..self.at(1232).int(8)).map(|k| self.at(1240 + 48 * k));
        let mut named = logs.find(|named| named.0[..8] == self.log[8..16]).unwrap();
        let ([mut seed, mut start, named_end, named_hash], mut records) =
            ([8; 4].map(|len| named.int(len)), Vec::new());
        let whole = |start: usize, seed: usize| {
            let mut head = Input(self.log.get(start..start + 32)?);
            let [offset, len, payload, check] = [8; 4].map(|len| head.int(len));
            let index = self
                .log
                .get(offset..offset.checked_add(len)?)
                .filter(|_| check == hash(seed, &self.log[start..start + 24]))?;
            let closing = Input(self.log.get(offset + len..offset + len + 8)?).int(8);
            let is_whole =
                closing == hash(check, index) && [0, hash(seed, &self.log[start + 32..offset])].contains(&payload);
            is_whole.then_some((index, offset + len + 8, closing))
        };
        while let Some((index, end, closing)) = whole(start, seed) {
            let counts = || Input(index).int(8) == 1 && [0, self.at(1224).int(8)].contains(&Input(&index[24..]).int(8));
            if end > named_end && !counts() {
                break;
            }
            assert!(end != named_end || closing == named_hash);
            records.push(Input(index));
            (start, seed) = (end.next_multiple_of(4096), closing);
        }
        assert!(start >= named_end);
        records
    }

    fn lay(&self, page: &mut [u8], offset: usize, len: usize) {
        let (mut ranges, mut at) = (Input(&self.log[offset..][..len]), 0);
        while !ranges.0.is_empty() {
            let (gap, len) = (8 * ranges.int(2), 8 * ranges.int(2));
            page[at + gap..][..len].copy_from_slice(ranges.take(len));
            at += gap + len;
        }
    }

    fn live(&self) -> Commit {
        let (commits, folds): (Vec<_>, Vec<_>) =
            self.records().into_iter().partition(|index| Input(index.0).int(8) == 1);
        let (mut directories, mut repairs, mut commit) = (BTreeMap::new(), Vec::new(), Commit::default());
        for mut fold in folds {
            let kept = Input(&fold.take(16)[8..]).int(8);
            fold.take(8 * kept);
            directories.extend((0..fold.int(8)).map(|_| fold.take(2120)).map(|copy| (Input(copy).int(8), copy)));
            repairs.extend((0..fold.int(8)).map(|_| [8, 8, 4].map(|len| fold.int(len))));
        }
        let repair = |number: usize, mut page: Vec<u8>| {
            repairs.iter().filter(|it| it[0] == number).for_each(|&[_, offset, len]| self.lay(&mut page, offset, len));
            page
        };
        for mut index in commits {
            index.take(40);
            commit.lengths = (0..8).map(|_| index.int(8)).collect();
            for group in index.runs() {
                let pages = self.stored(
                    directories.get(&group).copied().unwrap_or_else(|| self.directory(group)),
                    &BTreeMap::new(),
                );
                commit
                    .pages
                    .extend(pages.into_iter().map(|(number, (page, sum))| (number, (repair(number, page), sum))));
            }
            commit.features = index.int(4);
            let edits: Vec<_> = (0..index.int(8)).map(|_| (index.int(8), index.int(8), index.bytes(8))).collect();
            for (at, removed, inserted) in edits.into_iter().rev() {
                commit.description.splice(at..at + removed, inserted.iter().copied());
            }
            for _ in 0..index.int(8) {
                let [kind, n, first, offset] = [4, 4, 8, 8].map(|len| index.int(len));
                for (k, number) in (first..first + if kind < 4 { n } else { 1 }).enumerate() {
                    let old = commit.pages.remove(&number).filter(|_| kind == 5).map(|(page, _)| page);
                    let mut page = match kind {
                        1 => continue,
                        2 => repair(number, self.page(self.file, self.home(number))),
                        3 => self.page(self.log, offset + k * self.page_bytes()),
                        _ => old.unwrap_or_else(|| fill_page(&commit.description, self.page_bytes())),
                    };
                    self.lay(&mut page, offset, if kind < 4 { 0 } else { n });
                    commit.pages.insert(number, (page, index.int(4)));
                }
            }
        }
        commit
    }
}

fn fill_page(description: &[u8], len: usize) -> Vec<u8> {
    let mut input = Input(description);
    let d = input.int(4);
    input.take(12 + 4 * d);
    let size = input.dtype().1;
    let mut page = input.take(size).repeat(len / size);
    page.resize(len, 0);
    page
}

pub fn read(file: &[u8], log: &[u8]) -> Contents {
    assert_eq!(&file[..12], b"\x89SHELL\r\n\x01\0\0\0");
    let slots = file[4096..12288].chunks(4096).filter(|slot| is_sealed(slot));
    let files = Files { file, log, slot: slots.max_by_key(|slot| Input(&slot[8..]).int(8)).unwrap() };
    let commit = match files.at(0).int(4) {
        features @ (0 | 2) => Commit { features, ..files.fixed() },
        1 | 3 => files.live(),
        features => panic!("it needs features {features}"),
    };
    assert!(commit.pages.values().all(|(bytes, checksum)| crc32fast::hash(bytes) as usize == *checksum));
    let (page, mut catalog) = (|page: usize| Some(&commit.pages.get(&page)?.0), Input(&commit.description));

    let [d, is_grid, policy, b] = [4; 4].map(|len| catalog.int(len));
    let sides: Vec<usize> = (0..d).map(|_| 1 << catalog.int(4)).collect();
    let (dtype, size) = catalog.dtype();
    let (fill, mut tiles, mut cells) = (catalog.take(size).to_vec(), Vec::new(), BTreeMap::new());
    for _ in 0..catalog.int(4) {
        let mut added = row_major(&(0..d).map(|_| catalog.int(8)).collect::<Vec<_>>());
        added.retain(|tile| !tiles.contains(tile));
        added.sort_by_key(|tile| r(tile));
        tiles.extend(added);
    }
    let inner = row_major(&sides);
    for (number, tile) in tiles.iter().enumerate() {
        let unfold = |t: usize| if is_grid == 0 { t as i64 } else { [t as i64 / 2, -(t as i64 + 1) / 2][t % 2] };
        for (n, within) in (if policy == 3 { s(tile) } else { number } * inner.len()..).zip(&inner) {
            let cell = page(n >> b).map(|page| &page[n % (1 << b) * size..][..size]).filter(|cell| *cell != fill);
            cells.extend(cell.map(|cell| {
                ((0..d).map(|k| unfold(tile[k]) * sides[k] as i64 + within[k] as i64).collect(), cell.to_vec())
            }));
        }
    }
    let mut attributes: Vec<_> = (0..catalog.int(4)).map(|_| (catalog.text(), catalog.text())).collect();
    if commit.features == 2 {
        attributes.extend((0..catalog.int(4)).map(|axis| (format!("axis {axis}"), catalog.text())));
        attributes.extend((0..catalog.int(4)).map(|_| (catalog.text(), catalog.value())));
    }
    Contents { dtype, shape: commit.lengths[..d * (1 - is_grid)].to_vec(), fill, attributes, cells }
}
