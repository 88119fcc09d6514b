//! A file in the lower layer of an overlay, as in a container image. `.ci/as-root` runs this as root.

mod common;

use std::path::{Path, PathBuf};
use std::process::Command;

use common::*;
use shellarray::{Reader, ShellArray};

struct Overlay(PathBuf);

impl Overlay {
    /// Lays an empty layer over the folder `lower` in `dir`.
    fn mount(dir: &Path) -> Self {
        ["upper", "work", "merged"].iter().for_each(|name| std::fs::create_dir(dir.join(name)).unwrap());
        let arguments = ["-t", "overlay", "overlay", "-o", "lowerdir=lower,upperdir=upper,workdir=work", "merged"];
        assert!(Command::new("mount").args(arguments).current_dir(dir).status().unwrap().success());
        Self(dir.join("merged"))
    }
}

impl Drop for Overlay {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(&self.0).status();
    }
}

#[test]
#[ignore = "mounting needs root"]
fn a_reader_sees_the_cells_of_a_file_that_was_copied_up() {
    const CELLS: usize = 100_000;
    for with_log in [false, true] {
        let (dir, _) = scratch();
        let lower = dir.path().join("lower/a.shell");
        std::fs::create_dir(dir.path().join("lower")).unwrap();
        let mut a = ShellArray::<u32, 1>::create(&lower, [CELLS]).unwrap();
        let snapshot = with_log.then(|| Reader::<u32, 1>::open(&lower).unwrap().snapshot().unwrap());
        a.transaction(|a| a.fill([0..CELLS], 9)).and_then(|()| a.fill([0..CELLS], 1)).and_then(|()| a.close()).unwrap();
        drop(snapshot);

        let overlay = Overlay::mount(dir.path());
        let path = overlay.0.join("a.shell");
        let reader = Reader::<u32, 1>::open(&path).unwrap();
        // This writer makes no commit, but folds the log if there is one.
        ShellArray::<u32, 1>::open(&path).unwrap().close().unwrap();
        assert!(reader.snapshot().unwrap().iter().all(|&cell| cell == 1));

        let mut a = ShellArray::<u32, 1>::open(&path).unwrap();
        a.resize([3 * CELLS / 2]).and_then(|()| a.fill([0..3 * CELLS / 2], 2)).and_then(|()| a.close()).unwrap();
        let snapshot = reader.snapshot().unwrap();
        assert_eq!(snapshot[[0]], 2);
        assert!(snapshot.iter().all(|&cell| cell == 2) && snapshot.verify().is_ok());
    }
}
