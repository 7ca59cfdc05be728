//! What keys do, and what they must never do.

use std::sync::Arc;

use ratatui::style::Color;

use super::rig::{Rig, Server};
use crate::Audit;
use crate::client::{Column, Rows, TransactionStatus};
use crate::console::Theme;
use crate::console::message::{ShellUpdate, Task, Update};
use crate::console::model::Link;
use crate::console::model::view::View;
use crate::shell::names;

fn entries(rig: &mut Rig) -> Vec<String> {
    rig.tasks
        .drain(..)
        .filter_map(|task| if let Task::RunInShell { entry, .. } = task { Some(entry) } else { None })
        .collect()
}

#[test]
fn each_action_runs_the_statement_that_it_showed() {
    for (keys, confirmation, expected) in [
        ("Tab t", "y", "SELECT pg_terminate_backend(12);"),
        ("Tab ↓ c", "y", "SELECT pg_cancel_backend(11);"),
        ("Tab / o r d e r - Enter r ↓", "y", "COMMIT PREPARED 'order-41';"),
        ("Tab p", "Enter", "CHECKPOINT;"),
        ("Tab b ↓ ↓", "Enter", "BACKUP INCREMENTAL;"),
        ("F3 v", "Enter", "VERIFY BACKUPS;"),
        ("F3 d", "Enter", "DRILL;"),
        ("F4 s", "Enter", "SCRUB;"),
        ("F4 ↓ r ' Enter", "y", "REPLACE DISK '/mnt/b/bank' WITH '/mnt/b/bank''';"),
        ("Tab Tab Tab ↑ ↑ ↑ r", "Enter", "keel restore /srv/bank /srv/bank-before-9130 --before-txn 9130"),
    ] {
        let mut rig = Rig::new();
        assert!(rig.press(keys).shows(expected).actions().is_empty(), "{keys} did not ask first");
        assert_eq!(rig.press(confirmation).actions(), [expected]);
    }
}

#[test]
fn enter_does_not_confirm_a_destructive_action() {
    assert!(
        Rig::new()
            .press("Tab t Enter Enter")
            .shows("Terminate payroll (pid 12)?")
            .press("Esc y")
            .actions()
            .is_empty()
    );
}

#[test]
fn the_selection_follows_its_transaction_when_the_order_changes() {
    let mut rig = Rig::new();
    rig.click("teller-1");
    rig.server.lines("lock_waits").truncate(1);
    rig.server.replace("transactions", "active|3|", "active|9999000|");
    rig.wait(1);
    assert_eq!(rig.press("t y").actions(), ["SELECT pg_terminate_backend(15);"]);
}

#[test]
fn an_action_never_falls_on_the_neighbour_of_a_transaction_that_ended() {
    let mut rig = Rig::new();
    rig.press("Tab");
    rig.server.lines("transactions").retain(|line| !line.contains("payroll"));
    rig.wait(1);
    assert!(rig.press("t").shows("Nothing is selected").press("y").actions().is_empty());
}

#[test]
fn a_dead_disk_is_the_one_offered_for_replacement() {
    let mut rig = Rig::new();
    rig.press("F4").server.replace("disks", "rebuilding", "failed");
    rig.wait(1);
    rig.press("r").shows("Replace disk 2?").press("Esc ↑ r").shows("Replace disk 1?");
}

#[test]
fn a_question_is_withdrawn_when_the_server_dies() {
    let mut rig = Rig::new();
    rig.press("Tab t").server.link = Link::Down("gone".into());
    rig.wait(1);
    rig.server.link = Link::Up;
    rig.wait(2);
    assert!(rig.press("y").actions().is_empty());
}

#[test]
fn the_report_is_offered_after_a_crash_until_it_is_read() {
    let mut rig = Rig::new();
    assert!(!rig.screen().contains("F5 shows the report"), "an old crash is no news");
    rig.server.link = Link::Down("gone".into());
    rig.wait(1);
    rig.server.link = Link::Up;
    rig.server.lines("recoveries").push("3|2026-03-02 14:07:20+00|crash|t|All is well.".into());
    rig.wait(2);
    rig.click("F5 shows the report").shows("start 3 of 3").shows("All is well.");
    assert!(!rig.press("F2").screen().contains("F5 shows the report"));
    let sql = rig.press("F5 ← ↓ Enter").answer(Rows::default());
    assert_eq!(sql, "SHOW LOG TRANSACTION 7950 LIMIT 2000");
}

#[test]
fn a_read_only_console_offers_and_runs_nothing() {
    let mut rig = Rig::new();
    rig.app.world.read_only = true;
    rig.app.world.audit = Some(Audit::default());
    assert!(!rig.press("Tab").screen().contains("terminate"));
    for keys in ["t y", "↓ c y", "b y", "p y", "F8", "F3 v y", "d y", "a y", "F4 s y", "r y"] {
        assert!(rig.press(keys).tasks.is_empty(), "{keys}");
    }
}

#[test]
fn pasted_text_is_never_taken_for_keys() {
    let mut rig = Rig::new();
    assert!(rig.press("Tab").paste("ty\n").shows("bank> ty").tasks.is_empty());
}

#[test]
fn the_log_pauses_scrolls_back_and_follows_again() {
    let mut rig = Rig::new();
    rig.press("Tab Tab Tab Space");
    rig.server.lines("log").push("0/3A411C0||9131||insert|newest".into());
    rig.wait(2);
    assert!(!rig.screen().contains("newest"));
    let mut older = Server::new();
    older.lines("log").splice(1.., ["0/3A40000||9100||insert|oldest".to_owned()]);
    assert_eq!(rig.press("Home").answer(older.rows(View::Log)), "SHOW LOG BEFORE '0/3A41000' LIMIT 200");
    rig.press("↑").shows("oldest").press("Space").wait(1);
    rig.shows("newest").press("/ i d = 1 2 Enter").shows("balance=410.00");
    assert!(!rig.screen().contains("id=31"));
}

#[test]
fn undo_sql_goes_to_the_shell_without_being_run() {
    let mut rig = Rig::new();
    let mut undo = Rows::new(vec![Column { name: "sql".into(), type_oid: 25 }]);
    undo.push(vec![Some("DELETE FROM transfer WHERE id = 5521".into())]);
    assert_eq!(rig.click("id=31").press("u").answer(undo), "SHOW UNDO FOR TRANSACTION 9130");
    assert!(rig.press("e").shows("bank> DELETE FROM transfer WHERE id = 5521;").tasks.is_empty());
}

#[test]
fn the_panes_move_on_while_the_shell_waits_and_ctrl_c_drops_what_is_queued() {
    let mut rig = Rig::new();
    rig.paste("select 1;").press("Enter").paste("delete from t;").press("Enter");
    rig.server.replace("transactions", "reports", "newcomer");
    rig.wait(1);
    assert_eq!(entries(rig.shows("newcomer").shows("1 queued")), ["select 1;"]);
    rig.press("Ctrl-C").update(Update::Shell(ShellUpdate::Finished(TransactionStatus::Failed)));
    assert_eq!(rig.shows("bank!> ").tasks, [Task::InterruptShell]);
}

#[test]
fn the_shell_completes_recalls_and_searches() {
    let mut rig = Rig::new();
    rig.update(Update::Shell(ShellUpdate::Names(Arc::new(names::sample()))));
    let run = |rig: &mut Rig, keys: &str| {
        rig.press(keys).update(Update::Shell(ShellUpdate::Finished(TransactionStatus::Idle)));
        entries(rig)
    };
    rig.paste("select * from tr").press("Tab Enter").paste("order by t");
    assert_eq!(run(&mut rig, "Tab Tab Tab ; Enter"), ["select * from track\norder by track_id;"]);
    assert_eq!(run(rig.paste("select 2;"), "Enter"), ["select 2;"]);
    assert_eq!(run(&mut rig, "↑ ↑ ↓ Enter"), ["select 2;"]);
    assert_eq!(run(&mut rig, "Ctrl-R o r d Enter Enter"), ["select * from track\norder by track_id;"]);
}

#[test]
fn a_cycle_of_waits_still_makes_a_tree() {
    let mut rig = Rig::new();
    rig.server.lines("lock_waits").push("9002|9125|payslip (id=1)|X|X|5".into());
    rig.wait(1);
    rig.shows("3 waiting");
}

#[test]
fn mono_uses_no_colour_and_light_differs_from_dark() {
    let first_frame = |theme| Rig::with(Server::new(), theme, &[]).press("Tab").draw();
    assert!(
        first_frame(Theme::Mono)
            .content
            .iter()
            .all(|cell| (cell.fg, cell.bg) == (Color::Reset, Color::Reset))
    );
    assert_ne!(first_frame(Theme::Light), first_frame(Theme::Dark));
    assert_eq!(Rig::new().press("Tab Ctrl-T").draw(), first_frame(Theme::Light));
}

#[test]
fn random_keys_at_random_sizes_never_panic() {
    let keys: Vec<&str> = "Tab Tab Enter Esc Esc Space Home PgUp ↑ ↓ ← F1 F2 F3 F4 F5 F6 F7 Ctrl-R Ctrl-O t r l u e y / z 漢 ; '".split(' ').collect();
    let mut random = fastrand::Rng::with_seed(7);
    let mut rig = Rig::new();
    for _ in 0..12 {
        rig.resize(random.u16(55..125), random.u16(16..38));
        for _ in 0..40 {
            rig.press(keys[random.usize(..keys.len())]);
        }
        rig.paste("é漢\x1b\t\n");
        assert!(!rig.screen().contains('\x1b'));
    }
}
