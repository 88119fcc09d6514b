//! `shellarray bench`: a user's own shape in row-major, shell and Cantor order.

mod layouts;
mod regions;
mod row_major;
mod work;

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use indicatif::HumanBytes;
use layouts::{Kind, Layout};
use shellarray::formats::Import;
use shellarray::{AnySnapshot, Dtype, Error};
use work::Work;

use crate::info::{joined, print_table};
use crate::terminal::Bar;
use crate::{Outcome, with};

const KINDS: [(Kind, &str); 3] =
    [(Kind::RowMajor, "row-major"), (Kind::Shell, "shell order"), (Kind::Cantor, "Cantor order")];
/// A row or a column is read only this far, and a window has about this many cells.
const LINE_CELLS: usize = 1 << 22;
const WINDOW_CELLS: f64 = 10_000.0;

pub fn run(shape: Vec<usize>, dtype: Dtype, tile: Option<Vec<usize>>, folder: &Path, out: &mut dyn Write) -> Outcome {
    let (rank, cell) = (shape.len(), dtype.size());
    let create = layouts::creator(cell, rank)
        .ok_or("it times 1 to 6 axes of cells of 1, 2, 4, 8 or 16 bytes; give a larger cell's parts an axis")?;
    if shape.contains(&0) {
        return Err("give the length that each axis will reach, and not 0".into());
    }
    check_fit(&shape, &vec![1; rank], cell, folder)?;
    // From here on a signal is caught, so that the folder is removed.
    let bar = Bar::new(true);
    let mut report = bar.reporter();
    let _ = report(0, 1);
    let dir = tempfile::Builder::new().prefix(".shellarray-").tempdir_in(folder)?;
    let trial = dir.path().join("trial");
    with(Import::empty(dtype.clone(), &shape), tile, |import, tile| import.tile(&tile)).create(&trial)?;
    let tile = AnySnapshot::open(&trial)?.tile_shape();
    check_fit(&shape, &tile, cell, folder)?;
    // Cantor's order spans the simplex around the shape, which for a lopsided one no file can hold.
    let kinds = match create(Kind::Cantor, &dir.path().join("simplex"), &shape, &tile) {
        Err(error) if matches!(error.downcast_ref(), Some(Error::TooLarge { .. })) => &KINDS[..2],
        outcome => outcome.map(|_| &KINDS[..])?,
    };

    let (work, bytes) = (Work { shape: shape.clone(), cell }, (shape.iter().product::<usize>() * cell) as u64);
    // The files of the last growth are read. A cube that grows on every axis has whole shells.
    let mut growths = [("grow every axis", rank), ("grow the first axis", 1)];
    if rank > 1 && shape.iter().all(|&len| len == shape[0]) {
        growths.reverse();
    }
    let growths = &growths[usize::from(rank == 1)..];
    let (mut done, total) = (0, bytes * (kinds.len() * (growths.len() + 1)) as u64);
    let tick = &mut |bytes: usize| {
        done += bytes as u64;
        Ok(report(done, total).continue_value().ok_or(Error::Interrupted)?)
    };
    let mut rows = vec![["", KINDS[0].1, KINDS[1].1, KINDS[2].1].map(str::to_owned)];
    let mut layouts: Vec<Box<dyn Layout>> = Vec::new();
    for &(name, axes) in growths {
        let mut times = Vec::new();
        for &(kind, label) in kinds {
            bar.start(&format!("{label}: {name}"));
            let path = dir.path().join(label);
            let mut layout = create(kind, &path, &work.shape_at(1, axes), &tile)?;
            times.push(work.grow(&mut *layout, axes, tick)?);
            layout = layout.reopen()?;
            if axes == growths[growths.len() - 1].1 {
                layouts.push(layout);
            } else {
                drop(layout);
                std::fs::remove_file(path)?;
            }
        }
        rows.push(ratios(&format!("{name}, and commit"), &times));
    }
    bar.start("checking");
    let layouts: Vec<_> = layouts.iter().map(|layout| &**layout).collect();
    layouts.iter().try_for_each(|layout| work.check(*layout, tick))?;
    for (name, size) in reads(&shape) {
        bar.start(&name);
        rows.push(ratios(&name, &work.read(&layouts, &size, tick)?));
    }

    // The row-major file has room to double, which a closed one would not keep.
    let files = kinds[1..].iter().map(|(_, label)| dir.path().join(label).metadata()).collect::<Result<Vec<_>, _>>()?;
    for (which, name) in ["file length", "disk used"].into_iter().enumerate() {
        let sizes = files.iter().map(|file| [file.len(), file.blocks() * 512][which]);
        let sizes = sizes.map(|size| format!("{:.2} ({})", size as f64 / bytes as f64, HumanBytes(size)));
        rows.push(row(name, HumanBytes(bytes).to_string(), sizes));
    }
    bar.finish();
    writeln!(
        out,
        "{} of {dtype}, in tiles of {}. Ratios are to row-major; less is better.",
        joined(&shape, " x "),
        joined(&tile, " x ")
    )?;
    print_table(&rows, out)?;
    if kinds.len() < KINDS.len() {
        writeln!(out, "\nIn Cantor order this shape is too long for a file here.")?;
    }
    Ok(())
}

/// The three files must fit the disk, with a log, and stay in memory while they are read.
fn check_fit(shape: &[usize], tile: &[usize], cell: usize, folder: &Path) -> Outcome {
    let padded = shape.iter().zip(tile).map(|(len, &side)| len.div_ceil(side) as f64 * side as f64).product::<f64>();
    let disk = rustix::fs::statvfs(folder).map_err(|error| format!("cannot use {}: {error}", folder.display()))?;
    let kib = |text: String| {
        text.lines().find_map(|line| line.strip_prefix("MemAvailable:")?.trim_end_matches("kB").trim().parse().ok())
    };
    let memory = std::fs::read_to_string("/proc/meminfo").ok().and_then(kib).map_or(u64::MAX, |kib: u64| kib << 10);
    for (copies, free, what) in [(4.0, disk.f_bavail.saturating_mul(disk.f_frsize), "disk"), (3.0, memory, "memory")] {
        let needed = copies * padded * cell as f64;
        if needed > free as f64 {
            let (shape, needed, free) = (joined(shape, " x "), HumanBytes(needed as u64), HumanBytes(free));
            return Err(format!(
                "timing {shape} needs at least {needed} of {what}, and {free} is free; give a smaller --shape"
            )
            .into());
        }
    }
    Ok(())
}

/// The name and the size of each kind of read.
fn reads(shape: &[usize]) -> Vec<(String, Vec<usize>)> {
    let line = |along: usize| {
        (0..).zip(shape).map(|(axis, &len)| if axis == along { len.min(LINE_CELLS) } else { 1 }).collect()
    };
    let side = WINDOW_CELLS.powf(1.0 / shape.len() as f64).round() as usize;
    let mut sizes = vec![("a window", shape.iter().map(|&len| len.min(side)).collect::<Vec<_>>())];
    if shape.len() > 1 {
        sizes.splice(..0, [("a row", line(shape.len() - 1)), ("a column", line(0))]);
    }
    let named = sizes.into_iter().map(|(name, size)| (format!("{name}, {}", joined(&size, " x ")), size));
    std::iter::once(("a cell".to_owned(), vec![1; shape.len()])).chain(named).collect()
}

fn row(name: &str, baseline: String, mut others: impl Iterator<Item = String>) -> [String; 4] {
    let mut next = || others.next().unwrap_or("-".to_owned());
    [name.to_owned(), baseline, next(), next()]
}

fn ratios(name: &str, seconds: &[f64]) -> [String; 4] {
    let baseline = format!("{:.1?}", std::time::Duration::from_secs_f64(seconds[0]));
    row(name, baseline, seconds[1..].iter().map(|time| format!("{:.2}", time / seconds[0])))
}
