//! Findings about the disks: their state, their errors, their devices and their free space.

use std::collections::BTreeMap;

use keel_storage::Error;
use keel_storage::array::{Array, DiskState, DiskStatus, Layout, Upkeep, shell_word};
use keel_storage::io::RealIo;

use super::Severity::{Critical, Info, Warning};
use super::{Diagnosis, Exposure, Patient, age, spares};
use crate::failure::Result;
use crate::output::{size, span};
use crate::status::State;

const CRITICAL_FREE_BYTES: u64 = 64 << 20;
/// Less than a tenth of a disk is little, unless it is still this much.
const AMPLE_FREE_BYTES: u64 = 100 << 30;
/// More bad blocks than this are no longer bad luck.
const WORN_ERRORS: u64 = 10;
const USUAL_SCRUB_INTERVAL: std::time::Duration = std::time::Duration::from_secs(30 * 86_400);

/// Returns the members, if the labels can be read.
pub fn examine(patient: &Patient, diagnosis: &mut Diagnosis) -> Result<Vec<DiskStatus>> {
    let site = patient.settings.site();
    let (identity, layout, disks, upkeep, objection) = match patient.database.map(|database| database.array())
    {
        Some(array) => {
            if let Some(error) = array.witness_error() {
                let problem = format!("the witness in the database directory cannot be written: {error}");
                diagnosis.add(
                    Critical,
                    "disks",
                    problem,
                    format!("keel stop {0} && keel disk assemble {0}", patient.home()),
                );
            }
            (array.identity(), array.layout(), array.disks(), array.upkeep(), array.check().err())
        }
        None => match Array::peek(site.io, &site.home, &site.disks) {
            Ok(peek) => (
                peek.identity,
                peek.layout,
                peek.disks.clone(),
                peek.upkeep().unwrap_or_default(),
                peek.objection,
            ),
            Err(error @ Error::TooFewDisks { .. }) => {
                diagnosis.add_error("disks", &error, patient.restore_command());
                return Ok(Vec::new());
            }
            Err(error) => return Err(error.into()),
        },
    };
    if let Some(error) = objection {
        diagnosis.add_error("disks", &error, patient.restore_command());
        return Ok(disks);
    }
    let spares = spares(patient.settings, &disks);
    let unusable: Vec<_> =
        spares.iter().filter_map(|spare| Some((spare, Array::check_spare(&RealIo, spare).err()?))).collect();
    let exposure = Exposure::new(layout, &disks, &upkeep, unusable.len() < spares.len());
    for disk in &disks {
        examine_state(patient, identity, disk, &exposure, diagnosis);
    }
    examine_damage(patient, &upkeep, diagnosis);
    examine_devices(patient, layout, &disks, diagnosis);
    for (spare, error) in unusable {
        let remedy = format!("keel disk spare {} {} --remove", patient.home(), shell_word(spare));
        diagnosis.add(Warning, "spare", format!("a spare cannot take over: {error}"), remedy);
    }
    if layout == Layout::Single {
        let problem =
            "there is one copy of the data: the loss of its disk means a restore, without the latest commits";
        diagnosis.add(Info, "disks", problem, format!("keel disk attach {} NEW_DISK", patient.home()));
    } else if spares.is_empty() {
        let problem = "there is no hot spare, so a failed disk waits for an operator";
        diagnosis.add(Info, "spare", problem, format!("keel disk spare {} NEW_DISK", patient.home()));
    }
    diagnosis.exposure = Some(exposure);
    Ok(disks)
}

fn name_of(disk: &DiskStatus) -> String {
    if disk.path.as_os_str().is_empty() { disk.slot.to_string() } else { shell_word(&disk.path) }
}

fn replace_command(patient: &Patient, disk: &DiskStatus, new: &str) -> String {
    format!("keel disk replace {} {} {new}", patient.home(), name_of(disk))
}

fn examine_state(
    patient: &Patient,
    identity: u128,
    disk: &DiskStatus,
    exposure: &Exposure,
    diagnosis: &mut Diagnosis,
) {
    let (subject, name) = (format!("disk {}", disk.slot), name_of(disk));
    let margin = match exposure.disks_to_spare {
        0 => "One more failure loses the database".to_owned(),
        more => format!("The database would survive {more} more"),
    };
    let why = disk.detail.as_ref().map_or(String::new(), |why| format!(" ({why})"));
    let in_place =
        if Array::can_rebuild_in_place(&RealIo, identity, &disk.path) { &name } else { "NEW_DISK" };
    match disk.state {
        DiskState::Ok => {
            let errors = disk.errors.read_errors + disk.errors.write_errors + disk.errors.checksum_errors;
            let problem =
                format!("{name} has had {errors} errors, and {} blocks were repaired", disk.errors.repaired);
            match errors {
                0 => {}
                1..WORN_ERRORS => {
                    diagnosis.add(Info, &subject, problem, format!("keel disk scrub {}", patient.home()))
                }
                _ => diagnosis.add(Warning, &subject, problem, replace_command(patient, disk, "NEW_DISK")),
            }
        }
        DiskState::Rebuilding => {
            let how =
                if patient.status.state == State::Running { "is being rebuilt" } else { "is partly rebuilt" };
            let severity = if patient.status.health == crate::status::Health::Ok { Info } else { Critical };
            diagnosis.add(
                severity,
                &subject,
                format!("{name} {how}. {margin}"),
                replace_command(patient, disk, in_place),
            );
        }
        state => {
            let verb = if state == DiskState::Failed { "has" } else { "is" };
            let mount = if state == DiskState::Missing {
                ". If it is only unmounted, mounting it is enough"
            } else {
                ""
            };
            let problem = format!("{name} {verb} {state}{why}. {margin}{mount}");
            diagnosis.add(Critical, &subject, problem, replace_command(patient, disk, in_place));
        }
    }
}

fn examine_damage(patient: &Patient, upkeep: &Upkeep, diagnosis: &mut Diagnosis) {
    let scrub = format!("keel disk scrub {}", patient.home());
    if let Some(first) = upkeep.damaged_pages.first() {
        let problem = format!(
            "at least {} pages have no good copy on the disks, from page {first} on",
            upkeep.damaged_pages.len()
        );
        let has_tried = upkeep.last_scrub.is_some_and(|scrub| scrub.unrepairable > 0);
        diagnosis.add_loss(
            "pages",
            problem,
            if has_tried { patient.restore_command() } else { scrub.clone() },
        );
    } else if let Some(last) = upkeep.last_scrub.filter(|scrub| scrub.unrepairable > 0) {
        diagnosis.add(
            Critical,
            "scrub",
            format!("the last scrub left {} blocks beyond repair", last.unrepairable),
            &scrub,
        );
    }
    if let Some(at) = upkeep.map_rebuilt_at {
        let problem = format!(
            "the version map was rebuilt by a scan {} ago, so it cannot vouch that every page is the newest",
            span(age(at))
        );
        diagnosis.add(Warning, "version map", problem, format!("keel check {} && {scrub}", patient.home()));
    }
    let since = age(upkeep.last_scrub.map_or(upkeep.created, |scrub| scrub.finished));
    if upkeep.created > 0
        && since / 2
            > patient.settings.scrub_interval.unwrap_or(USUAL_SCRUB_INTERVAL).max(USUAL_SCRUB_INTERVAL / 30)
    {
        diagnosis.add(
            Warning,
            "scrub",
            format!("no scrub has finished for {}, so rot may be unseen", span(since)),
            scrub,
        );
    }
}

fn examine_devices(patient: &Patient, layout: Layout, disks: &[DiskStatus], diagnosis: &mut Diagnosis) {
    let mut devices = BTreeMap::<_, Vec<_>>::new();
    for disk in disks {
        disk.device.into_iter().for_each(|device| devices.entry(device).or_default().push(disk));
    }
    for sharing in devices.values() {
        let (first, last) = (sharing[0], sharing[sharing.len() - 1]);
        if layout != Layout::Single && first.slot != last.slot {
            let names: Vec<_> = sharing.iter().map(|disk| name_of(disk)).collect();
            let problem = format!("{} are on the same device, and will fail together", names.join(", "));
            diagnosis.add(Warning, "disks", problem, replace_command(patient, last, "NEW_DISK"));
        }
        if let Some((free, total)) = first.free_bytes.zip(first.total_bytes)
            && free < (total / 10).clamp(CRITICAL_FREE_BYTES, AMPLE_FREE_BYTES)
        {
            let problem =
                format!("{} has little free space: {} of {}", name_of(first), size(free), size(total));
            let severity = if free < CRITICAL_FREE_BYTES { Critical } else { Warning };
            diagnosis.add(severity, "space", problem, replace_command(patient, first, "LARGER_DISK"));
        }
    }
}
