//! The progress bar of a job that runs in the command's own process. Only a terminal gets one.

use indicatif::{ProgressBar, ProgressStyle};
use keel_backups::Progress;

pub fn with_bar<T>(job: &'static str, work: impl FnOnce(Progress) -> T) -> T {
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left").expect("a valid template");
    let bar = ProgressBar::no_length().with_style(style).with_message(job);
    let outcome = work(&|done, total| {
        bar.set_length(total.max(1));
        bar.set_position(done);
        Ok(())
    });
    bar.finish_and_clear();
    outcome
}
