//! What only groups do. The model, kill, damage and fuzz tests have groups too.

mod common;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use common::*;
use shellarray::{
    AnyArray, AnySnapshot, Edge, Error, FileKind, GridReader, Group, GroupReader, GroupSnapshot, Reader, ShellArray,
    ShellGrid,
};

fn snapshot(path: &Path) -> GroupSnapshot {
    GroupReader::open(path).unwrap().snapshot().unwrap()
}

#[test]
fn a_refusal_says_what_is_there_and_what_to_call() {
    let (dir, path) = scratch();
    let mut g = Group::create(&path).unwrap();
    refused(g.array::<f32, 3>("maps"), "has no member \"maps\": it has none");
    g.create_array::<f32, 3>("maps", [0, 70, 90]).unwrap();
    g.create_grid::<u8, 2>("marks\x1b").unwrap();
    g.create_scalar("level", 2.5f64, None).unwrap();
    let missing = refused(g.grid_mut::<u8, 2>("mark"), r#"it has "level", "maps", "marks\u{1b}""#);
    assert!(matches!(missing, Error::NoSuchMember { .. }));
    refused(g.array::<f64, 2>("maps"), "as f64 with 2 axes: it holds f32 with 3 axes");
    refused(g.grid_mut::<f32, 3>("maps"), "as a ShellGrid of f32 with 3 axes: it holds a ShellArray of");
    refused(g.array::<f64, 1>("level"), "it holds a scalar of f64 with no axis");
    refused(g.scalar::<f32>("level"), "as f32 with no axis: it holds f64 with no axis");
    refused(g.member_mut("level").unwrap().resize(&[2]), "it has no axis");
    refused(g.create_grid::<u8, 2>("maps"), "it has one named \"maps\"");
    refused(g.rename("level", "maps"), "it has one named \"maps\"");
    refused(g.remove("nothing"), "has no member");
    g.close().unwrap();

    let advice = "it holds a group, which Group::open and GroupReader::open take; its members are \"level\", ";
    refused(ShellArray::<f32, 3>::open(&path), advice);
    refused(GridReader::<u8, 2>::open(&path), advice);
    refused(AnyArray::open(&path), advice);
    refused(AnySnapshot::open(&path), advice);
    let (array, grid) = (dir.path().join("array"), dir.path().join("grid"));
    drop((ShellArray::<u8, 1>::create(&array, [1]).unwrap(), ShellGrid::<u8, 2>::create(&grid).unwrap()));
    refused(Group::open(&array), "as a group: it holds a ShellArray of u8 with 1 axis, which ShellArray::open and");
    refused(GroupReader::open(&grid), "ShellGrid::open and GridReader::open");
}

#[test]
fn limits_are_refused_and_change_nothing() {
    let mut g = Group::temporary().unwrap();
    refused(g.create_grid::<u8, 1>(""), "1 to 1024 bytes");
    refused(g.create_grid::<u8, 1>(&"é".repeat(513)), "1 to 1024 bytes, not 1026");
    assert!(refused(g.info(&"é".repeat(1 << 20)), "has no member").to_string().len() < 1200);
    refused(g.create_array::<f64, 2>("huge", [1 << 30; 2]), "too large");
    refused(g.set_attribute("long", "x".repeat(16 << 20)), "16 MiB");
    assert!(g.is_empty() && g.attributes().next().is_none());
    for name in ["../x", "a/b", "\0", " ", &"é".repeat(512)] {
        g.create_array::<u8, 1>(name, [0]).unwrap();
    }
    // No member stays open, so that this takes few mappings.
    let (_dir, path) = scratch();
    Group::create(&path).unwrap();
    for batch in 0..10 {
        let mut g = Group::open(&path).unwrap();
        (0..10_000).for_each(|n| drop(g.create_array::<u8, 1>(&format!("{batch}/{n}"), [0]).map(drop)));
    }
    let mut g = Group::open(&path).unwrap();
    refused(g.create_grid::<u8, 1>("one more"), "at most 100000 members");
    refused(g.info("x"), "and 99900 more");
}

#[test]
fn members_hold_strings_scalars_named_axes_and_typed_attributes() {
    let (_dir, path) = scratch();
    let mut g = Group::create(&path).unwrap();
    let strings = ShellArray::<[u8; 4], 1>::builder().dtype("S4".parse().unwrap());
    let mut stations = strings.create_in(&mut g, "station", [0]).unwrap();
    stations.append(0, &[*b"KSEA"]).and_then(|()| stations.set_axis_names(&["station"])).unwrap();
    let mut start = g.create_scalar("start", 86_400i64, Some("M8[s]".parse().unwrap())).unwrap();
    start.set_typed_attribute("range", [f64::NAN, f64::INFINITY]).unwrap();
    refused(start.set_axis_names(&["t"]), "0 axes");
    g.set_typed_attribute("version", 3).unwrap();
    g.close().unwrap();

    let s = snapshot(&path);
    let (station, start) = (s.info("station").unwrap(), s.member("start").unwrap());
    assert_eq!((station.dtype().to_string(), station.shape()), ("S4".to_owned(), Some(vec![1])));
    assert_eq!((station.axis_names(), station.kind()), (&["station".to_owned()][..], FileKind::Array));
    assert_eq!((s.info("start").unwrap().shape(), start.ndim(), start.bounds()), (Some(vec![]), 0, vec![]));
    assert_eq!((start.get(&[]).unwrap(), s.scalar::<i64>("start").unwrap()), (86_400i64.to_le_bytes().into(), 86_400));
    assert_eq!((start.attribute("range"), s.typed_attribute("version")), (Some("[NaN,Infinity]"), Some(&3.into())));
}

#[test]
fn removing_gives_back_the_disk_and_the_place_once_no_snapshot_needs_them() {
    let (_dir, path) = scratch_on_disk();
    let mut g = Group::create(&path).unwrap();
    let add = |g: &mut Group, name: &str, value: u8| {
        g.create_array(name, [4 << 20]).unwrap().fill([0..4 << 20], value).unwrap()
    };
    add(&mut g, "0", 1);
    g.create_scalar("last", 1u8, None).map(drop).and_then(|()| g.commit()).unwrap();
    let old = snapshot(&path);
    g.transaction(|g| g.remove("0")).unwrap();
    add(&mut g, "1", 2);
    g.commit().unwrap();
    assert!(old.array::<u8, 1>("0").unwrap().storage_iter().all(|&cell| cell == 1));
    drop(old);
    for round in 2..12 {
        g.transaction(|g| g.remove(&(round - 1).to_string())).unwrap();
        assert!(disk_use(&path) < 1 << 20, "round {round}");
        add(&mut g, &round.to_string(), round);
        g.commit().unwrap();
    }
    assert!(file_len(&path) < 9 << 20);
    add(&mut g, "dropped", 9);
    g.set_write_budget(0);
    g.remove("dropped").and_then(|()| g.close()).unwrap();
    assert!(disk_use(&path) < 5 << 20);
}

#[test]
fn a_member_that_is_never_committed_leaves_its_place_to_the_next() {
    let (_dir, path) = scratch();
    let mut g = Group::create(&path).unwrap();
    for round in 0..20u8 {
        g.create_array::<u8, 1>("scratch", [1 << 29]).unwrap().resize([1 << 30]).unwrap();
        g.remove("scratch").and_then(|()| g.create_scalar(&round.to_string(), round, None).map(drop)).unwrap();
        g.commit().unwrap();
    }
    assert!(file_len(&path) < 2 << 30);
}

#[test]
fn one_member_reads_alike_as_types_of_different_alignment() {
    let mut g = Group::temporary().unwrap();
    g.create_array::<[u32; 2], 1>("pairs", [9]).unwrap().write([7..9], &[[1, 2], [3, 4]]).unwrap();
    g.commit().unwrap();
    assert_eq!(g.array::<[u32; 2], 1>("pairs").unwrap()[[7]], [1, 2]);
    assert_eq!(g.array::<[u8; 8], 1>("pairs").unwrap()[[8]], [3, 0, 0, 0, 4, 0, 0, 0]);
}

#[test]
fn a_step_reads_other_layers_of_any_tile_with_what_they_have_pending() {
    let mut g = Group::temporary().unwrap();
    let value = |[i, j]: [usize; 2]| (i * 100 + j) as u32;
    for (name, tile) in
        [("wide", [8, 64]), ("same", [16, 16]), ("large", [64, 64]), ("unit", [1, 1]), ("sum", [16, 16])]
    {
        let mut layer = ShellArray::<u32, 2>::builder().tile(tile).create_in(&mut g, name, [0, 0]).unwrap();
        (0..50).for_each(|_| layer.push_shell(value).unwrap());
    }
    g.create_grid::<u8, 2>("source").unwrap().set([49, 3], 7).unwrap();
    g.create_array::<u32, 2>("small", [49, 50]).unwrap();

    let (mut sum, others) = g.split_array::<u32, 2>("sum").unwrap();
    let layers = ["wide", "same", "large", "unit"].map(|name| others.array::<u32, 2>(name).unwrap());
    let (source, small) = (others.grid::<u8, 2>("source").unwrap(), others.array::<u32, 2>("small").unwrap());
    refused(others.array::<u32, 2>("sum"), "is being changed");
    let stepped = sum.step(0, Edge::Fill, |_, next| {
        let (layers, source) = (layers.map(|layer| layer.under(next)), source.under(next));
        for ([i, _], row) in next.rows_mut() {
            for (j, cell) in row.iter_mut().enumerate() {
                *cell += layers.iter().map(|layer| layer.row([i, 0])[j]).sum::<u32>() + u32::from(source[[i, j]]);
            }
        }
    });
    stepped.unwrap();
    assert!(sum.indexed_iter().all(|(at, &cell)| cell == 5 * value(at) + if at == [49, 3] { 7 } else { 0 }));
    assert!(catch_unwind(AssertUnwindSafe(|| sum.par_update(|tile| drop(small.under(&tile))))).is_err());
    assert!(matches!(g.commit(), Err(Error::NeedsRollback { .. })), "half a step is never committed");
    g.rollback().unwrap();
    assert!(g.is_empty());
}

#[test]
fn a_damaged_member_is_named_and_keeps_no_other_from_opening() {
    let (_dir, path) = scratch();
    let mut g = Group::create(&path).unwrap();
    let offsets = ["a", "b", "c"].map(|name| {
        let mut member = g.create_array::<u8, 1>(name, [9]).unwrap();
        member.fill([0..9], 1).map(|()| member.file_offset([0]).unwrap()).unwrap()
    });
    g.close().unwrap();
    flip(&path, offsets[0] - 4000);
    flip(&path, offsets[1]);
    let s = snapshot(&path);
    assert_eq!((s.info("a").unwrap().shape(), s.array::<u8, 1>("c").unwrap()[[8]]), (Some(vec![9]), 1));
    refused(s.array::<u8, 1>("a"), "in \"a\", the directory");
    refused(s.verify(), "in \"a\", the directory");
    refused(s.verify(), "cells in [0..9] of \"b\"");
    refused(s.save_as(path.with_extension("copy")), "damaged");
    assert_eq!(names_in(path.parent().unwrap()), ["a.shell"]);
    drop(s);
    let mut g = Group::open(&path).unwrap();
    g.remove("a").and_then(|()| g.remove("b")).and_then(|()| g.close()).unwrap();
    snapshot(&path).verify().unwrap();
}

#[test]
fn a_change_that_fails_in_one_member_leaves_what_the_others_have_pending() {
    let (_dir, path) = scratch();
    let mut g = Group::create(&path).unwrap();
    let mut a = ShellArray::<u8, 1>::builder().tile([4096]).create_in(&mut g, "a", [3 * 4096]).unwrap();
    let offset = a.fill([0..3 * 4096], 1).map(|()| a.file_offset([9000]).unwrap()).unwrap();
    g.close().unwrap();
    flip(&path, offset);
    let mut g = Group::open(&path).unwrap();
    g.set_write_budget(0);
    g.create_array::<u8, 1>("b", [1 << 17]).unwrap().fill([0..1 << 17], 2).unwrap();
    refused(g.array_mut::<u8, 1>("a").unwrap().fill([0..9000], 3), "checksum");
    g.close().unwrap();
    let s = snapshot(&path);
    assert!(s.array::<u8, 1>("a").unwrap()[[0]] == 1 && s.array::<u8, 1>("b").unwrap().iter().all(|&cell| cell == 2));
}

#[test]
fn members_grown_in_turn_never_move_and_leave_few_gaps() {
    let (_dir, path) = scratch();
    let (mut g, mut offsets) = (Group::create(&path).unwrap(), Vec::new());
    let names = ["a", "b", "c"];
    names
        .iter()
        .for_each(|name| drop(ShellArray::<u32, 2>::builder().tile([1, 1024]).create_in(&mut g, name, [0, 1024])));
    for (row, name) in (0..1500).flat_map(|row| names.map(|name| (row, name))) {
        let mut member = g.array_mut::<u32, 2>(name).unwrap();
        member.append(0, &[row as u32; 1024]).unwrap();
        offsets.push((name, row, member.file_offset([row, 0])));
    }
    g.close().unwrap();
    let s = snapshot(&path);
    for (name, row, offset) in offsets {
        let member = s.array::<u32, 2>(name).unwrap();
        assert_eq!((member[[row, 1023]], member.file_offset([row, 0])), (row as u32, offset));
    }
    assert!(file_len(&path) < 4500 * 4096 * 5 / 4);
}

#[test]
fn copies_beside_a_busy_writer_have_every_member_at_one_step() {
    let (dir, path) = scratch();
    let mut g = group_steps::open(&path);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (1..150).for_each(|step| group_steps::commit(&mut g, step)));
        for copy in (0..).map(|n| dir.path().join(n.to_string())) {
            let (is_last, s) = (writer.is_finished(), snapshot(&path));
            s.save_as(&copy).unwrap();
            assert!(group_steps::read(&copy).unwrap() == group_steps::check(&s) && !log_of(&copy).exists());
            if is_last {
                break;
            }
        }
    });
    let (s, lone) = (snapshot(&path), dir.path().join("lone"));
    s.member("field").unwrap().save_as(&lone).unwrap();
    assert_eq!(steps::check(&Reader::open(&lone).unwrap().snapshot().unwrap()), 149);
    refused(s.member("step").unwrap().save_as(dir.path().join("scalar")), "no axis");
}

#[test]
fn a_member_or_a_token_keeps_its_commit_through_folds() {
    let (_dir, path) = scratch();
    let mut g = group_steps::open(&path);
    group_steps::commit(&mut g, 1);
    let member = snapshot(&path).member("only at 1").unwrap();
    for step in 2..40 {
        group_steps::commit(&mut g, step);
        g.create_array::<u8, 1>("ballast", [2 << 20]).map(drop).and_then(|()| g.commit()).unwrap();
        g.transaction(|g| g.remove("ballast")).unwrap();
    }
    assert_eq!(member.get(&[599]).unwrap(), 1u64.to_le_bytes());
    assert_eq!(group_steps::check(&GroupReader::open(&path).unwrap().snapshot_at(member.token()).unwrap()), 1);
    assert!(g.log_bytes() < 1 << 20);
}

#[test]
fn groups_can_cross_threads() {
    fn shared<T: Send + Sync>() {}
    shared::<(Group, GroupReader, GroupSnapshot, shellarray::Others<'_>, shellarray::ArrayMut<'_, u8, 1>)>();
    let (_dir, path) = scratch();
    group_steps::commit(&mut group_steps::open(&path), 4);
    let s = snapshot(&path);
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| assert_eq!(group_steps::check(&s), 4)))));
}
