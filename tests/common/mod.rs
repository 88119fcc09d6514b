//! What several test programs share.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod group_steps;
pub mod steps;

use std::fmt::Debug;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use shellarray::Error;
use tempfile::TempDir;

/// An empty folder, and a path in it for an array.
pub fn scratch() -> (TempDir, PathBuf) {
    with_path(tempfile::tempdir().unwrap())
}

/// [`scratch`] on the disk that holds the build: the system's temporary folder may be memory.
pub fn scratch_on_disk() -> (TempDir, PathBuf) {
    with_path(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
}

fn with_path(dir: TempDir) -> (TempDir, PathBuf) {
    let path = dir.path().canonicalize().unwrap().join("a.shell");
    (dir, path)
}

pub fn log_of(path: &Path) -> PathBuf {
    path.with_added_extension("wal")
}

pub fn file_len(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

pub fn disk_use(path: &Path) -> u64 {
    path.metadata().unwrap().blocks() * 512
}

pub fn names_in(dir: &Path) -> Vec<String> {
    let mut names: Vec<_> = dir.read_dir().unwrap().map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// `quick` rounds, or `long` ones when `SHELLARRAY_LONG` is set.
pub fn rounds(quick: u64, long: u64) -> u64 {
    if std::env::var_os("SHELLARRAY_LONG").is_some() { long } else { quick }
}

/// A file among the real data, whose folder `SHELLARRAY_DATA` names.
pub fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("SHELLARRAY_DATA").expect("set SHELLARRAY_DATA to the real data's folder"))
        .join(name)
}

/// The error of a call that must fail with these words in its message.
#[track_caller]
pub fn refused<T: Debug>(outcome: Result<T, Error>, words: &str) -> Error {
    let error = outcome.expect_err(words);
    assert!(error.to_string().contains(words), "{:?} lacks {words:?}", error.to_string());
    error
}

/// The points of a region in row-major order.
pub fn points<N: Copy, const D: usize>(region: &[Range<N>; D]) -> Vec<[N; D]>
where
    Range<N>: Iterator<Item = N>,
{
    let mut points = vec![region.each_ref().map(|range| range.start)];
    for (axis, range) in region.iter().enumerate() {
        let along = |point: [N; D]| {
            range.clone().map(move |x| std::array::from_fn(|other| if other == axis { x } else { point[other] }))
        };
        points = points.into_iter().flat_map(along).collect();
    }
    points
}

pub fn whole<const D: usize>(shape: [usize; D]) -> [Range<usize>; D] {
    shape.map(|len| 0..len)
}

/// One of the examples, which `cargo test` builds beside the tests.
pub fn example(name: &str) -> std::process::Command {
    let path = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join(name);
    assert!(path.exists(), "{path:?} is missing: build it with `cargo test --no-run`");
    std::process::Command::new(path)
}

/// A `.npy` file of this version, with `header` as its dictionary.
pub fn npy_with(version: u8, header: &[u8], cells: &[u8]) -> Vec<u8> {
    let len = (header.len() as u32 + 1).to_le_bytes();
    [b"\x93NUMPY", &[version, 0][..], &len[..if version == 1 { 2 } else { 4 }], header, b"\n", cells].concat()
}

pub fn npy(descr: &str, fortran: bool, shape: &str, cells: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    npy_with(1, format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}").as_bytes(), cells)
}

/// The dictionary and the cells of a version 1 `.npy` file.
pub fn split_npy(file: &[u8]) -> (&str, &[u8]) {
    let (header, cells) = file[10..].split_at(u16::from_le_bytes([file[8], file[9]]).into());
    (std::str::from_utf8(header).unwrap().trim_end(), cells)
}

/// A file's cells in row-major order, through an export.
#[cfg(feature = "npy")]
pub fn exported(path: &Path) -> Vec<u8> {
    use shellarray::formats::{AnySnapshot, Export};
    let mut file = Vec::new();
    Export::new(&AnySnapshot::open(path).unwrap()).to_writer(&mut file).unwrap();
    split_npy(&file).1.to_vec()
}

/// Flips the bits of one byte of a file.
pub fn flip(path: &Path, offset: u64) {
    use std::os::unix::fs::FileExt;
    let (file, mut byte) = (std::fs::File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[!byte[0]], offset).unwrap();
}

/// This test program again, running only `test`, which finds `job` in [`child_job`]. `limits` are
/// shell commands such as `ulimit -n 100`.
pub fn child(test: &str, job: impl AsRef<std::ffi::OsStr>, limits: &str) -> std::process::Command {
    let mut command = std::process::Command::new("sh");
    command.args(["-ec", &format!("{limits}\nexec \"$0\" --exact {test} --nocapture --quiet")]);
    command.arg(std::env::current_exe().unwrap()).env("SHELLARRAY_CHILD", job);
    command
}

pub fn child_job() -> Option<PathBuf> {
    std::env::var_os("SHELLARRAY_CHILD").map(PathBuf::from)
}
