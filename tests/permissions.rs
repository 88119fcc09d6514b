//! Other users: who may read the log, and how a file is read by someone who may not write it.
#![cfg(target_os = "linux")]

mod common;

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use common::*;
use rustix::fs::{XattrFlags, getxattr, removexattr, setxattr};
use shellarray::Reader;

const ACCESS: &str = "system.posix_acl_access";

/// `user::rw, user:USER:r, group::-, mask::r, other::-`, as Linux stores it.
fn list_for(user: u32) -> Vec<u8> {
    let entries: [(u16, u16, u32); 5] = [(1, 6, !0), (2, 4, user), (4, 0, !0), (16, 4, !0), (32, 0, !0)];
    let encode = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    [2u32.to_le_bytes().to_vec(), entries.map(encode).concat()].concat()
}

fn access(path: &Path) -> (u32, Option<Vec<u8>>) {
    let mut list = [0; 256];
    (path.metadata().unwrap().mode(), getxattr(path, ACCESS, &mut list[..]).ok().map(|len| list[..len].to_vec()))
}

#[test]
fn the_log_and_a_copy_have_their_files_access_list_and_not_their_folders() {
    let (dir, path) = scratch_on_disk();
    let mut a = steps::open(&path);
    setxattr(dir.path(), "system.posix_acl_default", &list_for(4002), XattrFlags::empty()).unwrap();
    fs::set_permissions(&path, PermissionsExt::from_mode(0o640)).unwrap();
    for (step, user) in (1..).zip([None, Some(4001), Some(4003), None]) {
        match user {
            Some(user) => setxattr(&path, ACCESS, &list_for(user), XattrFlags::empty()).unwrap(),
            None => removexattr(&path, ACCESS).unwrap_or(()),
        }
        steps::commit(&mut a, step);
        assert_eq!(access(&log_of(&path)), (0o100_640, user.map(list_for)), "step {step}");
        let copy = dir.path().join(step.to_string());
        Reader::<u32, 2>::open(&path).unwrap().snapshot().unwrap().save_as(&copy).unwrap();
        assert_eq!(access(&copy), (0o100_640, user.map(list_for)), "the copy of step {step}");
    }
}

#[test]
fn a_file_made_read_only_while_open_leaves_its_writer_able_to_open_the_log() {
    let (_dir, path) = scratch();
    let mut a = steps::open(&path);
    fs::set_permissions(&path, PermissionsExt::from_mode(0o440)).unwrap();
    (1..3).for_each(|step| steps::commit(&mut a, step));
    assert_eq!(access(&log_of(&path)).0, 0o100_640);
}

#[test]
#[ignore = "becoming another user needs root"]
fn a_user_who_may_not_write_the_file_still_reads_ahead() {
    const BYTES: usize = 32 << 20;
    let (_dir, path) = scratch_on_disk();
    shellarray::ShellArray::<u8, 1>::create(&path, [BYTES]).unwrap().fill([0..BYTES], 1).unwrap();
    let (snapshot, file) = (Reader::<u8, 1>::open(&path).unwrap().snapshot().unwrap(), File::open(&path).unwrap());
    let major_faults = || {
        let status = fs::read_to_string("/proc/thread-self/stat").unwrap();
        status.rsplit(") ").next().unwrap().split(' ').nth(9).unwrap().parse::<usize>().unwrap()
    };
    let scan_as_nobody = || {
        rustix::thread::set_thread_uid(rustix::process::Uid::from_raw(65534)).unwrap();
        // Verifying lets go of the mapped pages, so that they can be evicted.
        snapshot.verify().unwrap();
        rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
        let before = major_faults();
        assert!(snapshot.storage_iter().all(|&cell| cell == 1));
        major_faults() - before
    };
    let faults = std::thread::scope(|scope| scope.spawn(scan_as_nobody).join().unwrap());
    assert!(faults < BYTES / 4096 / 4, "{faults} blocks were read one at a time");
}
