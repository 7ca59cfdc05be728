//! A snapshot of every screen at 80x24 and 160x48. `INSTA_UPDATE=always cargo test -p keel-ui` rewrites them.

use super::rig::{Rig, Server};
use crate::Audit;
use crate::client::TransactionStatus;
use crate::console::Theme;
use crate::console::message::{ShellUpdate, Update};
use crate::console::model::Link;
use crate::console::model::view::{Dialect, View};
use crate::shell::output::Tone;

/// Also draws it at awkward sizes, none of which may panic.
fn snapshot(name: &str, rig: &mut Rig) {
    for (width, height) in [(80, 24), (160, 48)] {
        rig.resize(width, height);
        insta::with_settings!({prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(format!("{name}_{width}x{height}"), rig.screen());
        });
    }
    for (width, height) in [(0, 0), (59, 2), (60, 18), (110, 34), (250, 18)] {
        rig.resize(width, height);
    }
}

#[test]
fn overview() {
    let mut rig = Rig::new();
    snapshot("overview", &mut rig);
    rig.paste("select count(*)\nfrom account;").press("Enter");
    let table = "┌────────┐\n│  count │\n├────────┤\n│ 100000 │\n└────────┘\n";
    rig.update(Update::Shell(ShellUpdate::Printed(Tone::Data, table.into())));
    rig.update(Update::Shell(ShellUpdate::Finished(TransactionStatus::Open)));
    snapshot("shell", rig.paste("s").press("Tab"));
}

#[test]
fn other_screens() {
    for (key, name) in
        [("F3", "backups"), ("F4", "disks"), ("F5", "recovery"), ("F6", "tables"), ("F7", "doctor")]
    {
        snapshot(name, Rig::new().press(key));
    }
}

#[test]
fn windows() {
    snapshot("help", Rig::new().press("F1"));
    snapshot("terminate", Rig::new().press("Tab Tab t"));
    snapshot("deadlock", Rig::new().click("14:05:40").press("Enter"));
    snapshot("replace_disk", Rig::new().press("F4 ↓ ↓ r"));
    let mut rig = Rig::new();
    rig.server.lines("log").truncate(6);
    let records = rig.server.rows(View::Log);
    rig.click("id=31").press("Enter").answer(records);
    snapshot("transaction", &mut rig);
}

#[test]
fn crash_and_recovery() {
    let mut rig = Rig::new();
    rig.server.link = Link::Down("the server closed the connection".into());
    rig.wait(2);
    snapshot("down", &mut rig);
    rig.server.link = Link::Recovering { phase: "analysis".into(), done: 2, total: 5 };
    rig.wait(1);
    snapshot("recovering", &mut rig);
}

#[test]
fn demo() {
    let mut rig = Rig::new();
    let total = "1000000.00".to_owned();
    rig.app.world.audit = Some(Audit { expected: total.clone(), total, checks: 214, failures: 0 });
    snapshot("demo", &mut rig);
}

#[test]
fn replay() {
    let mut server = Server::new();
    let mut frames = Vec::new();
    for second in 0..40 {
        if second == 30 {
            server.replace("status", "14:01:03", "14:07:41");
        }
        server.advance();
        frames.push(server.frame());
    }
    frames.push("{\"status\": [{\"now\": \"2026-03".to_owned());
    let mut rig = Rig::with(server, Theme::Dark, &frames);
    rig.shows("frame 40 of 40").press("x").shows("frame 30 of 40, the last before the server went down");
    snapshot("replay", rig.press("← ← ←"));
    assert!(rig.press("Tab t y").actions().is_empty());
}

#[test]
fn postgresql() {
    let mut server = Server::new();
    server.dialect = Dialect::PostgreSql;
    server.replace("status", "degraded", "");
    snapshot("postgresql", Rig::with(server, Theme::Dark, &[]).press("F4"));
}
