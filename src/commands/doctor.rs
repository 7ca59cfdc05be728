//! `keel doctor`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;

use crate::doctor::{DEFAULT_FAILURE_PERCENT, Diagnosis, Estimate, Exposure, Patient};
use crate::door::Door;
use crate::failure::{Exit, Result};
use crate::features;
use crate::output::{Output, size, span};
use crate::settings::Settings;
use crate::status::Status;

/// List what is wrong or at risk, with the commands that put it right
///
/// Reads the disks, the log, the repository and the open transactions, and changes nothing. Exits 3 if a
/// finding is critical, and 4 if data has no good copy. Warnings leave the exit code at 0.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  keel doctor shop\n  keel doctor shop --failure-rate 0.5 --json")]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The percentage of disks that fail in a year, for the mean time to data loss
    #[arg(long, value_name = "PERCENT", default_value_t = DEFAULT_FAILURE_PERCENT, value_parser = percentage)]
    failure_rate: f64,
}

fn percentage(text: &str) -> Result<f64, String> {
    let number = text.trim_end_matches('%').parse().ok();
    number
        .filter(|number| (0.001..=100.0).contains(number))
        .ok_or_else(|| "give a number from 0.001 to 100".into())
}

pub fn run(args: Args, output: Output) -> Result<Exit> {
    let diagnosis = diagnose(&args.db)?;
    let estimate = diagnosis.exposure.as_ref().map(|exposure| exposure.estimate(args.failure_rate));
    let document =
        json!({ "findings": diagnosis.findings, "exposure": diagnosis.exposure, "estimate": estimate });
    output.result(&document, || {
        let findings = diagnosis.findings.iter().map(|finding| {
            let (severity, problem) = (finding.severity.name(), finding.problem.replace('\n', " "));
            format!("{severity:<9} {}: {problem}\n{:9} -> {}\n", finding.subject, "", finding.remedy)
        });
        let verdict = match diagnosis.exit() {
            Exit::Damaged => "Data is damaged or out of reach.\n",
            Exit::Attention => "No data is lost, but the database needs attention.\n",
            _ if diagnosis.findings.is_empty() => {
                "Found nothing wrong. The contents of backups are read only by keel backup verify.\n"
            }
            _ => {
                "Found nothing wrong. The contents of backups are read only by keel backup verify. At risk:\n"
            }
        };
        let reliability = diagnosis.exposure.as_ref().zip(estimate.as_ref()).map(describe);
        [verdict.to_owned()].into_iter().chain(findings).chain(reliability).collect::<Vec<_>>().join("\n")
    })?;
    Ok(diagnosis.exit())
}

fn diagnose(directory: &Path) -> Result<Diagnosis> {
    if let Some(diagnosis) = Door::ask_if_running(directory, "keel doctor", "SHOW DIAGNOSIS")? {
        return Ok(diagnosis);
    }
    let settings = Settings::load(directory)?;
    let mut status = Status::of(&settings);
    features::ALL.iter().for_each(|feature| (feature.status_at_rest)(&settings, &mut status));
    Patient { settings: &settings, status: &status, database: None }.diagnose()
}

fn describe((exposure, estimate): (&Exposure, &Estimate)) -> String {
    let years = match estimate.mttdl_years {
        years @ ..10.0 => format!("{years:.1}"),
        years @ ..1e6 => format!("{years:.0}"),
        years => format!("{years:.1e}"),
    };
    let mut text = format!(
        "Mean time to data loss from disk failures: {years} years.\n  \
         Devices: {}, of which {} may fail. Assumed failure rate: {}% a year (--failure-rate).",
        exposure.devices, exposure.devices_to_spare, estimate.failure_percent_per_year
    );
    if exposure.devices_to_spare > 0 {
        let source = match exposure.speed_from.as_str() {
            "assumed" => "assumed until a rebuild or scrub is measured".to_owned(),
            job => format!("measured in the last {job}"),
        };
        text += &format!(
            "\n  A repair takes {}: {}{} at {}/s ({source}).",
            span(Duration::from_secs_f64(estimate.repair_hours * 3600.0)),
            if exposure.has_spare { "" } else { "a day to fetch a disk, and " },
            size(exposure.bytes_per_disk),
            size(exposure.rebuild_bytes_per_second)
        );
    }
    text
}
