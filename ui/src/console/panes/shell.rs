//! The Shell pane: a transcript above an input. Statements run on another thread, so the pane never waits.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use crossterm::event::KeyEvent;
use ratatui::buffer::Buffer;
use ratatui::layout::{Position, Rect};
use ratatui::text::Span;

use super::prompt::Prompt;
use super::{Pane, Request};
use crate::client::TransactionStatus;
use crate::console::keys::{self, Binding, Command, bind};
use crate::console::message::{ShellUpdate, Task};
use crate::console::model::World;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, fit, indented, put, put_all, sql_lines, text, wrap};
use crate::console::widgets::list::Motion;
use crate::shell::names::Names;
use crate::shell::output::Tone;
use crate::shell::session;

const TRANSCRIPT_LINES: usize = 10_000;
/// What is kept of one line. The line shell prints values whole.
const LINE_CELLS: usize = 4000;

const BINDINGS: &[Binding] = &[
    bind("Tab", Command::Edit, "panes", "complete; on an empty line, next pane"),
    bind("Ctrl-C", Command::Edit, "cancel", "cancel the statement, or clear the line"),
    bind("Ctrl-R", Command::Edit, "history", "search the history; ↑ and ↓ step"),
    bind("PgUp", Command::Edit, "scroll", "scroll the output; Ctrl-L clears it"),
    bind("\\?", Command::Edit, "commands", "backslash commands; \\h for statements"),
    bind("Alt-Enter", Command::Edit, "", "new line, even after a semicolon"),
];

pub struct ShellPane {
    prompt: Prompt,
    transcript: VecDeque<Text>,
    /// How many of the transcript's newest lines are scrolled out of sight.
    scrolled: usize,
    /// Entries that wait for the running one. Ctrl-C drops them.
    queued: VecDeque<String>,
    running: bool,
    /// Decoding a file may print a note straight to the terminal, which then has to be repainted.
    pub reads_a_file: bool,
    status: TransactionStatus,
    area: Rect,
    pub names: Arc<Names>,
    pub cursor: Option<Position>,
}

impl ShellPane {
    pub fn new(history_path: Option<PathBuf>) -> ShellPane {
        ShellPane {
            prompt: Prompt::new(history_path),
            transcript: VecDeque::new(),
            scrolled: 0,
            queued: VecDeque::new(),
            running: false,
            reads_a_file: false,
            status: TransactionStatus::Idle,
            area: Rect::new(0, 0, 78, 5),
            names: Arc::default(),
            cursor: None,
        }
    }

    pub fn is_blank(&self) -> bool {
        self.transcript.is_empty() && self.prompt.text().is_empty()
    }

    /// Whether the key with this name is the shell's, rather than the console's.
    pub fn takes(&self, name: &str) -> bool {
        match name {
            "Tab" => !self.prompt.is_plain() || !self.prompt.text().trim().is_empty(),
            "Esc" => !self.prompt.is_plain(),
            "Shift-Tab" | "Ctrl-O" | "Ctrl-S" | "PgUp" | "PgDn" => false,
            _ => !(name.len() > 1 && name.starts_with('F')),
        }
    }

    pub fn key(&mut self, key: KeyEvent, world: &World) -> Option<Task> {
        self.scrolled = 0;
        match keys::name(key).as_str() {
            "Ctrl-C" if self.running => {
                self.queued.clear();
                return Some(Task::InterruptShell);
            }
            "Ctrl-C" => self.prompt.clear(),
            "Ctrl-L" => self.transcript.clear(),
            _ => {
                let entry = self.prompt.key(key, &self.names).filter(|entry| !entry.trim().is_empty())?;
                if let Err(warning) = self.prompt.remember(&entry) {
                    self.print(Tone::Notice, &warning);
                }
                return self.enter(entry, world);
            }
        }
        None
    }

    pub fn paste(&mut self, pasted: &str) {
        self.prompt.paste(pasted);
    }

    /// Puts `sql` in the editor, for the user to read and run.
    pub fn propose(&mut self, sql: &str) {
        self.prompt.clear();
        self.prompt.set_text(sql);
    }

    pub fn enter(&mut self, entry: String, world: &World) -> Option<Task> {
        self.queued.push_back(entry);
        self.start_next(world)
    }

    fn start_next(&mut self, world: &World) -> Option<Task> {
        let entry = self.queued.pop_front_if(|_| !self.running)?;
        self.running = true;
        self.reads_a_file = entry.contains("\\i") || entry.contains("\\copy");
        let prompt = self.prompt_span(world);
        for (index, mut line) in sql_lines(&entry.replace('\t', " ")).into_iter().enumerate() {
            line.spans
                .insert(0, if index == 0 { prompt.clone() } else { Span::raw(" ".repeat(prompt.width())) });
            self.push(line);
        }
        Some(Task::RunInShell { entry, width: self.area.width })
    }

    pub fn update(&mut self, update: ShellUpdate, world: &World) -> Option<Task> {
        match update {
            ShellUpdate::Printed(tone, printed) => self.print(tone, &printed),
            ShellUpdate::Names(names) => self.names = names,
            ShellUpdate::Finished(status) => (self.status, self.running) = (status, false),
        }
        self.start_next(world)
    }

    /// Records an action of the console, as the statement or command that it stands for.
    pub fn note_action(&mut self, spelled: &str) {
        self.push(text![Ink::Dim.on("console: "), Ink::Plain.on(spelled)]);
    }

    pub fn print(&mut self, tone: Tone, printed: &str) {
        let ink = match tone {
            Tone::Data => Ink::Plain,
            Tone::Status => Ink::Dim,
            Tone::Notice => Ink::Warn,
            Tone::Error => Ink::Bad,
        };
        let is_rule = |character: char| ('\u{2500}'..='\u{257f}').contains(&character);
        for line in printed.lines() {
            let characters: Vec<char> = line.replace('\t', "    ").chars().take(LINE_CELLS + 1).collect();
            let runs = characters.chunk_by(|left, right| is_rule(*left) == is_rule(*right));
            self.push(
                runs.map(|run| if is_rule(run[0]) { Ink::Faint } else { ink }.on(String::from_iter(run)))
                    .collect(),
            );
        }
    }

    fn push(&mut self, line: Text) {
        if self.transcript.len() == TRANSCRIPT_LINES {
            self.transcript.pop_front();
        }
        self.transcript.push_back(fit(line, LINE_CELLS));
        self.scrolled += usize::from(self.scrolled > 0);
    }

    fn prompt_span(&self, world: &World) -> Span<'static> {
        let ink = match self.status {
            TransactionStatus::Idle => Ink::Accent,
            TransactionStatus::Open => Ink::Warn,
            TransactionStatus::Failed => Ink::Bad,
        };
        ink.bold(session::prompt(&world.name.chars().take(20).collect::<String>(), self.status))
    }
}

impl Pane for ShellPane {
    fn title(&self) -> &'static str {
        "Shell"
    }

    fn bindings(&self) -> &'static [Binding] {
        BINDINGS
    }

    fn summary(&self, _: &World) -> Text {
        match self.status {
            _ if self.scrolled > 0 => Ink::Warn.on(format!("{} more below; PgDn", self.scrolled)),
            _ if self.running && self.queued.is_empty() => Ink::Warn.on("running; Ctrl-C cancels"),
            _ if self.running => {
                Ink::Warn.on(format!("running, {} queued; Ctrl-C cancels", self.queued.len()))
            }
            TransactionStatus::Open => Ink::Warn.on("in a transaction"),
            TransactionStatus::Failed => Ink::Bad.on("the transaction has failed; ROLLBACK ends it"),
            TransactionStatus::Idle => Ink::Dim.on(""),
        }
        .into()
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, _focused: bool) {
        self.area = area;
        let (columns, height) = (usize::from(area.width), usize::from(area.height));
        let prompt = self.prompt_span(world);
        let input = self.prompt.draw(&prompt, columns, height);
        // The cursor's line stays in sight, and the one after it where there is room.
        let hidden = (input.cursor.1 + 2).min(input.lines.len()).saturating_sub(height).min(input.cursor.1);
        let room = height.saturating_sub(input.lines.len() - hidden);
        let newest_first = self.transcript.iter().rev().skip(self.scrolled);
        let mut above: Vec<Text> =
            newest_first.flat_map(|line| wrap(line, columns, false).into_iter().rev()).take(room).collect();
        above.reverse();
        let row = above.len() + input.cursor.1 - hidden;
        let rest = put_all(buffer, area, above);
        put_all(buffer, rest, input.lines.into_iter().skip(hidden));
        if self.is_blank() {
            let mut invitation =
                indented(Ink::Dim.on("Type SQL here, or press Tab to act on the panes above.").into(), 1);
            invitation.spans.insert(0, prompt);
            put(buffer, rest, 0, invitation);
        }
        self.cursor =
            (row < height).then(|| Position::new(area.x + input.cursor.0 as u16, area.y + row as u16));
    }

    fn command(&mut self, _: Command, _: &World) -> Request {
        Request::Nothing
    }

    fn go(&mut self, motion: Motion, _: &World) -> Request {
        let page = usize::from(self.area.height).saturating_sub(1).max(1);
        let columns = usize::from(self.area.width).max(1);
        // Scrolling ends where the oldest lines just fill the pane.
        let mut rows = 0;
        let first_page = self.transcript.iter().take_while(|line| {
            rows += line.width().div_ceil(columns).max(1);
            rows <= page
        });
        let furthest = self.transcript.len().saturating_sub(first_page.count().max(1));
        self.scrolled = furthest - motion.from(furthest.saturating_sub(self.scrolled), furthest + 1, page);
        Request::Nothing
    }
}
