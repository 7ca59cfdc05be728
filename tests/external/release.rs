//! The release archive holds what an installation needs, and its binary runs from anywhere.

use std::process::Command;

use crate::common::{Finished, KEEL};

#[test]
fn the_archive_unpacks_to_a_working_installation() {
    let folder = tempfile::tempdir().unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/release-archive.sh");
    let archive = Finished::run(Command::new(script).arg(folder.path()).env("KEEL", KEEL)).exits(0).stdout;
    let run = |program: &str, arguments: &[&str]| {
        Finished::run(Command::new(program).args(arguments).current_dir(&folder)).exits(0)
    };
    run("sha256sum", &["--check", &format!("{}.sha256", archive.trim())]);
    run("tar", &["--strip-components=1", "-xzf", archive.trim()]);
    run("bash", &["-c", "source share/bash-completion/completions/keel && complete -p keel"]).says("_keel");
    run("grep", &["-c", "^.SS keel backup create$", "share/man/man1/keel.1"]);
    run("ls", &["share/keel/jobs", "share/doc/keel/docs"]).says("nightly").says("commands.md");
    run("sh", &["-c", "bin/keel init shop && bin/keel shell shop -c 'select 6 * 7'"]).says("42");
}
