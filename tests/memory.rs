//! Work ten times the write budget stays near the budget. It is alone in its program, because it
//! watches the memory of the whole process.
#![cfg(target_os = "linux")]

mod common;

use shellarray::{Edge, ShellArray};

const BUDGET: usize = 16 << 20;

fn status(key: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with(key)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() << 10
}

/// How far the resident set rises during `work`, mapped pages included.
fn rise(work: impl FnOnce()) -> usize {
    std::fs::write("/proc/self/clear_refs", "5").unwrap();
    let before = status("VmRSS");
    work();
    status("VmHWM").saturating_sub(before)
}

#[test]
fn ten_budgets_are_written_and_stepped_in_about_one() {
    let (_dir, path) = common::scratch();
    let mut a = ShellArray::<f64, 2>::builder().write_budget(BUDGET).threads(2).create(&path, [0, 4096]).unwrap();
    let written = rise(|| {
        (0..10 * BUDGET / (4096 * 8)).for_each(|i| a.append(0, &[i as f64; 4096]).unwrap());
        a.commit().unwrap();
    });
    let stepped = rise(|| {
        a.step_cells(1, Edge::Clamp, |around| around[[-1, 0]] + 0.5).unwrap();
        a.commit().unwrap();
    });
    println!(
        "budgets used: {:.2} to write, {:.2} to step",
        written as f64 / BUDGET as f64,
        stepped as f64 / BUDGET as f64
    );
    assert_eq!(a[[5000, 17]], 4999.5);
    assert!(written < BUDGET * 5 / 4, "{written}");
    // The old state passes through the mapping, and counts until the next spill.
    assert!(stepped < BUDGET * 3, "{stepped}");

    // A run of large commits keeps its buffers, and a small one gives them back.
    for value in [1.0, 2.0] {
        a.transaction(|a| a.fill([0..384, 0..4096], value)).unwrap();
    }
    let kept = status("RssAnon");
    a.transaction(|a| a.set([0, 0], 3.0)).unwrap();
    assert!(status("RssAnon") + BUDGET / 2 < kept, "{kept}");
}
