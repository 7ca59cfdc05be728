//! What keys mean. Each pane declares its own; the footer and the help are built from the declarations.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::widgets::list::Motion;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Screen {
    Overview,
    Backups,
    Disks,
    Recovery,
    Tables,
    Doctor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drill {
    PullPlug,
    KillDisk,
    CorruptPage,
    Deadlock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Help,
    Quit,
    Show(Screen),
    NextPane,
    PreviousPane,
    Back,
    Zoom,
    SwitchTheme,
    StartServer,
    Go(Motion),
    /// A step through time: among recovery reports, or the frames of a replay.
    Step(i32),
    Open,
    Filter,
    Pause,
    Sort,
    ShowLog,
    ShowUndo,
    ToShell,
    Cancel,
    Terminate,
    Resolve,
    RestoreBefore,
    Checkpoint,
    BackUp,
    Archive,
    Verify,
    RestoreDrill,
    Scrub,
    ReplaceDisk,
    Drill(Drill),
    PreviousCrash,
    /// Listed for the help's sake: the shell's editor handles the key itself.
    Edit,
}

impl Command {
    /// Whether a read-only console refuses it.
    pub fn changes_something(self) -> bool {
        use Command::*;
        matches!(
            self,
            Cancel
                | Terminate
                | Resolve
                | RestoreBefore
                | Checkpoint
                | BackUp
                | Archive
                | Verify
                | RestoreDrill
                | Scrub
                | ReplaceDisk
                | Drill(_)
                | StartServer
        )
    }
}

#[derive(Clone, Copy)]
pub struct Binding {
    /// Key names separated by spaces. The first is the one to advertise.
    pub keys: &'static str,
    pub command: Command,
    /// A word or two for the footer. Without one, only the help lists the key.
    pub hint: &'static str,
    pub help: &'static str,
}

impl Binding {
    pub fn first_key(&self) -> &'static str {
        self.keys.split(' ').next().unwrap_or_default()
    }
}

pub const fn bind(keys: &'static str, command: Command, hint: &'static str, help: &'static str) -> Binding {
    Binding { keys, command, hint, help }
}

pub const SCREENS: &[Binding] = &[
    bind("F2 1", Command::Show(Screen::Overview), "Overview", "transactions, locks, log, shell"),
    bind("F3 2", Command::Show(Screen::Backups), "Backups", "backups, and what can be restored"),
    bind("F4 3", Command::Show(Screen::Disks), "Disks", "disks, stripes and rebuilds"),
    bind("F5 4", Command::Show(Screen::Recovery), "Recovery", "what each start found and did"),
    bind("F6 5", Command::Show(Screen::Tables), "Tables", "sizes, indexes and activity"),
    bind("F7 6", Command::Show(Screen::Doctor), "Doctor", "what is wrong or at risk"),
];

pub const EVERYWHERE: &[Binding] = &[
    bind("F1 ?", Command::Help, "help", "this help"),
    bind("Ctrl-Q q", Command::Quit, "quit", "quit"),
    bind("Tab", Command::NextPane, "", "next pane; Shift-Tab goes back"),
    bind("Shift-Tab", Command::PreviousPane, "", ""),
    bind("Esc", Command::Back, "", "close, unfilter, or back to the shell"),
    bind("Ctrl-O z", Command::Zoom, "", "give this pane the whole screen"),
    bind("Ctrl-T", Command::SwitchTheme, "", "light or dark"),
    bind("Ctrl-S", Command::StartServer, "", "start a server, if it is down"),
    bind("b", Command::BackUp, "", "take a backup"),
    bind("p", Command::Checkpoint, "", "take a checkpoint"),
];

pub const MOTIONS: &[Binding] = &[
    bind("↑ k", Command::Go(Motion::Up), "", ""),
    bind("↓ j", Command::Go(Motion::Down), "", ""),
    bind("PgUp", Command::Go(Motion::PageUp), "", ""),
    bind("PgDn", Command::Go(Motion::PageDown), "", ""),
    bind("Home g", Command::Go(Motion::First), "", ""),
    bind("End G", Command::Go(Motion::Last), "", ""),
];

/// Terminals keep F11 for themselves.
pub const DEMO: &[Binding] = &[
    bind("F8 P", Command::Drill(Drill::PullPlug), "plug", "pull the plug"),
    bind("F9 K", Command::Drill(Drill::KillDisk), "disk", "kill a disk"),
    bind("F10 C", Command::Drill(Drill::CorruptPage), "page", "corrupt a page"),
    bind("F12 D", Command::Drill(Drill::Deadlock), "deadlock", "cause a deadlock"),
];

/// The name that bindings know `key` by.
pub fn name(key: KeyEvent) -> String {
    let held = |modifier| key.modifiers.contains(modifier);
    match key.code {
        KeyCode::Char(letter) if held(KeyModifiers::CONTROL) => {
            format!("Ctrl-{}", letter.to_ascii_uppercase())
        }
        KeyCode::Char(letter) if held(KeyModifiers::ALT) => format!("Alt-{letter}"),
        KeyCode::Char(' ') => "Space".into(),
        KeyCode::Char(letter) => letter.into(),
        KeyCode::F(number) => format!("F{number}"),
        KeyCode::Enter if held(KeyModifiers::ALT) => "Alt-Enter".into(),
        KeyCode::BackTab => "Shift-Tab".into(),
        KeyCode::Up => "↑".into(),
        KeyCode::Down => "↓".into(),
        KeyCode::Left => "←".into(),
        KeyCode::Right => "→".into(),
        KeyCode::PageUp => "PgUp".into(),
        KeyCode::PageDown => "PgDn".into(),
        other => format!("{other:?}"),
    }
}

/// The character that `key` types, if it is not a shortcut.
pub fn typed(key: KeyEvent) -> Option<char> {
    key.code.as_char().filter(|_| !key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT))
}

pub fn find(tables: &[&[Binding]], name: &str) -> Option<Command> {
    let binding =
        tables.iter().copied().flatten().find(|binding| binding.keys.split(' ').any(|key| key == name));
    binding.map(|binding| binding.command)
}
