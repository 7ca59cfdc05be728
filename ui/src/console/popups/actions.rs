//! The question that comes before each action.

use super::dialog::Dialog;
use crate::client::Row;
use crate::console::message::{Action, Work};
use crate::console::model::World;
use crate::console::model::activity::Transaction;
use crate::text::{counted, literal};

/// An `Err` says why the action does not apply.
type Offer = Result<Dialog, String>;

fn connection_of(transaction: &Transaction) -> Result<i64, String> {
    transaction.pid.ok_or_else(|| match transaction.gid {
        Some(_) => {
            "A prepared transaction has no connection. Press r to commit it or roll it back.".to_owned()
        }
        None => format!("{} has no connection to act on.", transaction.name()),
    })
}

pub fn cancel(transaction: &Transaction) -> Offer {
    let (pid, name) = (connection_of(transaction)?, transaction.name());
    if transaction.state.starts_with("idle") {
        return Err(format!(
            "{name} is running no statement to cancel. Press t to terminate it and free its locks."
        ));
    }
    let action = Action::statement(
        format!("SELECT pg_cancel_backend({pid})"),
        format!("Cancelled the statement of {name}."),
    );
    let explanation = "The statement fails, and with it its transaction. The connection stays open.";
    let dialog = Dialog::confirm(format!("Cancel the statement of {name} (pid {pid})?"), explanation, action);
    Ok(dialog.quoting(&transaction.statement).destructive())
}

pub fn terminate(transaction: &Transaction) -> Offer {
    let (pid, name) = (connection_of(transaction)?, transaction.name());
    let mut explanation = match (transaction.txn, transaction.rows_changed) {
        (Some(txn), Some(rows @ 1..)) => {
            format!(
                "Its connection is closed, and transaction {txn} is rolled back with {}.",
                counted(rows, "changed row")
            )
        }
        _ => "Its connection is closed, and whatever it has not committed is rolled back.".to_owned(),
    };
    if transaction.blocks > 0 {
        explanation += &format!(" It is holding up {}.", counted(transaction.blocks as i64, "transaction"));
    }
    let action = Action::statement(
        format!("SELECT pg_terminate_backend({pid})"),
        format!("Terminated {name} (pid {pid})."),
    );
    let dialog = Dialog::confirm(format!("Terminate {name} (pid {pid})?"), explanation, action);
    Ok(dialog.quoting(&transaction.statement).destructive())
}

pub fn resolve(transaction: &Transaction) -> Offer {
    let gid = transaction
        .gid
        .as_deref()
        .ok_or_else(|| format!("{} is not a prepared transaction.", transaction.name()))?;
    let gid = literal(gid);
    let options = vec![
        (
            "Roll it back",
            Action::statement(format!("ROLLBACK PREPARED {gid}"), format!("Rolled back {gid}.")),
        ),
        ("Commit it", Action::statement(format!("COMMIT PREPARED {gid}"), format!("Committed {gid}."))),
    ];
    let explanation = "Choose what its coordinator decided. The other choice leaves the participants in \
                       disagreement, and neither can be taken back.";
    Ok(Dialog::choose(format!("Resolve the prepared transaction {gid}?"), explanation, options).destructive())
}

pub fn checkpoint() -> Dialog {
    let action = Action::statement("CHECKPOINT", "The checkpoint is complete.");
    Dialog::confirm("Take a checkpoint?", "It shortens the next recovery, and stops nobody.", action)
}

pub fn back_up(world: &World) -> Dialog {
    let option =
        |label, kind| (label, Action::statement(format!("BACKUP {kind}"), "The backup is complete."));
    let mut options = vec![option("Full: every page", "FULL")];
    let mut explanation = "Writers carry on meanwhile.".to_owned();
    if world.status().get("last_backup_at").is_some() {
        options.push(option("Differential: the changes since the last full backup", "DIFFERENTIAL"));
        options.push(option("Incremental: the changes since the last backup", "INCREMENTAL"));
    } else {
        explanation +=
            " This is the first backup, so it is a full one, and it starts the archiving of the log.";
    }
    Dialog::choose(format!("Back up {}?", world.name), explanation, options)
}

pub fn archive() -> Dialog {
    let action = Action::statement("ARCHIVE LOG", "The archive is up to date.");
    Dialog::confirm("Archive the log now?", "All log written so far goes to the repository.", action)
}

pub fn verify() -> Dialog {
    let explanation = "Reads every byte in the repository, and checks that chains and log are unbroken.";
    Dialog::confirm(
        "Verify the backups?",
        explanation,
        Action::statement("VERIFY BACKUPS", "The backups are sound."),
    )
}

pub fn restore_drill() -> Dialog {
    let explanation = "Restores to scratch space, checks the result and records how long it took. The database \
                       is not touched.";
    Dialog::confirm("Run a restore drill?", explanation, Action::statement("DRILL", "The drill succeeded."))
}

pub fn scrub() -> Dialog {
    let explanation = "Reads all data, parity and log while work goes on, and repairs what it can.";
    Dialog::confirm("Scrub the disks?", explanation, Action::statement("SCRUB", "The scrub is complete."))
}

pub fn replace_disk(disk: Row) -> Dialog {
    let (old, slot, state) = (disk.text("path").to_owned(), disk.text("slot"), disk.text("state"));
    let explanation = format!(
        "{old} ({state}) leaves the array, and its share is rebuilt from the other disks while work goes on. \
         The same path will do if a new disk is mounted there."
    );
    let field = ("Directory of the new disk", old.clone());
    let action = move |new: &str| {
        Action::statement(
            format!("REPLACE DISK {} WITH {}", literal(&old), literal(new)),
            "The disk is rebuilt.",
        )
    };
    Dialog::path(format!("Replace disk {slot}?"), explanation, field, action).destructive()
}

pub fn restore_before(txn: i64, world: &World) -> Offer {
    let directory = world.directory.clone().ok_or_else(|| {
        format!("A restore runs where the backups are: keel restore REPO NEW --before-txn {txn}")
    })?;
    if world.status().get("last_backup_at").is_none() {
        return Err("There is no backup to restore from. Press b to take the first.".to_owned());
    }
    let explanation = format!(
        "Archives the log, then makes a separate database as it was just before transaction {txn} committed. \
         {} is not touched.",
        world.name
    );
    let field = ("New directory", format!("{}-before-{txn}", directory.trim_end_matches('/')));
    let action = move |copy: &str| {
        // A leading dash would turn the path into an option.
        let copy = if copy.starts_with('-') { format!("./{copy}") } else { copy.to_owned() };
        let words = ["restore", &directory, &copy, "--before-txn", &txn.to_string()].map(str::to_owned);
        Action { work: Work::Command(words.into()), success: format!("Restored into {copy}.") }
    };
    Ok(Dialog::path(format!("Restore a copy from before transaction {txn}?"), explanation, field, action))
}
