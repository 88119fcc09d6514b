//! A persistent grid of structs with its time axis, in one group. Each run adds rain gauge readings,
//! an hour apart. However a run ends, the field and the axis have the same number of steps.

mod common;

use std::mem::offset_of;
use std::path::Path;

use bytemuck::{Pod, Zeroable};
use shellarray::{Dtype, Error, Group, ShellArray};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Gauge {
    total_mm: f32,
    readings: u32,
}

fn open(path: &Path) -> Result<Group, Error> {
    let mut store = Group::open_or_create(path)?;
    if store.is_empty() {
        // Naming the fields is optional. It lets the command print the cells, and NumPy read them.
        let fields = [
            ("total_mm", offset_of!(Gauge, total_mm), Dtype::of::<f32>()),
            ("readings", offset_of!(Gauge, readings), Dtype::of::<u32>()),
        ];
        let gauges = ShellArray::<Gauge, 3>::builder().dtype(Dtype::record("Gauge", size_of::<Gauge>(), fields)?);
        let time = ShellArray::<i64, 1>::builder().dtype("timedelta64[h]".parse()?);
        store.transaction(|store| {
            gauges.create_in(store, "gauges", [0, 0, 0])?.set_axis_names(&["time", "row", "column"])?;
            time.create_in(store, "time", [0])?.set_axis_names(&["time"])
        })?;
    }
    Ok(store)
}

/// Adds a map in which one gauge has had more rain, and its hour.
fn add_step(store: &mut Group, [row, column]: [usize; 2], rain: f32) -> Result<(), Error> {
    let mut gauges = store.array_mut::<Gauge, 3>("gauges")?;
    let [hour, rows, columns] = gauges.shape();
    let (rows, columns) = (rows.max(row.saturating_add(1)), columns.max(column.saturating_add(1)));
    gauges.resize([hour, rows, columns])?;
    match hour {
        0 => gauges.resize([1, rows, columns])?,
        _ => gauges.append(0, &gauges.read([hour - 1..hour, 0..rows, 0..columns])?)?,
    }
    let Gauge { total_mm, readings } = gauges[[hour, row, column]];
    gauges.set([hour, row, column], Gauge { total_mm: total_mm + rain, readings: readings + 1 })?;
    store.array_mut::<i64, 1>("time")?.append(0, &[hour as i64])
}

fn main() -> std::process::ExitCode {
    common::run("grid_store FILE [--row N] [--column N] [--rain MM] [--steps N]", |arguments| {
        let at: [usize; 2] = [arguments.get("--row", Some(2)), arguments.get("--column", Some(3))];
        let (rain, steps): (f32, u64) = (arguments.get("--rain", Some(1.5)), arguments.get("--steps", Some(1)));
        let mut store = open(&arguments.file)?;
        for _ in 0..steps {
            store.transaction(|store| add_step(store, at, rain))?;
        }

        let gauges = store.array::<Gauge, 3>("gauges")?;
        let [hours, rows, columns] = gauges.shape();
        println!("after {hours} hours:");
        let latest = gauges.read([hours.saturating_sub(1)..hours, 0..rows, 0..columns])?;
        for (n, gauge) in latest.iter().enumerate().filter(|(_, gauge)| gauge.readings > 0) {
            println!("{:?}: {} mm in {} readings", [n / columns, n % columns], gauge.total_mm, gauge.readings);
        }
        Ok(store.close()?)
    })
}
