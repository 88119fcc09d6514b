//! A reader written from the tables of docs/file-format.md. It shares no code with the crate.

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

    /// The count of members besides the root, which is left out if there are none.
    fn others(&mut self) -> usize {
        if self.0.len() < 8 { 0 } else { self.int(8) }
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
    /// Empty for a grid or a scalar.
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

/// One member at one commit.
#[derive(Default)]
struct Member {
    name: String,
    page_bytes: usize,
    /// For each, the page after its last, and its offset.
    extents: Vec<(usize, usize)>,
    features: usize,
    description: Vec<u8>,
    lengths: Vec<usize>,
    /// Each stored page with its checksum.
    pages: BTreeMap<usize, (Vec<u8>, usize)>,
}

impl Member {
    fn home(&self, page: usize) -> usize {
        let extent = self.extents.iter().position(|&(end, _)| page < end).unwrap();
        let first = if extent == 0 { 0 } else { self.extents[extent - 1].0 };
        self.extents[extent].1 + (page / 512 + 1 - first.div_ceil(512)) * 4096 + (page - first) * self.page_bytes
    }

    fn page(&self, holder: &[u8], offset: usize) -> Vec<u8> {
        holder[offset..][..self.page_bytes].to_vec()
    }
}

/// What the fold records say, by member: copies of directories, and ranges to lay over homes.
#[derive(Default)]
struct Folds<'a> {
    directories: BTreeMap<[usize; 2], &'a [u8]>,
    repairs: Vec<[usize; 4]>,
}

impl<'a> Files<'a> {
    fn at(&self, offset: usize) -> Input<'a> {
        Input(&self.slot[offset..])
    }

    fn root(&self) -> Member {
        Member { page_bytes: self.at(32).int(8), extents: vec![(usize::MAX, 12288)], ..Member::default() }
    }

    fn directory(&self, member: &Member, group: usize) -> &'a [u8] {
        let block = &self.file[member.home(512 * group) - 4096..];
        assert!(is_sealed(block));
        block
    }

    /// The pages of a directory, from their homes or from their places in `logged`.
    fn stored(
        &self,
        member: &Member,
        directory: &[u8],
        logged: &BTreeMap<usize, usize>,
    ) -> Vec<(usize, (Vec<u8>, usize))> {
        let (first, stored) = (512 * Input(directory).int(8), |i: &usize| directory[8 + i / 8] >> (i % 8) & 1 == 1);
        let bytes = |i| {
            logged
                .get(&i)
                .map_or_else(|| member.page(self.file, member.home(first + i)), |&at| member.page(self.log, at))
        };
        (0..512).filter(stored).map(|i| (first + i, (bytes(i), Input(&directory[72 + 4 * i..]).int(4)))).collect()
    }

    /// The commit of a file at rest, or of one with a linked log.
    fn fixed(&self) -> BTreeMap<usize, Member> {
        let (root, pages) = (self.root(), self.at(40).int(8));
        assert!(pages == 0 || self.file.len() >= root.home(pages - 1) + root.page_bytes);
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
        if self.at(0).int(4) & 4 != 0 {
            return self.replay(vec![catalog], &Folds::default());
        }
        for group in catalog.runs() {
            groups.entry(group).or_insert_with(|| (self.directory(&root, group), BTreeMap::new()));
        }
        let pages = groups.values().flat_map(|(directory, logged)| self.stored(&root, directory, logged)).collect();
        let lengths = (0..8).map(|k| self.at(136 + 8 * k).int(8)).collect();
        [(0, Member { features: self.at(0).int(4), description: catalog.0.to_vec(), lengths, pages, ..root })].into()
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

    fn live(&self) -> BTreeMap<usize, Member> {
        let (commits, records): (Vec<_>, Vec<_>) =
            self.records().into_iter().partition(|index| Input(index.0).int(8) == 1);
        let mut folds = Folds::default();
        for mut fold in records {
            let kept = Input(&fold.take(16)[8..]).int(8);
            fold.take(8 * kept);
            let mut part = |fold: &mut Input<'a>, id: usize| {
                let copies = (0..fold.int(8)).map(|_| fold.take(2120));
                folds.directories.extend(copies.map(|copy| ([id, Input(copy).int(8)], copy)));
                folds.repairs.extend((0..fold.int(8)).map(|_| [id, fold.int(8), fold.int(8), fold.int(4)]));
            };
            part(&mut fold, 0);
            for _ in 0..fold.others() {
                let id = fold.int(4);
                part(&mut fold, id);
            }
        }
        self.replay(commits.into_iter().map(|index| Input(&index.0[32..])).collect(), &folds)
    }

    /// The members after these lists of sections.
    fn replay(&self, lists: Vec<Input<'a>>, folds: &Folds<'a>) -> BTreeMap<usize, Member> {
        let mut members = BTreeMap::from([(0, self.root())]);
        for mut list in lists {
            self.section(&mut list, 0, members.get_mut(&0).unwrap(), folds);
            for _ in 0..list.others() {
                let (id, removed) = (list.int(4), list.int(4) == 1);
                let member = members.entry(id).or_default();
                (member.name, member.page_bytes) = (list.text(), list.int(8));
                member.extents.truncate(list.int(4));
                member.extents.extend((0..list.int(4)).map(|_| (list.int(8), list.int(8))));
                self.section(&mut list, id, member, folds);
                members.retain(|&other, _| other != id || !removed);
            }
        }
        members
    }

    fn section(&self, index: &mut Input<'a>, id: usize, member: &mut Member, folds: &Folds<'a>) {
        let repair = |number: usize, mut page: Vec<u8>| {
            let repairs = folds.repairs.iter().filter(|it| it[..2] == [id, number]);
            repairs.for_each(|&[.., offset, len]| self.lay(&mut page, offset, len));
            page
        };
        index.take(8);
        member.lengths = (0..8).map(|_| index.int(8)).collect();
        for group in index.runs() {
            let directory =
                folds.directories.get(&[id, group]).copied().unwrap_or_else(|| self.directory(member, group));
            let pages = self.stored(member, directory, &BTreeMap::new());
            member.pages.extend(pages.into_iter().map(|(number, (page, sum))| (number, (repair(number, page), sum))));
        }
        member.features = index.int(4);
        let edits: Vec<_> = (0..index.int(8)).map(|_| (index.int(8), index.int(8), index.bytes(8))).collect();
        for (at, removed, inserted) in edits.into_iter().rev() {
            member.description.splice(at..at + removed, inserted.iter().copied());
        }
        for _ in 0..index.int(8) {
            let [kind, n, first, offset] = [4, 4, 8, 8].map(|len| index.int(len));
            for (k, number) in (first..first + if kind < 4 { n } else { 1 }).enumerate() {
                let old = member.pages.remove(&number).filter(|_| kind == 5).map(|(page, _)| page);
                let mut page = match kind {
                    1 => continue,
                    2 => repair(number, member.page(self.file, member.home(number))),
                    3 => member.page(self.log, offset + k * member.page_bytes),
                    _ => old.unwrap_or_else(|| fill_page(&member.description, member.page_bytes)),
                };
                self.lay(&mut page, offset, if kind < 4 { 0 } else { n });
                member.pages.insert(number, (page, index.int(4)));
            }
        }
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
    contents(&members(file, log)[&0])
}

/// A group's attributes, and its members by name.
pub fn read_group(file: &[u8], log: &[u8]) -> (Vec<(String, String)>, BTreeMap<String, Contents>) {
    let members = members(file, log);
    let mut root = Input(&members[&0].description);
    assert_eq!(members[&0].features, 4);
    let mut attributes: Vec<_> = (0..root.int(4)).map(|_| (root.text(), root.text())).collect();
    attributes.extend((0..root.int(4)).map(|_| (root.text(), root.value())));
    (attributes, members.values().skip(1).map(|member| (member.name.clone(), contents(member))).collect())
}

fn members(file: &[u8], log: &[u8]) -> BTreeMap<usize, Member> {
    assert_eq!(&file[..12], b"\x89SHELL\r\n\x01\0\0\0");
    let slots = file[4096..12288].chunks(4096).filter(|slot| is_sealed(slot));
    let files = Files { file, log, slot: slots.max_by_key(|slot| Input(&slot[8..]).int(8)).unwrap() };
    assert!(files.at(0).int(4) < 16, "it needs unknown features");
    if files.at(0).int(4) & 1 == 0 { files.fixed() } else { files.live() }
}

fn contents(commit: &Member) -> Contents {
    assert!(commit.pages.values().all(|(bytes, checksum)| crc32fast::hash(bytes) as usize == *checksum));
    let (page, mut catalog) = (|page: usize| Some(&commit.pages.get(&page)?.0), Input(&commit.description));

    let [d, kind, policy, b] = [4; 4].map(|len| catalog.int(len));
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
    let unfold = |&t: &usize| if kind != 1 { t as i64 } else { [t as i64 / 2, -(t as i64 + 1) / 2][t % 2] };
    let number =
        |(n, tile): (usize, &Vec<usize>)| (if policy == 3 { s(tile) } else { n }, tile.iter().map(unfold).collect());
    let mut numbered: Vec<(usize, Vec<i64>)> = tiles.iter().enumerate().map(number).collect();
    let (per_list, per_page, mut sum) = (1 << (commit.page_bytes / (8 * d)).ilog2(), (1 << b) / inner.len(), 0usize);
    let span = per_page.max(per_list);
    for e in 0..if kind == 3 { commit.lengths[0] } else { 0 } {
        let first = e / span * (span / per_list + span / per_page);
        let entry = &page(first + e % span / per_list).unwrap()[e % per_list * 8 * d..][..8 * d];
        let tile: Vec<_> = entry.chunks(8).map(|word| Input(word).int(8) as i64).collect();
        if tile[0] != i64::MIN {
            numbered.push(((first + span / per_list) * per_page + e % span, tile));
            sum = sum.wrapping_add(hash(e, entry));
        }
    }
    assert!(kind != 3 || sum == commit.lengths[1]);
    for (number, tile) in numbered {
        for (n, within) in (number * inner.len()..).zip(&inner) {
            let cell = page(n >> b).map(|page| &page[n % (1 << b) * size..][..size]).filter(|cell| *cell != fill);
            cells.extend(
                cell.map(|cell| {
                    ((0..d).map(|k| tile[k] * sides[k] as i64 + within[k] as i64).collect(), cell.to_vec())
                }),
            );
        }
    }
    let mut attributes: Vec<_> = (0..catalog.int(4)).map(|_| (catalog.text(), catalog.text())).collect();
    if commit.features & 2 != 0 {
        attributes.extend((0..catalog.int(4)).map(|axis| (format!("axis {axis}"), catalog.text())));
        attributes.extend((0..catalog.int(4)).map(|_| (catalog.text(), catalog.value())));
    }
    Contents { dtype, shape: commit.lengths[..if kind == 0 { d } else { 0 }].to_vec(), fill, attributes, cells }
}
