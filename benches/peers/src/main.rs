//! shellarray beside row-major storage, HDF5 and zarrs, on 4096 x 4096 `f64`, and its small commits
//! beside a plain file, HDF5 and SQLite. Linux only.
//!
//! With no arguments it prints both tables and draws `docs/speed.svg`. Arguments pick parts:
//! `grow`, `read`, `write`, `step`, `cold` and `commit`, and `alone` leaves out the peers.

mod cold;
mod commits;
#[path = "../../common/mod.rs"]
mod common;
mod hdf5;
mod reads;
mod report;
mod steps;
mod writes;
mod zarr;

use report::Row;

const SIDE: usize = 4096;
const SHAPE: [usize; 2] = [SIDE; 2];

type Ours = shellarray::ShellArray<f64, 2>;
type File = common::row_major::RowMajor<common::row_major::Mapped, f64, 2>;

/// For each of `N` kinds of work, each peer's best time over these chunk sides, with the side.
fn best_of_peers<const N: usize>(
    chunks: &[usize],
    peers: [&dyn Fn(usize) -> [f64; N]; 2],
) -> [Option<report::Peers>; N] {
    if std::env::args().any(|word| word == "alone") {
        return [None; N];
    }
    let runs = peers.map(|measure| chunks.iter().map(|&chunk| (measure(chunk), chunk)).collect::<Vec<_>>());
    let best = |runs: &Vec<([f64; N], usize)>, work: usize| {
        runs.iter().map(|(times, chunk)| (times[work], *chunk)).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
    };
    std::array::from_fn(|work| Some(runs.each_ref().map(|runs| best(runs, work))))
}

fn main() {
    let words: Vec<_> = std::env::args().skip(1).collect();
    let parts = [
        ("grow", writes::growth as fn() -> _),
        ("read", reads::all),
        ("write", writes::bulk),
        ("step", steps::all),
        ("cold", cold::all),
    ];
    let is_chosen = |name: &str| words.iter().all(|word| word == "alone") || words.iter().any(|word| word == name);
    let mut rows = Vec::new();
    println!("{}", Row::HEADER);
    for (name, part) in parts {
        if is_chosen(name) {
            rows.extend(part().into_iter().inspect(|row| println!("{}", row.line())));
        }
    }
    if is_chosen("commit") {
        println!();
        commits::print(!words.iter().any(|word| word == "alone"));
    }
    if words.is_empty() {
        std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/speed.svg"), report::chart(&rows)).unwrap();
    }
}
