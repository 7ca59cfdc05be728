//! Verifies an open database from the disks' blocks up to the indexes. It reports, and repairs nothing.

use std::sync::Arc;

use keel_sql::Engine;
use keel_storage::array::{DiskState, Scrub};
use keel_storage::{CheckReport, Database, PageId, Problem};

use crate::failure::{Exit, Failure, Result};

/// Told how many stripes are done, and of how many. An error ends the check.
pub type Progress<'a> = &'a dyn Fn(u64, u64) -> keel_storage::Result<()>;

/// For a database that no server runs.
pub fn examine(database: &Database) -> Result<CheckReport> {
    examine_with(database, Engine::inspect(database.clone()).map_err(Failure::from), &|_, _| Ok(()))
}

/// Without an `engine`, as when the catalog is damaged, it still verifies every page.
pub fn examine_with(
    database: &Database,
    engine: Result<Arc<Engine>>,
    progress: Progress,
) -> Result<CheckReport> {
    let mut problems = Vec::new();
    let lost_pages = examine_disks(database, progress, &mut problems)?;
    let catalog = engine.and_then(|engine| Ok((engine.trees()?, engine)));
    let catalog = unless_damaged(catalog, "the catalog cannot be read", &mut problems)?;
    let trees =
        catalog.as_ref().map(|(trees, _)| trees.iter().map(|entry| entry.tree.clone()).collect::<Vec<_>>());
    let report = database.check(trees.as_deref()).map_err(Failure::from);
    let mut report = unless_damaged(report, "the trees cannot be walked", &mut problems)?.unwrap_or_default();
    for page in lost_pages {
        if report.problems.iter().all(|problem| problem.page != Some(page)) {
            let message = format!("page {page} has no good copy on any disk");
            problems.push(Problem { page: Some(page), ..problem(message, false) });
        }
    }
    // An index cannot be compared through a page that is already known to be bad.
    if let Some((_, engine)) = catalog.filter(|_| report.problems.is_empty()) {
        let mismatches = engine.check_indexes().map_err(Failure::from);
        let mismatches = unless_damaged(mismatches, "the indexes cannot be compared", &mut problems)?;
        problems.extend(mismatches.into_iter().flatten().map(|message| problem(message, false)));
    }
    report.problems.extend(problems);
    report.problems.sort_by_key(|problem| problem.covered);
    Ok(report)
}

fn problem(message: String, covered: bool) -> Problem {
    Problem { page: None, table: None, message, covered }
}

/// Damage is a finding. Any other failure ends the check.
fn unless_damaged<T>(result: Result<T>, finding: &str, problems: &mut Vec<Problem>) -> Result<Option<T>> {
    match result {
        Err(failure) if failure.exit == Exit::Damaged => {
            problems.push(problem(format!("{finding}: {failure}"), false));
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// Reads every copy and all parity, which an ordinary read does not. Returns the pages without a good copy.
fn examine_disks(
    database: &Database,
    progress: Progress,
    problems: &mut Vec<Problem>,
) -> Result<Vec<PageId>> {
    let (array, mut scrub) = (database.array(), Scrub::counting_only());
    while array.scrub_step(&mut scrub)? {
        progress(scrub.done_stripes, scrub.total_stripes)?;
    }
    for disk in array.disks().into_iter().filter(|disk| disk.state != DiskState::Ok) {
        problems.push(problem(format!("disk {} is {}", disk.path.display(), disk.state), true));
    }
    if scrub.repaired > 0 {
        let disks: String = scrub.bad_disks.iter().map(|disk| format!(", on {}", disk.display())).collect();
        problems.push(problem(format!("{} damaged block(s) with a good copy{disks}", scrub.repaired), true));
    }
    let lost =
        scrub.lost_documents.iter().map(|name| format!("the file {name} has no good copy on any disk"));
    problems.extend(lost.map(|message| problem(message, false)));
    Ok(scrub.lost_pages.into_iter().collect())
}

pub fn summary(report: &CheckReport) -> String {
    let CheckReport { pages, free_pages, entries, problems } = report;
    let checked = format!("Checked {pages} pages ({free_pages} free) and {entries} rows and index entries.");
    match problems.iter().filter(|problem| !problem.covered).count() {
        0 if problems.is_empty() => format!("No damage found. {checked}"),
        0 => format!("No data is lost, but there is damage that a good copy covers. {checked}"),
        lost => format!("Data is damaged: {lost} problem(s) that no good copy covers. {checked}"),
    }
}
