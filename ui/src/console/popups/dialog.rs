//! Asks before an action, and shows the statement or command that it stands for.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::buffer::Buffer;
use ratatui::layout::{Position, Rect};
use ratatui_textarea::{CursorMove, TextArea};

use super::{FRAME_WIDTH, key_hints, window};
use crate::console::keys;
use crate::console::message::{Action, Work};
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, indented, paragraph, put_all, sql_line, sql_lines, text, wrap};
use crate::console::widgets::list::Motion;

enum Question {
    /// One action, or a choice of labelled ones.
    Choice { options: Vec<(&'static str, Action)>, chosen: usize },
    /// An action that needs a path.
    Path { label: &'static str, editor: Box<TextArea<'static>>, action: Box<dyn Fn(&str) -> Action> },
}

pub struct Dialog {
    title: String,
    explanation: String,
    /// The statement of the transaction in question.
    quotation: Option<String>,
    question: Question,
    /// Takes `y` and not Enter, so that habit cannot confirm it.
    destructive: bool,
}

pub enum Answer {
    Pending,
    No,
    Yes(Action),
}

impl Dialog {
    pub fn choose(
        title: impl Into<String>,
        explanation: impl Into<String>,
        options: Vec<(&'static str, Action)>,
    ) -> Dialog {
        let question = Question::Choice { options, chosen: 0 };
        Dialog {
            title: title.into(),
            explanation: explanation.into(),
            quotation: None,
            question,
            destructive: false,
        }
    }

    pub fn confirm(title: impl Into<String>, explanation: impl Into<String>, action: Action) -> Dialog {
        Dialog::choose(title, explanation, vec![("", action)])
    }

    pub fn path(
        title: String,
        explanation: String,
        (label, suggestion): (&'static str, String),
        action: impl Fn(&str) -> Action + 'static,
    ) -> Dialog {
        let mut editor = Box::new(TextArea::new(vec![suggestion]));
        editor.move_cursor(CursorMove::End);
        let question = Question::Path { label, editor, action: Box::new(action) };
        Dialog { title, explanation, quotation: None, question, destructive: false }
    }

    pub fn destructive(self) -> Dialog {
        Dialog { destructive: true, ..self }
    }

    pub fn quoting(self, statement: &str) -> Dialog {
        Dialog { quotation: Some(statement.to_owned()).filter(|statement| !statement.is_empty()), ..self }
    }

    fn action(&self) -> Action {
        match &self.question {
            Question::Choice { options, chosen } => options[*chosen].1.clone(),
            Question::Path { editor, action, .. } => action(editor.lines()[0].trim()),
        }
    }

    pub fn key(&mut self, key: KeyEvent) -> Answer {
        let name = keys::name(key);
        match (&mut self.question, name.as_str()) {
            (_, "Esc" | "Ctrl-C") | (Question::Choice { .. }, "n" | "q") => return Answer::No,
            (Question::Choice { .. }, "y" | "Y") => return Answer::Yes(self.action()),
            (Question::Choice { .. }, "Enter") if !self.destructive => return Answer::Yes(self.action()),
            (Question::Choice { options, chosen }, "↑" | "k") => {
                *chosen = Motion::Up.from(*chosen, options.len(), 1)
            }
            (Question::Choice { options, chosen }, "↓" | "j" | "Tab") => {
                *chosen = Motion::Down.from(*chosen, options.len(), 1);
            }
            (Question::Path { editor, .. }, "Enter") if !editor.lines()[0].trim().is_empty() => {
                // The path has been typed with Enter at its end. A destructive action still needs its `y`.
                let action = self.action();
                if !self.destructive {
                    return Answer::Yes(action);
                }
                self.question = Question::Choice { options: vec![("", action)], chosen: 0 };
            }
            (Question::Path { editor, .. }, "Ctrl-U") => drop(editor.delete_line_by_head()),
            (Question::Path { editor, .. }, _) if key.code != KeyCode::Enter && name != "Ctrl-M" => {
                editor.input(key);
            }
            _ => {}
        }
        Answer::Pending
    }

    pub fn paste(&mut self, pasted: &str) {
        if let Question::Path { editor, .. } = &mut self.question {
            editor.insert_str(pasted.split(['\r', '\n']).next().unwrap_or_default());
        }
    }

    /// Returns the place for the cursor, if there is text to type.
    pub fn draw(&self, buffer: &mut Buffer, screen: Rect) -> Option<Position> {
        let width = screen.width.min(76);
        let inner = width - FRAME_WIDTH;
        let mut lines = paragraph(&self.explanation, Ink::Plain, inner);
        if let Some(statement) = &self.quotation {
            lines.push(Text::default());
            lines.extend(
                wrap(&sql_line(statement), usize::from(inner) - 2, true)
                    .into_iter()
                    .take(3)
                    .map(|line| indented(line, 2)),
            );
        }
        let mut cursor = None;
        let mut hints = vec![
            if self.destructive { ("y", "yes, do it") } else { ("Enter", "run it") },
            ("Esc", "leave it"),
        ];
        match &self.question {
            Question::Choice { options, chosen } if options.len() > 1 => {
                lines.push(Text::default());
                lines.extend(options.iter().enumerate().map(|(index, (label, _))| match index == *chosen {
                    true => text![Ink::Accent.on("● "), Ink::Strong.on(label)],
                    false => text![Ink::Dim.on("○ "), Ink::Plain.on(label)],
                }));
                hints.insert(0, ("↑↓", "choose"));
            }
            Question::Choice { .. } => {}
            Question::Path { label, editor, .. } => {
                lines.extend([Text::default(), Ink::Dim.on(label).into()]);
                let path = &editor.lines()[0];
                let before = Ink::Plain.on(path.chars().take(editor.cursor().1).collect::<String>() + " ");
                let before = wrap(&before.into(), inner.into(), false);
                cursor = before
                    .last()
                    .map(|last| (last.width() as u16 - 1, (lines.len() + before.len() - 1) as u16));
                lines.extend(wrap(&Ink::Strong.on(format!("{path} ")).into(), inner.into(), false));
                hints[0] = ("Enter", if self.destructive { "next" } else { "run it" });
            }
        }
        let work = self.action().work;
        let spelled = work.spelled().unwrap_or_default();
        let spelled = if matches!(work, Work::Statement(_)) {
            sql_lines(&spelled)
        } else {
            vec![Ink::Plain.on(spelled).into()]
        };
        lines.extend([Text::default(), Ink::Dim.on("This runs").into()]);
        lines.extend(
            spelled
                .iter()
                .flat_map(|line| wrap(line, usize::from(inner) - 2, true))
                .map(|line| indented(line, 2)),
        );
        let ink = if self.destructive { Ink::Bad } else { Ink::Accent };
        let inside = window(buffer, screen, (width, lines.len()), &self.title, ink, key_hints(&hints));
        put_all(buffer, inside, lines);
        cursor
            .map(|(x, y)| Position::new(inside.x + x, inside.y.saturating_add(y)))
            .filter(|cursor| inside.contains(*cursor))
    }
}
