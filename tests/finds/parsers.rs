//! Gives any bytes to one parser, and then uses what it made of them.
//!
//! For a part of our own format, the first byte picks a golden file. The rest takes that part's place in it, and every
//! checksum above is made good again.

use std::fs;
use std::ops::{ControlFlow, Range};
use std::path::Path;

use shellarray::formats::{Export, Format, Import};
use shellarray::{AnyArray, AnySnapshot, Error, Group, GroupReader};

const BLOCK: usize = 4096;
/// In the first slot: the link to the catalog, a catalog that fits there, and the description of a live log.
const CATALOG: usize = BLOCK + 80;
const INLINE: usize = BLOCK + 1224;
const LOG: usize = BLOCK + 1240;
/// Inputs pick these by number, so any more go at the end.
const FILES: [&str; 12] = [
    "labels",
    "chain",
    "cantor",
    "whole_shells",
    "unit_tiles",
    "grid",
    "indexed_grid",
    "group",
    "crashed",
    "ranges",
    "folded",
    "group_crashed",
];

pub struct Parser {
    name: String,
    /// Each with its log, and with its current header in the first slot.
    files: Vec<(Vec<u8>, Vec<u8>)>,
    folder: tempfile::TempDir,
}

fn number(bytes: &[u8], at: usize) -> usize {
    usize::from_le_bytes(bytes[at..at + 8].try_into().unwrap())
}

fn put(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 8].copy_from_slice(&value.to_le_bytes());
}

fn catalog(file: &[u8]) -> &[u8] {
    &file[INLINE..][..number(file, CATALOG + 8)]
}

fn set_catalog(file: &mut [u8], catalog: &[u8]) {
    let catalog = &catalog[..catalog.len().min(2868)];
    file[INLINE..][..catalog.len()].copy_from_slice(catalog);
    put(file, CATALOG + 8, catalog.len());
    file[CATALOG + 16..][..4].copy_from_slice(&crc32fast::hash(catalog).to_le_bytes());
}

/// Where each record that the header names starts, and its index.
fn records(file: &[u8], log: &[u8]) -> Vec<(usize, Range<usize>)> {
    let (mut records, mut start) = (Vec::new(), number(file, LOG + 8));
    while start < number(file, LOG + 16) {
        let index = number(log, start)..number(log, start) + number(log, start + 8);
        records.push((start, index.clone()));
        start = (index.end + 8).next_multiple_of(BLOCK);
    }
    records
}

/// Gives one record a new index, and chains the later ones to it if they keep their places. The header names the last.
fn set_index(file: &mut [u8], log: &mut Vec<u8>, which: usize, new: &[u8]) {
    let hash = |seed: usize, bytes: &[u8]| twox_hash::XxHash3_64::oneshot_with_seed(seed as u64, bytes) as usize;
    let (mut all, mut seed) = (records(file, log), number(file, LOG));
    let which = which % all.len();
    let index = all[which].1.start..all[which].1.start + new.len().next_multiple_of(8);
    all.truncate(if (index.end + 7) / BLOCK == (all[which].1.end + 7) / BLOCK { all.len() } else { which + 1 });
    log.resize(log.len().max(index.end + 8), 0);
    log[index.clone()].fill(0);
    log[index.start..][..new.len()].copy_from_slice(new);
    all[which].1 = index;
    for (start, index) in &all {
        put(log, start + 8, index.len());
        put(log, start + 16, 0);
        let check = hash(seed, &log[*start..start + 24]);
        seed = hash(check, &log[index.clone()]);
        put(log, start + 24, check);
        put(log, index.end, seed);
        if index.len() >= 16 && number(log, index.start) == 1 {
            put(file, BLOCK + 16, number(log, index.start + 8));
            put(file, BLOCK + 24, number(log, index.start + 8));
        }
        put(file, LOG + 16, index.end + 8);
        put(file, LOG + 24, seed);
    }
    put(file, LOG + 32, all[0].1.end + 8);
}

impl Parser {
    pub fn new(name: &str, golden: &Path) -> Self {
        let read = |name: &str| {
            let mut file = fs::read(golden.join(format!("{name}.shell"))).unwrap();
            if number(&file, 2 * BLOCK + 8) > number(&file, BLOCK + 8) {
                file.copy_within(2 * BLOCK..3 * BLOCK, BLOCK);
            }
            (file, fs::read(golden.join(format!("{name}.shell.wal"))).unwrap_or_default())
        };
        let chosen = match name {
            "header" => &FILES[..],
            "catalog" => &FILES[..8],
            "attributes" => &FILES[..1],
            "log" => &FILES[9..],
            "npy" | "table" => &[],
            _ => panic!("there is no parser {name:?}"),
        };
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        Self { name: name.to_owned(), files: chosen.iter().map(|name| read(name)).collect(), folder }
    }

    /// The catalog of `labels`, before and from the count of its typed attributes.
    fn around_attributes(&self) -> (&[u8], &[u8]) {
        let catalog = catalog(&self.files[0].0);
        catalog.split_at(catalog.windows(9).position(|bytes| bytes == b"\x01\0\0\0\x01\0\0\0m").unwrap())
    }

    pub fn seeds(&self) -> Vec<Vec<u8>> {
        let files = || (0u8..).zip(&self.files);
        let npy =
            |header: &str| [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes(), &[0; 48]].concat();
        match &*self.name {
            "header" => files()
                .map(|(n, (file, _))| [&[n], &file[BLOCK..][..if n < 9 { 232 } else { 1336 }]].concat())
                .collect(),
            "catalog" => files().map(|(n, (file, _))| [&[n], catalog(file)].concat()).collect(),
            "attributes" => vec![[&[0], self.around_attributes().1].concat()],
            "log" => files()
                .flat_map(|(n, (file, log))| {
                    (0u8..).zip(records(file, log)).map(move |(k, (_, index))| [&[n, k], &log[index]].concat())
                })
                .collect(),
            "npy" => [
                "{'descr': '<f8', 'fortran_order': False, 'shape': (2, 3), }",
                "{'descr': '>M8[10s]', 'fortran_order': True, 'shape': (1, 2, 3)}",
                "{'descr': [('a', '>i2'), ('', '|V2'), ('b', '<f8')], 'fortran_order': False, 'shape': (4,)}",
            ]
            .map(npy)
            .into(),
            _ => [
                "low,high\n1.5,4\n2,NA\n",
                "A title\n# note\n\"a;b\";c\r\n1,5;2\r\n-3;1e3\r\n",
                "x y\n 1.0D+03  2\n 3  inf\n",
                "\u{feff}a\tb\n1\t2\n\t3\n",
                "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -9\n1 -9\n",
            ]
            .map(|text| [b"\0", text.as_bytes()].concat())
            .into(),
        }
    }

    /// Whether the input was accepted. Any error is right, and a panic is not.
    pub fn run(&self, input: &[u8]) -> bool {
        let (path, Some((&first, rest))) = (self.folder.path().join("a"), input.split_first()) else { return false };
        let log_path = path.with_extension("wal");
        let _ = [&path, &log_path].map(fs::remove_file);
        if self.files.is_empty() {
            let import = Import::from_reader(if self.name == "npy" { input } else { rest });
            let import = if self.name == "npy" { import } else { with_options(import, first) };
            return import.create(&path).inspect(|()| read(&AnySnapshot::open(&path).unwrap()).unwrap()).is_ok();
        }
        let (mut file, mut log) = self.files[usize::from(first) % self.files.len()].clone();
        match (&*self.name, rest) {
            ("header", _) => file[BLOCK..2 * BLOCK].iter_mut().zip(rest).for_each(|(old, new)| *old = *new),
            ("catalog", _) => set_catalog(&mut file, rest),
            ("attributes", _) => set_catalog(&mut file, &[self.around_attributes().0, rest].concat()),
            (_, [which, index @ ..]) => set_index(&mut file, &mut log, usize::from(*which), index),
            _ => return false,
        }
        let seal = crc32fast::hash(&file[BLOCK..2 * BLOCK - 4]);
        file[2 * BLOCK - 4..][..4].copy_from_slice(&seal.to_le_bytes());
        file.copy_within(BLOCK..2 * BLOCK, 2 * BLOCK);
        fs::write(&path, file).and_then(|()| fs::write(log_path, log)).unwrap();
        let outcome = open(&path);
        if let Err(Error::Damaged { .. }) = outcome {
            let _ =
                shellarray::salvage(&path, None, path.with_extension("new"), true, |_, _| ControlFlow::Continue(()));
        }
        outcome.is_ok()
    }
}

fn with_options(import: Import<'_>, bits: u8) -> Import<'_> {
    let import = match bits & 7 {
        1 => import.header(true),
        2 => import.header(false),
        3 => import.delimiter(';').decimal(','),
        4 => import.skip_rows(1).skip_footer(1),
        5 => import.units(true),
        6 => import.columns(["1", "3-4"]),
        7 => import.keep_empty_rows(true).missing(["MM"]),
        _ => import,
    };
    import.dtype(
        ["f64", "i16", "complex64", "M8[s]", "bool", "f16", "u64", "U3"][usize::from(bits >> 5)].parse().unwrap(),
    )
}

fn read(array: &AnySnapshot) -> Result<(), Error> {
    array.verify(|_, _| ControlFlow::Continue(()))?;
    let corner: Vec<_> = array.bounds().iter().map(|range| range.start..range.end.min(range.start + 2)).collect();
    let _ = format!("{array:?} {:?} {:?}", array.attributes().collect::<Vec<_>>(), array.stored_tiles().next());
    if array.dtype().size() <= BLOCK {
        let _ = Export::new(array).region(&corner).format(Format::Csv).to_writer(std::io::sink());
    }
    Ok(())
}

/// Reads all of a file, and then commits to it.
fn open(path: &Path) -> Result<(), Error> {
    match AnySnapshot::open(path) {
        Err(Error::Mismatch { .. }) => {
            let group = GroupReader::open(path)?.snapshot()?;
            group.names().try_for_each(|name| read(&group.member(name)?))?;
            drop(group);
            let mut group = Group::open(path)?;
            group.create_scalar("new", 1u8, None)?;
            group.close()
        }
        array => {
            read(&array?)?;
            let mut array = AnyArray::open(path)?;
            array.set_attribute("new", "1")?;
            array.close()
        }
    }
}
