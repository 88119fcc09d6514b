//! The `shellarray` command, run as a user runs it.

mod common;

use std::fs;
use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use common::*;
use shellarray::{ShellArray, ShellGrid};

fn command(dir: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_shellarray"));
    command.current_dir(dir).args(line.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// What a command printed, on both streams, before it ended with this status.
#[track_caller]
fn run(dir: &Path, status: i32, line: &str) -> String {
    let output = command(dir, line).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(status), "{line}: {text}");
    text
}

fn pixels(png: &Path) -> (u32, u32, Vec<[u8; 3]>) {
    let mut reader = png::Decoder::new(std::io::Cursor::new(fs::read(png).unwrap())).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut bytes).unwrap();
    (frame.height, frame.width, bytes.as_chunks().0.to_vec())
}

#[test]
fn every_verb_works_on_an_array() {
    let (dir, _) = scratch();
    let ok = |line| run(dir.path(), 0, line);
    fs::write(dir.path().join("rows"), npy("'<i4'", false, "(1, 3)", bytemuck::cast_slice(&[1, 2, 3]))).unwrap();
    ok("create a --dtype int32 --shape 0,3 --tile 2,2 --fill -1");
    ok("append a rows --axis 0");
    ok("write a rows --at 2,1");
    assert_eq!(ok("export a - --format csv"), "1,2,3,-1\n-1,-1,-1,-1\n-1,1,2,3\n");
    ok("resize a 3,3");
    assert_eq!(ok("export a - --format tsv --region 2,1:"), "1\t2\n");
    assert_eq!(ok("get a 0,2"), "3\n");
    ok("export a out.npy");
    let piped = command(dir.path(), "import - b").stdin(fs::File::open(dir.path().join("out.npy")).unwrap()).status();
    assert!(piped.unwrap().success());
    let info: serde_json::Value = serde_json::from_str(&ok("info b --json")).unwrap();
    assert_eq!((&info["dtype"], &info["shape"]), (&"i32".into(), &[3, 3].into()));
    assert_eq!(
        (&info["file_bytes"], &info["disk_bytes"]),
        (&file_len(&dir.path().join("b")).into(), &disk_use(&dir.path().join("b")).into())
    );
    assert!(ok("info a").contains("shape   3 x 3\ntile    2 x 2\nfill    -1\ndata    36 B"));
    assert_eq!(ok("verify a"), "a: ok\n");
    assert_eq!(names_in(dir.path()), ["a", "b", "out.npy", "rows"]);
}

#[test]
fn failures_have_a_status_and_a_cause_and_change_nothing() {
    let (dir, _) = scratch();
    run(dir.path(), 0, "create a --shape 2,2");
    fs::write(dir.path().join("taken.npy"), "1\n").unwrap();
    let before = fs::read(dir.path().join("a")).unwrap();
    for (status, line, words) in [
        (2, "create b --shape 2x2", "commas"),
        (2, "create b --shape 2 --dtype f65", "not a cell type"),
        (2, "export a x.npy --region 1:2:3", "START:END"),
        (2, "frobnicate", "Usage"),
        (1, "create a --shape 1", "--force"),
        (1, "create b --shape 9999999999,9999999999", "too large"),
        (1, "create b --shape 2 --dtype u8 --fill 256", "does not fit in u8"),
        (1, "export a taken.npy", "--force"),
        (1, "show a taken.npy", "--force"),
        (1, "show a a --force", "would replace"),
        (1, "export a x.txt", "cannot tell the format"),
        (1, "export a x.npy --region 0:3,:", "out of bounds"),
        (1, "export a - --format zarr", "folder"),
        (1, "get a 2,0", "out of bounds for shape [2, 2]"),
        (1, "get a -1,0", "out of bounds"),
        (1, "get a 1", "one entry for each axis"),
        (1, "resize a 5", "number of axes"),
        (1, "append a taken.npy", "append shape [1, 1] to shape [2, 2]"),
        (1, "write a taken.npy --at -1,0", "out of bounds"),
        (1, "write a taken.npy --at 9223372036854775807,0", "too far"),
        (1, "info taken.npy", "not a shellarray file"),
        (1, "verify gone", "No such file"),
    ] {
        let text = run(dir.path(), status, line);
        assert!(text.contains(words), "{line}: {text}");
    }
    assert_eq!(names_in(dir.path()), ["a", "taken.npy"]);
    assert!(fs::read(dir.path().join("a")).unwrap() == before);
    run(dir.path(), 0, "export a taken.npy --force");
}

#[test]
fn reading_verbs_see_a_live_grid_at_its_last_commit() {
    let (dir, path) = scratch();
    let ok = |line| run(dir.path(), 0, line);
    let mut g = ShellGrid::<u8, 2>::create(&path).unwrap();
    g.write([-5..-4, 7..9], &[1, 2]).unwrap();
    g.commit().unwrap();
    g.set([-5, 8], 3).unwrap();
    assert_eq!(ok("get a.shell -5,8"), "2\n");
    assert!(ok("info a.shell").contains("shape   1 x 2\norigin  -5,7\n"));
    assert_eq!(ok("export a.shell - --format csv"), "1,2\norigin -5,7\n");
    assert_eq!(ok("export a.shell - --format csv --region -6:,:8"), "0\n1\norigin -6,7\n");
    ok("verify a.shell");
    assert!(run(dir.path(), 1, "attr a.shell k v").contains("locked by another writer"));
}

#[test]
fn stored_text_is_never_printed_as_control_codes() {
    let (dir, _) = scratch();
    let ok = |line| run(dir.path(), 0, line);
    ok("create a --shape 1");
    ok("attr a k\x1b[2J \u{9b}1m\u{202e}\x7f");
    for line in ["attr a", "attr a k\x1b[2J", "info a", "info a --json"] {
        let text = ok(line);
        assert!(text.contains("1m") && text.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\n')), "{text:?}");
    }
    ok("attr a k\x1b[2J --remove");
    assert_eq!(ok("attr a"), "");
}

#[test]
fn a_closed_pipe_is_a_quiet_end() {
    let (dir, _) = scratch();
    run(dir.path(), 0, "create a --shape 100000,1000");
    for format in ["npy", "csv"] {
        let mut child = command(dir.path(), &format!("export a - --format {format}")).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn a_signal_removes_the_partial_export() {
    let (dir, _) = scratch();
    run(dir.path(), 0, "create a --shape 1000000,1000");
    let mut child = command(dir.path(), "export a out.csv").spawn().unwrap();
    while names_in(dir.path()).len() < 2 {
        assert_eq!(child.try_wait().unwrap(), None);
    }
    rustix::process::kill_process(rustix::process::Pid::from_child(&child), rustix::process::Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(15));
    assert_eq!(names_in(dir.path()), ["a"]);
}

#[test]
fn a_picture_shows_low_high_and_missing_values_and_what_is_stored() {
    let (dir, path) = scratch();
    let mut a =
        ShellArray::<f32, 3>::builder().fill(f32::NAN).tile([1, 1024, 1024]).create(&path, [3, 3000, 2048]).unwrap();
    a.fill([1..2, 0..1024, 0..1024], -5.0).unwrap();
    a.fill([1..2, 0..1024, 1024..2048], 5.0).unwrap();
    a.close().unwrap();
    assert!(run(dir.path(), 0, "show a.shell a.png --region 1,:,:").contains("purple is -5.0 and yellow is 5.0"));
    let (height, width, all) = pixels(&dir.path().join("a.png"));
    assert_eq!((height, width), (1000, 683));
    assert_eq!([all[0], all[682], all[all.len() - 1]], [[68, 1, 84], [253, 231, 37], [200; 3]]);
    run(dir.path(), 0, "show a.shell b.png --region 1,:,: --layout");
    let (_, width, all) = pixels(&dir.path().join("b.png"));
    let is_pale = |row: usize| all[row * width as usize + 2].iter().all(|&channel| channel > 200);
    assert_eq!((is_pale(2), is_pale(66)), (false, true));
}

#[test]
fn copy_works_beside_a_writer_and_replaces_only_when_told() {
    let (dir, path) = scratch();
    let mut a = steps::open(&path);
    steps::commit(&mut a, 1);
    assert_eq!(run(dir.path(), 0, "copy a.shell b"), "");
    steps::commit(&mut a, 2);
    assert!(run(dir.path(), 1, "copy a.shell b").contains("give --force"));
    assert!(run(dir.path(), 1, "copy b a.shell --force").contains("locked"));
    assert!(run(dir.path(), 1, "copy a.shell -").contains("give a path"));
    assert_eq!(steps::read(&dir.path().join("b")).unwrap(), 1);
    run(dir.path(), 0, "copy a.shell b --force");
    assert_eq!(steps::read(&dir.path().join("b")).unwrap(), 2);
    assert_eq!(names_in(dir.path()), ["a.shell", "a.shell.wal", "b"]);
}

#[test]
fn strings_names_and_typed_attributes_are_shown_and_exported_or_refused() {
    let (dir, path) = scratch();
    let (ok, fails) = (|line| run(dir.path(), 0, line), |line| run(dir.path(), 1, line));
    for (create, cell, descr) in [
        ("create s --dtype U3 --shape 1 --fill é\u{1b} -f", "é\\u{1b}\n", "'<U3'"),
        ("create s --dtype S4 --shape 1 --fill =é -f", "=\\xc3\\xa9\n", "'|S4'"),
    ] {
        ok(create);
        assert_eq!(ok("get s 0"), cell);
        ok("export s s.npy -f");
        assert!(split_npy(&fs::read(dir.path().join("s.npy")).unwrap()).0.contains(descr));
    }
    fs::write(dir.path().join("table"), "1\n").unwrap();
    assert!(fails("create t --dtype U1 --shape 1 --fill ab").contains("too long for U1"));
    assert!(fails("export s s.csv").contains(".npy"));
    assert!(fails("import table t --dtype S4").contains("holds numbers"));

    let mut a = ShellArray::<u8, 2>::create(&path, [1, 1]).unwrap();
    a.set_axis_names(&["y", "x\u{1b}"])
        .and_then(|()| a.set_typed_attribute("range", [1.5, 2.0]))
        .and_then(|()| a.commit())
        .unwrap();
    a.transaction(|a| a.set_attribute("dimension_names", "old,older")).unwrap();
    ok("import a.shell b");
    assert!(ok("info b").contains("axes    y, x\\u{1b}\n") && ok("attr b range") == "[1.5,2.0]\n");
    ok("attr b dimension_names --remove");
    ok("export b b.zarr");
    let [info, zarr] = [ok("info b --json"), fs::read_to_string(dir.path().join("b.zarr/zarr.json")).unwrap()];
    let [info, zarr] = [info, zarr].map(|text| text.parse::<serde_json::Value>().unwrap());
    let (names, attributes) = (serde_json::json!(["y", "x\u{1b}"]), serde_json::json!({"range": [1.5, 2.0]}));
    assert_eq!(
        [&info["axes"], &zarr["dimension_names"], &info["attributes"], &zarr["attributes"]],
        [&names, &names, &attributes, &attributes]
    );
    a.transaction(|a| a.set_typed_attribute("n", [(1i128 << 70) + 1])).unwrap();
    assert!(ok("info a.shell --json").contains(r#""n":"[1180591620717411303425]""#));
    a.set_typed_attribute("most", f64::INFINITY).and_then(|()| a.close()).unwrap();
    ok("export a.shell a.zarr");
    let zarr = fs::read_to_string(dir.path().join("a.zarr/zarr.json")).unwrap();
    assert!(zarr.contains(r#""most": Infinity"#) && zarr.contains("[1180591620717411303425]"), "{zarr}");
}

#[test]
fn every_verb_works_on_a_member_and_lists_a_group() {
    let (dir, _) = scratch();
    let (ok, fails) = (|line| run(dir.path(), 0, line), |line| run(dir.path(), 1, line));
    fs::write(dir.path().join("rows"), npy("'<i4'", false, "(1, 3)", bytemuck::cast_slice(&[1, 2, 3]))).unwrap();
    fs::write(dir.path().join("one"), npy("'<f8'", false, "()", &2.5f64.to_le_bytes())).unwrap();
    fails("import missing g --member a");
    ok("create g --member a --dtype int32 --shape 0,3");
    ok("import rows g --member 雨\x1b[2J");
    ok("import one g --member level");
    assert!(fails("import rows g --member a").contains("--force"));
    ok("append g rows --member a");
    ok("write g rows --at 1,1 --member a");
    ok("resize g 2,3 --member a");
    ok("attr g units mm --member a");
    ok("attr g title rain");
    assert_eq!(ok("export g - --format csv --member a"), "1,2,3\n0,1,2\n");
    assert_eq!([ok("get g 1,2 -m a"), ok("get g -m level"), ok("attr g")], ["2\n", "2.5\n", "title = rain\n"]);
    assert_eq!([ok("attr g units -m a"), ok("verify g"), ok("verify g -m a")], ["mm\n", "g: ok\n", "g: ok\n"]);
    ok("show g a.png --member a");
    ok("write g one --at 0 -m level");
    ok("export g level.npy --member level");
    assert!(split_npy(&fs::read(dir.path().join("level.npy")).unwrap()).0.contains("'shape': ()"));
    shellarray::Group::open(dir.path().join("g")).unwrap().create_grid::<u8, 2>("marks").unwrap();

    let table = "MEMBER       KIND   DTYPE  SHAPE    DATA  AXES\n\
                 a            array  i32    2 x 3    24 B\n\
                 level        array  f64    no axis  8 B\n\
                 marks        grid   u8     * x *\n\
                 雨\\u{1b}[2J  array  i32    1 x 3    12 B\n";
    assert!(ok("info g").ends_with(table), "{}", ok("info g"));
    let info: serde_json::Value = serde_json::from_str(&ok("info g --json")).unwrap();
    assert_eq!((&info["kind"], &info["attributes"]["title"]), (&"group".into(), &"rain".into()));
    assert_eq!((&info["members"][0]["shape"], &info["members"][2]["ndim"]), (&[2, 3].into(), &2.into()));
    assert!(ok("info g -m level").contains("shape   no axis"));

    for line in ["get g 0,0", "append g rows", "export g x.npy", "resize g 1,1", "show g x.png"] {
        assert!(fails(line).contains("pick a member with --member: \"a\", \"level\""), "{line}");
    }
    assert!(fails("get g 0,0 -m b").contains("has no member \"b\": it has \"a\""));
    for line in [
        "show g x.png -m level",
        "resize g 1 -m level",
        "append g one -m level",
        "write g one --at 1 -m level",
        "copy g x -m level",
    ] {
        assert!(fails(line).contains("no axis"), "{line}");
    }
    ok("copy g h");
    ok("copy g lone --member a");
    ok("import h h --name a --member a --tile 1,1 --force");
    assert_eq!([ok("get h 1,2 -m a"), ok("get lone 1,2"), ok("attr h -m a")], ["2\n", "2\n", "units = mm\n"]);
    assert!(
        fails("get lone 0,0 -m a").contains("is not a group") && fails("import rows lone -m a").contains("as a group")
    );
    assert_eq!(names_in(dir.path()), ["a.png", "g", "h", "level.npy", "lone", "one", "rows"]);
}

#[test]
fn a_grid_takes_far_coordinates_and_refuses_to_draw_or_export_all_between() {
    let (dir, path) = scratch();
    let (ok, fails) = (|line| run(dir.path(), 0, line), |line| run(dir.path(), 1, line));
    ShellGrid::<u8, 2>::create(&path).unwrap().set([-(1 << 62); 2], 1).unwrap();
    fs::write(dir.path().join("cell"), "7\n").unwrap();
    ok("write a.shell cell --at 4611686018427387904,4611686018427387904");
    assert!(fails("write a.shell cell --at 0,4611686018427387905").contains("within ±2^62"));
    assert!(ok("info a.shell").contains("9223372036854775809 x 9223372036854775809"));
    for line in ["export a.shell a.npy", "export a.shell a.npz", "export a.shell - --format csv", "show a.shell a.png"]
    {
        assert!(fails(line).contains("give a smaller --region"), "{line}");
    }
    assert!(fails("export a.shell a.zarr").contains("give a smaller --region"));
    assert!(
        ok("export a.shell - --format csv --region 4611686018427387903:,4611686018427387904").starts_with("0\n7\n")
    );
    ok("show a.shell a.png --region 4611686018427387900:,4611686018427387900:");
    ok("show a.shell b.png --layout --region 4611686018427387000:,4611686018427387000:");
    ok("copy a.shell b");
    ok("import b c --tile 8,8");
    assert_eq!([ok("get c 4611686018427387904,4611686018427387904"), ok("get c 0,0")], ["7\n", "0\n"]);
}

#[test]
fn a_shape_is_timed_in_three_orders_or_refused_first() {
    let (dir, _) = scratch();
    let table = run(dir.path(), 0, "bench --shape 90,70,3 --dtype i16 --tile 1,1,1");
    let row = |name: &str| table.lines().find_map(|line| line.strip_prefix(name)).unwrap().split_whitespace();
    assert!(table.starts_with("90 x 70 x 3 of i16, in tiles of 1 x 1 x 1."), "{table}");
    for name in ["grow every axis, and commit", "a cell", "a row, 1 x 1 x 3", "a column, 90 x 1 x 1"] {
        assert!(row(name).skip(1).map(|ratio| ratio.parse::<f64>().unwrap() >= 0.0).eq([true; 2]), "{table}");
    }
    assert_eq!(row("file length").next(), Some("36.91"));
    assert!(run(dir.path(), 0, "bench --shape 300000,1,1 --tile 1,1,1").contains("too long for a file"));
    assert!(run(dir.path(), 1, "bench --shape 9000000,9000000").contains("is free; give a smaller --shape"));
    assert!(run(dir.path(), 1, "bench --shape 0,3").contains("not 0"));
    assert!(run(dir.path(), 1, "bench --shape 3,3 --tile 3,3").contains("powers of two"));
    assert!(run(dir.path(), 1, "bench --shape 3 --dtype S3").contains("1, 2, 4, 8 or 16 bytes"));
    assert_eq!(names_in(dir.path()), [""; 0]);
}

#[test]
fn data_coming_in_is_summed_up_in_one_line() {
    let (dir, _) = scratch();
    let ok = |line| run(dir.path(), 0, line);
    fs::write(dir.path().join("t"), "# by hand\na\x1b,b\n1,-9999\n2,3\n").unwrap();
    let how = "2 x 2 of f64; delimiter \",\"; names \"a\\u{1b}\", \"b\"; skipped 1 line at the top\n";
    assert_eq!(
        [ok("import t a --fill -9999"), ok("append a t")],
        [format!("imported {how}"), format!("appended {how}")]
    );
    assert_eq!([ok("write a t --at 0,0 --quiet"), ok("import t b -q")], ["", ""]);
    assert!(ok("import t out.npy -q").contains("out.npy is a shellarray file"));
    assert!(ok("show a a.png").contains("purple is 1.0 and yellow is 3.0; grey is -9999.0"));
    assert!(ok("show a b.png --range -9999,0").ends_with("purple is -9999.0 and yellow is 0.0\n"));
}

#[test]
fn a_salvage_lists_its_losses_and_says_so_in_its_status() {
    let (dir, _) = scratch();
    let mut a = ShellArray::<u8, 1>::builder().tile([4096]).create(dir.path().join("a"), [9000]).unwrap();
    a.fill([0..9000], 1).and_then(|()| a.close()).unwrap();
    assert!(run(dir.path(), 0, "copy a b --salvage").starts_with("nothing is lost"));
    flip(&dir.path().join("a"), 3 * 4096 + 72 + 4);
    assert!(run(dir.path(), 1, "info a").contains("shellarray copy --salvage"));
    assert!(run(dir.path(), 1, "copy a b --salvage").contains("--force"));
    assert!(run(dir.path(), 3, "copy a b --salvage --force").starts_with("lost cells 4096:8192\n"));
    assert_eq!(["4095", "4096", "8192"].map(|at| run(dir.path(), 0, &format!("get b {at}"))), ["1\n", "0\n", "1\n"]);
}
