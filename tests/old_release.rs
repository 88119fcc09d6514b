//! This version beside version 0.1.0, on one file. `.ci/old-release` builds this same program against
//! that version, and names it in `SHELLARRAY_OLD`; there it only serves commands.

mod common;

use std::fs;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use common::*;
use shellarray::{Error, Reader, ShellArray, Snapshot};

fn pin(path: &Path) -> Result<Snapshot<u32, 2>, Error> {
    Reader::open(path)?.snapshot()
}

/// Answers each line of standard input with a step's number, or an error.
fn serve(path: &Path) {
    let (mut writer, mut snapshot, mut reader) = (None, None, None);
    for line in std::io::stdin().lines().map(Result::unwrap) {
        let mut run = || match &*line {
            "open" => {
                Ok(steps::check(writer.insert(ShellArray::<u32, 2>::builder().write_budget(8 * 4096).open(path)?)))
            }
            "create" => Ok(steps::check(writer.insert(steps::open(path)))),
            "close" => writer.take().unwrap().close().map(|()| 0),
            "spill" => writer
                .as_mut()
                .map(|a| a.resize([400, 400]).and_then(|()| a.fill([0..400, 0..400], 1)))
                .unwrap()
                .map(|()| 0),
            "pin" => {
                let reader = if let Some(reader) = &reader { reader } else { &*reader.insert(Reader::open(path)?) };
                Ok(steps::check(snapshot.insert(reader.snapshot()?)))
            }
            "check" => Ok(steps::check(snapshot.as_ref().unwrap())),
            "unpin" => Ok(steps::check(&snapshot.take().unwrap())),
            step => steps::try_commit(writer.as_mut().unwrap(), step.parse().unwrap()).map(|()| step.parse().unwrap()),
        };
        println!("answer {}", run().map_or_else(|error: Error| error.to_string(), |step: u64| step.to_string()));
    }
}

/// A process of the old version. Dropping it kills it.
struct Old(Child, Lines<BufReader<ChildStdout>>);

impl Old {
    fn start(path: &Path) -> Self {
        let mut command = Command::new(std::env::var_os("SHELLARRAY_OLD").expect("run .ci/old-release"));
        command.args(["--exact", "its_files_open_and_go_on_changing", "--ignored", "--nocapture", "--quiet"]);
        let mut child =
            command.env("SHELLARRAY_CHILD", path).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    fn ask(&mut self, command: &str) -> String {
        writeln!(self.0.stdin.as_ref().unwrap(), "{command}").unwrap();
        self.1.find_map(|line| Some(line.unwrap().strip_prefix("answer ")?.to_owned())).expect("it answers")
    }

    /// Gives the step in the last answer.
    #[track_caller]
    fn run(&mut self, commands: &str) -> u64 {
        let step = |answer: String| answer.parse().unwrap_or_else(|_| panic!("{answer}"));
        commands.split(' ').map(|command| step(self.ask(command))).fold(0, |_, last| last)
    }
}

impl Drop for Old {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
#[ignore = "needs a build of version 0.1.0"]
fn its_files_open_and_go_on_changing() {
    if let Some(path) = child_job() {
        return serve(&path);
    }
    for ending in ["7 close", "7", "7 spill", "pin 6 7 close", "pin 6 7", "pin 6 7 spill"] {
        let (dir, path) = scratch();
        Old::start(&path).run(&format!("create 1 2 3 {ending}"));
        let files = || [&path, &log_of(&path)].map(|file| fs::read(file).ok());
        let before = files();
        assert_eq!(steps::read(&path).unwrap(), 7, "{ending}");
        assert!(files() == before, "reading changes no byte");
        let mut a = steps::open(&path);
        assert_eq!(steps::check(&a), 7);
        (8..12).for_each(|step| steps::commit(&mut a, step));
        a.close().unwrap();
        assert_eq!((Old::start(&path).run("open 12 close pin"), steps::read(&path).unwrap()), (12, 12));
        assert_eq!(names_in(dir.path()), ["a.shell"]);
    }
}

#[test]
#[ignore = "needs a build of version 0.1.0"]
fn its_snapshot_outlasts_a_new_writer() {
    for start in ["create 1 close pin", "create 2 pin 1 pin close"] {
        let (dir, path) = scratch();
        let mut old = Old::start(&path);
        old.run(start);
        // Far more than a fold would wait for, by several writers.
        for first in [2, 202, 402] {
            let mut a = steps::open(&path);
            (first..first + 200).for_each(|step| steps::commit(&mut a, step));
            assert_eq!((old.run("check"), steps::read(&path).unwrap()), (1, first + 199));
        }
        assert_eq!((old.run("unpin"), steps::check(&steps::open(&path))), (1, 601));
        assert_eq!((old.run("pin"), names_in(dir.path()).len()), (601, 1), "its reader catches up");
    }
}

#[test]
#[ignore = "needs a build of version 0.1.0"]
fn its_writer_never_spoils_a_new_snapshot() {
    let (_dir, path) = scratch();
    let mut old = Old::start(&path);
    old.run("create 1 close");
    let (reader, snapshot) = (Reader::<u32, 2>::open(&path).unwrap(), pin(&path).unwrap());
    assert!(old.ask("open").contains("locked"));
    drop(snapshot);

    old.run("open 2");
    let first = reader.snapshot().unwrap();
    old.run("3 4 5");
    let second = reader.snapshot().unwrap();
    old.run("6 7 spill");
    drop(old);
    (8..300).for_each(|step| steps::commit(&mut steps::open(&path), step));
    assert_eq!([&first, &second, &reader.snapshot().unwrap()].map(|snapshot| steps::check(snapshot)), [2, 5, 299]);
}

#[test]
#[ignore = "needs a build of version 0.1.0"]
fn it_refuses_a_live_log_and_changes_nothing() {
    let (_dir, path) = scratch();
    let (mut a, mut old) = (steps::open(&path), Old::start(&path));
    assert!(old.ask("open").contains("locked"));
    let snapshot = pin(&path).unwrap();
    steps::commit(&mut a, 1);
    a.close().unwrap();
    drop(snapshot);
    let files = || [&path, &log_of(&path)].map(|file| fs::read(file).unwrap());
    let before = files();
    for command in ["pin", "open"] {
        assert!(old.ask(command).contains("needs a newer release of shellarray: it requires features 0x1"));
    }
    assert!(files() == before);
    drop(steps::open(&path));
    assert_eq!(old.run("pin"), 1);
    // This program must also build against the old version, so the command makes the file with labels.
    let mut create = Command::new(std::env::current_exe().unwrap().parent().unwrap().with_file_name("shellarray"));
    assert!(
        create
            .arg("create")
            .arg(&path)
            .args(["--dtype", "U1", "--shape", "1,1", "--force"])
            .status()
            .unwrap()
            .success()
    );
    assert!(old.ask("open").contains("it requires features 0x2"));
}
