//! The disks of a running server: their views and status, and the statements that tend them.

mod changes;
mod drills;
mod scrub;

use keel_storage::array::{self, Array, DiskState, RebuildProgress, shell_word};
use keel_storage::io::Io;

pub use changes::SETTINGS_DOCUMENT;
pub use scrub::LostPages;

use crate::doctor::{Diagnosis, Patient};
use crate::failure::{Failure, Result};
use crate::row;
use crate::server::{Access, Call, Feature, Row, Rows, Server, Statement, Task, View, Words, rows};
use crate::settings::Settings;
use crate::status::{DiskStatus, Health, Status};

const PICTURE_RUNS: u64 = 64;

pub const FEATURE: Feature = Feature {
    views: &[
        View {
            name: "disks",
            columns: "slot:n path state bytes:n free_bytes:n reads:n writes:n read_errors:n write_errors:n \
                      checksum_errors:n repaired:n message",
            rows: disks,
        },
        View { name: "stripes", columns: "slot:n first_stripe:n stripes:n role state", rows: stripes },
        View { name: "advice", columns: "severity subject problem remedy", rows: advice },
    ],
    statements: &[
        scrub::SCRUB,
        changes::REPLACE,
        changes::ATTACH,
        changes::DETACH,
        drills::FAIL_DISK,
        drills::CORRUPT_PAGE,
        Statement {
            name: "SHOW DISKS",
            syntax: "SHOW DISKS",
            description: "The JSON document of keel disk list. Answers at once, even during recovery",
            columns: "disks",
            access: Access::EarlyMonitor,
            run: |call, words| as_json(words, || Listing::running(call.server)),
        },
        Statement {
            name: "SHOW DIAGNOSIS",
            syntax: "SHOW DIAGNOSIS",
            description: "What keel doctor finds, as a JSON document. Answers even during recovery",
            columns: "diagnosis",
            access: Access::EarlyMonitor,
            run: |call, words| as_json(words, || diagnose(call.server)),
        },
    ],
    tasks: &[Task { name: "disks", run: changes::tend }, Task { name: "scrub", run: scrub::on_schedule }],
    status: |server, status| report(Listing::running(server), &server.settings, status),
    status_at_rest: |settings, status| report(Listing::at_rest(settings), settings, status),
    ..Feature::NONE
};

/// The document behind `keel disk list`.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Listing {
    pub layout: String,
    pub health: Health,
    pub disks: Vec<ListedDisk>,
    /// Why a start would be refused.
    pub problem: Option<String>,
}

#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct ListedDisk {
    /// A spare has none.
    pub slot: Option<usize>,
    pub path: String,
    pub state: String,
    pub bytes: Option<u64>,
    pub free_bytes: Option<u64>,
    pub reads: u64,
    pub writes: u64,
    #[serde(flatten)]
    pub errors: array::ErrorCounts,
    pub message: Option<String>,
}

impl Listing {
    pub fn at_rest(settings: &Settings) -> Result<Listing> {
        let site = settings.site();
        let peek = Array::peek(site.io.clone(), &site.home, &site.disks)?;
        let problem = peek.objection.map(|error| error.to_string());
        Ok(Listing {
            problem,
            ..Listing::new(&*site.io, settings, peek.layout, peek.health, peek.disks, &[])
        })
    }

    fn running(server: &Server) -> Result<Listing> {
        let settings = changes::with_saved_spares(server);
        let Ok(database) = server.database() else { return Listing::at_rest(&settings) };
        let array = database.array();
        // A disk that goes past the tolerance here shows in the health.
        array.probe().ok();
        Ok(Listing::new(
            &*server.io,
            &settings,
            array.layout(),
            array.health(),
            array.disks(),
            &array.rebuilds(),
        ))
    }

    fn new(
        io: &dyn Io,
        settings: &Settings,
        layout: array::Layout,
        health: array::Health,
        members: Vec<array::DiskStatus>,
        rebuilds: &[RebuildProgress],
    ) -> Listing {
        let spares = crate::doctor::spares(settings, &members).into_iter().map(|path| ListedDisk {
            free_bytes: io.space(&path).ok().map(|space| space.free_bytes),
            message: Array::check_spare(io, &path).err().map(|error| error.to_string()),
            path: path.to_string_lossy().into_owned(),
            state: "spare".into(),
            ..ListedDisk::default()
        });
        let members = members.into_iter().map(|disk| {
            let progress = rebuilds.iter().find(|rebuild| rebuild.path == disk.path);
            let progress =
                progress.map(|at| format!("{}% done", at.done_bytes * 100 / at.total_bytes.max(1)));
            ListedDisk {
                slot: Some(disk.slot),
                path: disk.path.to_string_lossy().into_owned(),
                state: disk.state.to_string(),
                bytes: disk.bytes,
                free_bytes: disk.free_bytes,
                reads: disk.reads,
                writes: disk.writes,
                errors: disk.errors,
                message: disk.detail.or(progress),
            }
        });
        let health = match health {
            array::Health::Ok => Health::Ok,
            array::Health::Degraded => Health::Degraded,
            array::Health::Failed => Health::Failed,
        };
        Listing { layout: layout.to_string(), health, disks: members.chain(spares).collect(), problem: None }
    }
}

fn report(listing: Result<Listing>, settings: &Settings, status: &mut Status) {
    // Disks that cannot be read at all are reported along with the database's state.
    let Ok(Listing { layout, health, disks, problem }) = listing else { return };
    (status.layout, status.health) = (Some(layout), health);
    if let Some(problem) = &problem {
        status.alert(format!("{problem}; see keel doctor {}", shell_word(&settings.directory)));
    }
    for ListedDisk { slot, path, state, message, .. } in disks {
        if problem.is_none() && slot.is_some() && state != DiskState::Ok.to_string() {
            let why = message.as_ref().map_or(String::new(), |message| format!(" ({message})"));
            let name = slot.filter(|_| path.is_empty()).map_or(path.clone(), |slot| slot.to_string());
            status.warn(format!(
                "disk {name} is {state}{why}; see keel doctor {}",
                shell_word(&settings.directory)
            ));
        }
        status.disks.push(DiskStatus { slot, path, state, message });
    }
}

fn as_json<T: serde::Serialize>(words: &Words, document: impl FnOnce() -> Result<T>) -> Result<Vec<Row>> {
    words.end()?;
    Ok(vec![row![serde_json::to_string(&document()?).map_err(Failure::failed)?]])
}

fn disks(call: &Call) -> Result<Rows> {
    rows(Listing::running(call.server)?.disks.into_iter().map(|disk| {
        row![
            disk.slot,
            disk.path,
            disk.state,
            disk.bytes,
            disk.free_bytes,
            disk.reads,
            disk.writes,
            disk.errors.read_errors,
            disk.errors.write_errors,
            disk.errors.checksum_errors,
            disk.errors.repaired,
            disk.message,
        ]
    }))
}

fn stripes(call: &Call) -> Result<Rows> {
    let runs = call.server.database()?.array().stripe_runs(PICTURE_RUNS);
    rows(
        runs.into_iter()
            .map(|run| row![run.slot, run.first_stripe, run.stripes, run.role, run.state.to_string()]),
    )
}

fn diagnose(server: &Server) -> Result<Diagnosis> {
    let (settings, status) = (changes::with_saved_spares(server), server.status());
    Patient { settings: &settings, status: &status, database: server.database().ok() }.diagnose()
}

fn advice(call: &Call) -> Result<Rows> {
    let findings = diagnose(call.server)?.findings.into_iter();
    rows(
        findings
            .map(|finding| row![finding.severity.name(), finding.subject, finding.problem, finding.remedy]),
    )
}
