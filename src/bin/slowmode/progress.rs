//! One line of progress on standard error, if that is a terminal.

use std::io::{IsTerminal, Write, stderr};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use slowmode::{Options, Stage};

/// The characters of progress now on the screen.
static SHOWN: AtomicUsize = AtomicUsize::new(0);

pub fn show_on_terminal(options: &mut Options) {
    if !stderr().is_terminal() {
        return;
    }
    let start = Instant::now();
    options.on_progress(move |progress| {
        let stage = match progress.stage {
            Stage::Stationary => "finding pi",
            Stage::Modes => "finding modes",
            Stage::Time => "following the chain",
            _ => "setting up",
        };
        let (iteration, error) = (progress.iteration, progress.error);
        let detail = match progress.stage {
            Stage::Time => format!(": t = {:.3e}, times answered: {iteration}", progress.time),
            _ if error.is_finite() => format!(": iteration {iteration}, error {error:.1e}"),
            _ => String::new(),
        };
        show(&format!("{stage}{detail} ({:.0} s)", start.elapsed().as_secs_f64()));
        true
    });
}

/// Replaces the line. Spaces erase the old one, as not every terminal knows escape codes.
pub fn show(text: &str) {
    if stderr().is_terminal() {
        let old = SHOWN.swap(text.len(), Relaxed);
        // Progress that cannot be shown is no reason to stop.
        let _ = stderr().write_all(format!("\r{text:old$}\r").as_bytes());
    }
}

pub fn clear() {
    if SHOWN.load(Relaxed) > 0 {
        show("");
    }
}
