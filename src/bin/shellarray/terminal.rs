//! Talking to a person: progress, interruption, and text that is safe to print.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// The signal that asked the command to stop, or 0. Unset until signals are caught.
static SIGNAL: OnceLock<Arc<AtomicUsize>> = OnceLock::new();

/// A progress bar. It is drawn once the work has proved long, if standard error is a terminal.
#[derive(Clone)]
pub struct Bar {
    bar: ProgressBar,
    tidy: bool,
    is_drawn: bool,
}

impl Bar {
    /// With `tidy`, the first report starts catching signals, so that a partial result can be removed.
    /// Until then, and for work that may block, a signal ends the process as usual.
    pub fn new(tidy: bool) -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left");
        let bar = ProgressBar::hidden().with_finish(ProgressFinish::AndClear);
        Self { bar: bar.with_style(style.expect("the template is valid")), tidy, is_drawn: true }
    }

    /// One that is never drawn.
    pub fn hidden(tidy: bool) -> Self {
        Self { is_drawn: false, ..Self::new(tidy) }
    }

    /// Names what is being done.
    pub fn start(&self, phase: &str) {
        self.bar.set_message(printable(phase));
    }

    pub fn finish(&self) {
        self.bar.finish_and_clear();
    }

    /// A callback that is given the bytes done and the total.
    pub fn reporter(&self) -> impl FnMut(u64, u64) -> ControlFlow<()> + use<> {
        let (Self { bar, tidy, .. }, mut start) = (self.clone(), self.is_drawn.then(Instant::now));
        move |done, total| {
            if tidy && SIGNAL.get_or_init(catch_signals).load(Ordering::Relaxed) != 0 {
                return ControlFlow::Break(());
            }
            if start.take_if(|start| start.elapsed() > Duration::from_millis(300)).is_some() {
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            if done < bar.position() {
                bar.reset_eta();
            }
            bar.set_length(total);
            bar.set_position(done);
            ControlFlow::Continue(())
        }
    }
}

/// The callback of a bar for work that has one phase.
pub fn progress(phase: &str, tidy: bool) -> impl FnMut(u64, u64) -> ControlFlow<()> + use<> {
    let bar = Bar::new(tidy);
    bar.start(phase);
    bar.reporter()
}

fn catch_signals() -> Arc<AtomicUsize> {
    let caught = Arc::<AtomicUsize>::default();
    // `nohup` and background jobs ignore a signal on purpose, and Linux lists those here.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    for signal in [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|signal| ignored.unwrap_or(0) >> (signal - 1) & 1 == 0) {
        // Without the handler, the signal still ends the command safely.
        let _ = signal_hook::flag::register_usize(signal, caught.clone(), signal as usize);
    }
    caught
}

/// Ends the process by the signal that interrupted it, so that a calling shell stops too.
pub fn pass_signal_on() {
    if let Some(signal) = SIGNAL.get().map(|signal| signal.load(Ordering::Relaxed)) {
        let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
    }
}

/// Whether a character would move the cursor, start an escape sequence or reorder the line.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text with its control codes spelled out.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.into() }).collect()
}

/// A table on its way to a terminal. Only its header can hold stored text, and that comes in one write.
pub struct Printable<W>(pub W);

impl<W: Write> Write for Printable<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for part in String::from_utf8_lossy(bytes).split_inclusive(['\n', '\t']) {
            let text = part.trim_end_matches(['\n', '\t']);
            write!(self.0, "{}{}", printable(text), &part[text.len()..])?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
