//! Adding a row costs the same however much is stored.

mod common;

use std::time::Duration;

use common::*;
use criterion::Criterion;
use shellarray::ShellArray;

fn resize(c: &mut Criterion) {
    for side in [10, 100_000] {
        c.bench_function(&format!("add a row/{side}x{side}"), |b| {
            let dir = scratch();
            let mut a = ShellArray::<f64, 2>::create(dir.path().join("a"), [side; 2]).unwrap();
            a.fill([0..side.min(200), 0..side], 1.0).and_then(|()| a.commit()).unwrap();
            // 256 rows at a time, so that the cost of new tiles is counted.
            let mut batch = |_| {
                let time = seconds(|| (1..=256).for_each(|rows| a.resize([side + rows, side]).unwrap()));
                a.rollback().unwrap();
                Duration::from_secs_f64(time / 256.0)
            };
            b.iter_custom(|rounds| (0..rounds).map(&mut batch).sum());
        });
    }
}

fn main() {
    let quick = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(100));
    let c = &mut quick.measurement_time(Duration::from_millis(300)).nresamples(2000).configure_from_args();
    resize(c);
    c.final_summary();
}
