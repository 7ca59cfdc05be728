//! `keel disk list`.

use std::path::Path;

use comfy_table::{CellAlignment, Table, presets};

use super::APPLICATION;
use crate::door::Door;
use crate::failure::{Exit, Result};
use crate::features::disks::Listing;
use crate::output::{Output, printable, size};
use crate::settings::Settings;

pub fn run(directory: &Path, output: Output) -> Result<Exit> {
    let listing = match Door::ask_if_running(directory, APPLICATION, "SHOW DISKS")? {
        Some(listing) => listing,
        None => Listing::at_rest(&Settings::load(directory)?)?,
    };
    output.result(&listing, || render(&listing))?;
    Ok(if listing.health == crate::status::Health::Failed { Exit::Damaged } else { Exit::Done })
}

fn render(listing: &Listing) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    let errors = ["read errors", "write errors", "bad blocks", "repaired", ""];
    table.set_header(["slot", "path", "state", "used", "free"].into_iter().chain(errors));
    for disk in &listing.disks {
        let errors = disk.errors;
        let counts = [errors.read_errors, errors.write_errors, errors.checksum_errors, errors.repaired];
        let names = [
            disk.slot.map(|slot| slot.to_string()),
            Some(printable(&disk.path).into_owned()),
            Some(disk.state.clone()),
        ];
        let cells = names.into_iter().chain([disk.bytes, disk.free_bytes].map(|bytes| bytes.map(size)));
        let cells = cells
            .chain(counts.map(|count| disk.slot.map(|_| count.to_string())))
            .chain([disk.message.clone()]);
        table.add_row(cells.map(Option::unwrap_or_default));
    }
    table
        .column_iter_mut()
        .take(9)
        .skip(3)
        .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    let problem = listing.problem.as_ref().map_or(String::new(), |problem| format!(": {problem}"));
    format!("Layout {}, health {}{problem}\n{}", listing.layout, listing.health.name(), table.trim_fmt())
}
