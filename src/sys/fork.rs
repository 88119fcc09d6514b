//! Forking, for the tests of handles that a child inherits.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::process::{Pid, WaitOptions, waitpid};

/// Runs `work` in a forked child, and tells whether it returned. The parent's copy is untouched.
pub(crate) fn succeeds_in_child(work: impl FnOnce()) -> bool {
    // SAFETY: the child has this one thread. It uses only its own values, system calls and the
    // allocator, which the C library makes usable after a fork.
    let pid = unsafe { libc::fork() };
    assert!(pid >= 0, "cannot fork");
    let Some(child) = Pid::from_raw(pid) else {
        // SAFETY: the call takes an integer. It ends a child whose panic waits on another thread's lock.
        unsafe { libc::alarm(20) };
        let status = catch_unwind(AssertUnwindSafe(work)).is_err().into();
        // SAFETY: it ends the process, without running the exit handlers that are the parent's.
        unsafe { libc::_exit(status) }
    };
    waitpid(Some(child), WaitOptions::empty()).unwrap().unwrap().1.exit_status() == Some(0)
}
