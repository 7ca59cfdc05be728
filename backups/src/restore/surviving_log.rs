//! Adds the unarchived log on a surviving disk to a lineage.

use std::path::Path;

use keel_storage::array::Array;
use keel_storage::{Error, Lsn, Result};

use crate::archive::agrees;
use crate::repository::{Lineage, Origin, Stretch, Summary};

/// Returns how many bytes the disk adds.
pub(super) fn extend(lineage: &mut Lineage, disk: &Path) -> Result<u64> {
    let repository = lineage.repository.clone();
    let (io, format, shown) = (&*repository.io, repository.log_format(), disk.display());
    let refuse = |why: &str| {
        let hint = "--log-from takes one disk of the lost database: a directory with `label` and `log` in it";
        Err(Error::refused(format!("the log on {shown} cannot be used: {why}"), hint))
    };
    match Array::identity_of(io, disk)? {
        None => return refuse("it is not a disk of a database"),
        Some(identity) if identity != repository.database() => {
            return refuse("it belongs to another database");
        }
        Some(_) => {}
    }
    // Timelines share an identity and log positions, so only the log itself shows whose disk this is.
    let read = |position| format.read_disk(io, disk, position);
    let mut summary = Summary::starting_at(lineage.end);
    // A disk recycles a segment only once the archive has all of it.
    let overlap = match lineage.stretches.last() {
        Some(last) if format.is_on_disk(io, disk, last.start)? => Some(last.start),
        _ => None,
    };
    if let Some(start) = overlap
        && !agrees(lineage, start, read)?
    {
        return refuse("it does not continue the archive: the disk is stale, or from another timeline");
    }
    while let Some(chunk) = read(summary.end)? {
        summary.add(format, &chunk)?;
    }
    if summary.end == summary.start {
        return if overlap.is_some() { Ok(0) } else { refuse("it does not reach the end of the archive") };
    }
    let origin = Origin::Disk(disk.to_owned(), summary);
    lineage.stretches.push(Stretch {
        timeline: lineage.timeline,
        start: summary.start,
        until: Lsn::MAX,
        origin,
    });
    (lineage.end, lineage.complete_at) = (summary.end, lineage.complete_at.max(summary.last_time));
    Ok(summary.end.0 - summary.start.0)
}
