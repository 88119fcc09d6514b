//! Import, export and a copy of 2 GiB beside `cp` and `sync`, and the other formats at two sizes. Linux only.

mod common;

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use common::*;
use shellarray::ShellArray;
use shellarray::formats::{AnySnapshot, Export, Import};

const SIDE: usize = 16_384;

fn write_npy(path: &Path, fortran: &str) {
    let header = format!("{{'descr': '<f8', 'fortran_order': {fortran}, 'shape': ({SIDE}, {SIDE}), }}");
    let mut file = File::create(path).unwrap();
    file.write_all(&[b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat()).unwrap();
    for first in (0..SIDE).step_by(256) {
        file.write_all(bytemuck::cast_slice(&values(&[first..first + 256, 0..SIDE]))).unwrap();
    }
    file.sync_all().unwrap();
}

fn npy() {
    let dir = scratch();
    let [source, copy, array, out] = ["in.npy", "copy", "array", "out.npy"].map(|name| dir.path().join(name));
    let sh = |line: &str| assert!(Command::new("sh").args(["-ec", line]).current_dir(&dir).status().unwrap().success());
    let anew = |path: &Path| fs::remove_file(path).map(|()| sh("sync")).unwrap_or_default();
    for (order, fortran) in [("C", "False"), ("Fortran", "True")] {
        write_npy(&source, fortran);
        let mut memory = [0f64; 2];
        let [on_import, on_export] = &mut memory;
        let measure = |most: &mut f64, path: &Path, work: &dyn Fn()| {
            anew(path);
            let (time, memory) = with_memory(|| seconds(work));
            *most = most.max(memory);
            time
        };
        let [cp, import, export] = race(
            5,
            [
                &mut || measure(&mut 0.0, &copy, &|| sh("cp --reflink=never in.npy copy; sync copy")),
                &mut || measure(on_import, &array, &|| Import::new(&source).create(&array).unwrap()),
                &mut || {
                    measure(on_export, &out, &|| {
                        drop(Export::new(&AnySnapshot::open(&array).unwrap()).create(&out).unwrap())
                    })
                },
            ],
        );
        if order == "C" {
            sh("cmp in.npy out.npy; rm out.npy");
            let mut on_copy = 0.0;
            let save = || AnySnapshot::open(&array).unwrap().save_as(&out).unwrap();
            let plain = || sh("cp --reflink=never array copy; sync copy");
            let [cp, ours] =
                race(5, [&mut || measure(&mut 0.0, &copy, &plain), &mut || measure(&mut on_copy, &out, &save)]);
            println!(
                "a copy of 2 GiB: cp and sync {}; save_as {:.2} times that in {on_copy:.0} MiB",
                duration(cp),
                ours / cp
            );
        }
        println!(
            "2 GiB .npy in {order} order: cp and sync {}; import {:.2} times that in {:.0} MiB; export {:.2} times in {:.0} MiB",
            duration(cp),
            import / cp,
            memory[0],
            export / cp,
            memory[1]
        );
    }
}

fn csv() {
    for rows in [300_000, 3_000_000] {
        let dir = scratch();
        let [source, array] = ["in.csv", "array"].map(|name| dir.path().join(name));
        let (mut file, mut rng) = (BufWriter::new(File::create(&source).unwrap()), fastrand::Rng::with_seed(1));
        (0..rows * 10)
            .for_each(|i| write!(file, "{:.4}{}", rng.f64() * 1e3, if i % 10 == 9 { '\n' } else { ',' }).unwrap());
        drop(file);
        let (time, memory) = with_memory(|| seconds(|| Import::new(&source).create(&array).unwrap()));
        println!("{:.0} MiB of CSV: import in {} and {memory:.0} MiB", sizes(&source)[0], duration(time));
    }
}

fn compressed() {
    for (name, rows) in ["out.zarr", "out.npz"].into_iter().flat_map(|name| [(name, 2048), (name, 20_480)]) {
        let dir = scratch();
        let [array, out, back] = ["array", name, "back"].map(|name| dir.path().join(name));
        let mut source = ShellArray::<f64, 2>::create(&array, [rows, SIDE]).unwrap();
        for band in (0..rows).step_by(256).map(|first| [first..first + 256, 0..SIDE]) {
            source.write(band.clone(), &values(&band)).unwrap();
        }
        source.close().unwrap();
        let export = || Export::new(&AnySnapshot::open(&array).unwrap()).create(&out).unwrap();
        let (exported, on_export) = with_memory(|| seconds(export));
        let (imported, on_import) = with_memory(|| seconds(|| Import::new(&out).create(&back).unwrap()));
        let last = [rows - 1, SIDE - 1];
        assert_eq!(ShellArray::<f64, 2>::open(&back).unwrap()[last], value(last));
        println!(
            "{} MiB by way of {name}: import in {} and {on_import:.0} MiB; export in {} and {on_export:.0} MiB",
            (rows * SIDE * 8) >> 20,
            duration(imported),
            duration(exported)
        );
    }
}

fn main() {
    run_chosen(&[("npy", npy), ("csv", csv), ("compressed", compressed)]);
}
