//! The shell pane's input: an editor with history, search, completion and highlighting.

use std::path::PathBuf;

use crossterm::event::KeyEvent;
use ratatui::text::Span;
use ratatui_textarea::{CursorMove, TextArea};
use rustyline::history::{FileHistory, History};

use crate::console::keys;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, sql_lines, text, wrap};
use crate::shell::names::Names;
use crate::shell::{complete, history, script};
use crate::text::{escape, width};

enum Mode {
    Editing,
    /// Showing the history's entry at `index` in place of what had been typed.
    Recalling {
        index: usize,
        draft: String,
    },
    Searching {
        query: String,
        index: usize,
        draft: String,
    },
    /// Tab steps through the candidates. `inserted` characters before the cursor are the current one.
    Completing {
        candidates: Vec<String>,
        current: Option<usize>,
        inserted: usize,
    },
}

pub struct Prompt {
    editor: TextArea<'static>,
    mode: Mode,
    history: FileHistory,
    history_path: Option<PathBuf>,
}

/// The input as drawn, and the cursor's column and row in it.
pub struct Drawn {
    pub lines: Vec<Text>,
    pub cursor: (usize, usize),
}

impl Prompt {
    pub fn new(history_path: Option<PathBuf>) -> Prompt {
        let history = history::load(history_path.as_deref());
        Prompt { editor: TextArea::default(), mode: Mode::Editing, history, history_path }
    }

    pub fn text(&self) -> String {
        self.editor.lines().join("\n")
    }

    /// Whether Esc and Tab have nothing to do here, and so can move the focus.
    pub fn is_plain(&self) -> bool {
        matches!(self.mode, Mode::Editing | Mode::Recalling { .. })
    }

    pub fn set_text(&mut self, text: &str) {
        self.editor = TextArea::from(text.split('\n'));
        self.editor.move_cursor(CursorMove::Bottom);
        self.editor.move_cursor(CursorMove::End);
    }

    pub fn clear(&mut self) {
        self.set_text("");
        self.mode = Mode::Editing;
    }

    pub fn paste(&mut self, pasted: &str) {
        self.mode = Mode::Editing;
        self.editor.insert_str(pasted.replace("\r\n", "\n").replace('\r', "\n"));
    }

    /// Saves `entry` in the history. After one failure to save, it stays in memory only.
    pub fn remember(&mut self, entry: &str) -> Result<(), String> {
        history::remember(&mut self.history, self.history_path.as_deref(), entry)
            .inspect_err(|_| self.history_path = None)
    }

    /// Returns the input once it is entered.
    pub fn key(&mut self, key: KeyEvent, names: &Names) -> Option<String> {
        let name = keys::name(key);
        if matches!(self.mode, Mode::Searching { .. }) && self.search_key(key, &name) {
            return None;
        }
        let row = self.editor.cursor().0;
        match name.as_str() {
            "Tab" => self.complete(names),
            "Ctrl-R" => {
                self.mode =
                    Mode::Searching { query: String::new(), index: self.history.len(), draft: self.text() }
            }
            "↑" | "Ctrl-P" if row == 0 || matches!(self.mode, Mode::Recalling { .. }) => self.recall(true),
            "↓" | "Ctrl-N" if row + 1 == self.editor.lines().len() => self.recall(false),
            "Enter" | "Ctrl-J" if script::is_complete(&self.text()) => {
                let entry = self.text();
                self.clear();
                return Some(entry);
            }
            other => {
                self.mode = Mode::Editing;
                match other {
                    "Enter" | "Alt-Enter" | "Ctrl-J" => self.editor.insert_newline(),
                    "Ctrl-U" => drop(self.editor.delete_line_by_head()),
                    "Ctrl-Z" => drop(self.editor.undo()),
                    _ => drop(self.editor.input(key)),
                }
            }
        }
        None
    }

    fn recall(&mut self, older: bool) {
        let (index, draft) = match std::mem::replace(&mut self.mode, Mode::Editing) {
            Mode::Recalling { index, draft } => (index, draft),
            _ => (self.history.len(), self.text()),
        };
        let index = if older { index.saturating_sub(1) } else { index + 1 };
        let entry = self.history.iter().nth(index).cloned();
        match entry {
            Some(entry) => {
                self.set_text(&entry);
                self.mode = Mode::Recalling { index, draft };
            }
            None => self.set_text(&draft),
        }
    }

    /// Returns false for a key that ends the search and then has its usual effect.
    fn search_key(&mut self, key: KeyEvent, name: &str) -> bool {
        let Mode::Searching { mut query, mut index, draft } =
            std::mem::replace(&mut self.mode, Mode::Editing)
        else {
            return false;
        };
        let mut below = self.history.len();
        match (name, keys::typed(key)) {
            ("Ctrl-R", _) => below = index,
            ("Backspace", _) => drop(query.pop()),
            ("Esc" | "Ctrl-G", _) => {
                self.set_text(&draft);
                return true;
            }
            // What was found is only put in the editor. It takes a second Enter to run.
            ("Enter" | "Tab", _) => return true,
            (_, Some(character)) => query.push(character),
            _ => return false,
        }
        let wanted = query.to_lowercase();
        if let Some(found) =
            (0..below).rev().find(|index| self.history[*index].to_lowercase().contains(&wanted))
        {
            index = found;
            self.set_text(&self.history[found].clone());
        }
        self.mode = Mode::Searching { query, index, draft };
        true
    }

    fn before_cursor(&self) -> String {
        let (lines, cursor) = (self.editor.lines(), self.editor.cursor());
        let above: String = lines[..cursor.0].iter().flat_map(|line| [line, "\n"]).collect();
        above + &lines[cursor.0].chars().take(cursor.1).collect::<String>()
    }

    fn complete(&mut self, names: &Names) {
        let (candidates, current, replaced) = match std::mem::replace(&mut self.mode, Mode::Editing) {
            Mode::Completing { candidates, current, inserted } => {
                let next = current.map_or(0, |current| (current + 1) % candidates.len());
                (candidates, Some(next), inserted)
            }
            _ => {
                let before = self.before_cursor();
                let completion = complete::complete(&self.text(), before.len(), names);
                (completion.candidates, None, before[completion.start..].chars().count())
            }
        };
        let Some(first) = candidates.first() else { return };
        let shared = |other: &String| {
            first.chars().zip(other.chars()).take_while(|(left, right)| left == right).count()
        };
        let word: String = match current {
            Some(current) => candidates[current].clone(),
            None => first.chars().take(candidates.iter().map(shared).min().unwrap_or(0)).collect(),
        };
        let mut inserted = replaced;
        if current.is_some() || word.chars().count() >= replaced {
            for _ in 0..replaced {
                self.editor.delete_char();
            }
            self.editor.insert_str(&word);
            inserted = word.chars().count();
        }
        if candidates.len() > 1 {
            self.mode = Mode::Completing { candidates, current, inserted };
        }
    }

    /// Draws the part of the input that is within `height` lines of the cursor.
    pub fn draw(&self, prompt: &Span<'static>, columns: usize, height: usize) -> Drawn {
        let cursor = self.editor.cursor();
        let mut drawn = Drawn { lines: Vec::new(), cursor: (0, 0) };
        let lines = sql_lines(&self.text().replace('\t', " ")).into_iter().enumerate();
        for (row, mut line) in lines.skip(cursor.0.saturating_sub(height)).take(2 * height + 1) {
            let lead = if row == 0 {
                prompt.clone()
            } else {
                Ink::Faint.on(format!("{:>1$}", "· ", prompt.width()))
            };
            if row == cursor.0 {
                let before: String =
                    self.editor.lines()[row].replace('\t', " ").chars().take(cursor.1).collect();
                let rows =
                    wrap(&text![lead.clone(), Span::raw(escape(&before).into_owned() + " ")], columns, false);
                let column = rows.last().map_or(0, |last| last.width().saturating_sub(1));
                drawn.cursor = (column, drawn.lines.len() + rows.len() - 1);
                line.push_span(" ");
            }
            line.spans.insert(0, lead);
            drawn.lines.extend(wrap(&line, columns, false));
        }
        drawn.lines.extend(self.mode_line(columns));
        drawn
    }

    fn mode_line(&self, columns: usize) -> Option<Text> {
        match &self.mode {
            Mode::Searching { query, .. } => {
                let found = self.text().to_lowercase().contains(&query.to_lowercase());
                let hint = if found { "   Ctrl-R older, Enter takes it" } else { "   not found" };
                Some(text![Ink::Accent.on("search history: "), Ink::Strong.on(query), Ink::Dim.on(hint)])
            }
            Mode::Completing { candidates, current, .. } => {
                // Enough of the early ones are left out for the current one to be in sight.
                let mut room = columns;
                let fitting = candidates[..=current.unwrap_or(0)].iter().rev().take_while(|candidate| {
                    room = room.saturating_sub(width(candidate) + 2);
                    room > 0
                });
                let skipped = current.unwrap_or(0) + 1 - fitting.count().max(1);
                let span = |(index, candidate): (usize, &String)| match *current == Some(index) {
                    true => Ink::Accent.badge(candidate),
                    false => Ink::Dim.on(format!(" {candidate} ")),
                };
                Some(candidates.iter().enumerate().skip(skipped).take(columns).map(span).collect())
            }
            Mode::Editing | Mode::Recalling { .. } => None,
        }
    }
}
