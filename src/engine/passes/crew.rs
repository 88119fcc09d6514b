//! Threads that stay for many batches of jobs.

use std::panic::{self, AssertUnwindSafe};
use std::thread;

use crossbeam::channel;

/// Runs a batch on at most this many threads, and gives its jobs back in any order.
pub(super) type RunBatch<'a, J> = &'a mut dyn FnMut(usize, Vec<J>) -> Vec<J>;

/// Lets `lead` run batches. A thread is started when a batch first needs it, and stays until `lead` returns,
/// so it keeps its core and its state. A panic in `work` ends the batch, and continues in the caller.
pub(super) fn with_crew<S: Default, J: Send, R>(
    work: impl Fn(&mut S, &mut J) + Sync,
    lead: impl FnOnce(RunBatch<'_, J>) -> R,
) -> R {
    let attempt =
        &|state: &mut S, mut job: J| panic::catch_unwind(AssertUnwindSafe(|| work(state, &mut job))).map(|()| job);
    thread::scope(|scope| {
        // The helpers end when `queue` is dropped.
        let ((queue, jobs), (report, reports)) = (channel::unbounded::<J>(), channel::unbounded());
        let (mut own, mut helpers) = (S::default(), 0);
        lead(&mut |threads, batch| {
            let count = batch.len();
            batch.into_iter().for_each(|job| drop(queue.send(job)));
            while helpers + 1 < threads.min(count) {
                let (jobs, report) = (jobs.clone(), report.clone());
                let help = move || {
                    let mut state = S::default();
                    jobs.iter().try_for_each(|job| report.send(attempt(&mut state, job)).ok())
                };
                // If the system has no more threads to give, fewer do the work.
                let _ = thread::Builder::new().spawn_scoped(scope, help);
                helpers += 1;
            }
            let next = |_| {
                let outcome = reports.try_recv().or_else(|_| jobs.try_recv().map(|job| attempt(&mut own, job)));
                outcome.or_else(|_| reports.recv()).expect("a sender is kept").unwrap_or_else(|payload| {
                    jobs.try_iter().for_each(drop);
                    panic::resume_unwind(payload)
                })
            };
            (0..count).map(next).collect()
        })
    })
}
