//! Keel: a terminal console for database operators, on its own storage engine.

mod backup;
mod check;
mod commands;
mod demo;
mod doctor;
mod door;
mod failure;
mod features;
mod history;
mod home;
mod output;
mod placement;
mod schedule;
mod server;
mod settings;
mod status;
mod transfer;

fn main() -> std::process::ExitCode {
    commands::run()
}
