//! A console on a screen in memory, whose readings come from `bank.txt`.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::FixedOffset;
use crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use serde_json::{Map, Value};

use crate::client::{Column, Rows};
use crate::console::Theme;
use crate::console::app::App;
use crate::console::message::{Task, Update};
use crate::console::model::view::{Dialect, View};
use crate::console::model::{Link, World, recording};
use crate::console::panes::replay::ReplayPane;
use crate::text;

/// Each view's lines by its name, the header first. An empty field is NULL.
pub struct Server {
    views: BTreeMap<&'static str, Vec<String>>,
    seconds: i64,
    commits: i64,
    pub link: Link,
    pub dialect: Dialect,
}

impl Server {
    pub fn new() -> Server {
        let section = |section: &'static str| {
            let (name, body) = section.split_once('\n').unwrap();
            (name.trim_matches(['[', ']']), body.lines().map(|line| line.replace('␛', "\x1b")).collect())
        };
        let views = include_str!("bank.txt").split("\n\n").map(section).collect();
        Server { views, seconds: 0, commits: 0, link: Link::Up, dialect: Dialect::Keel }
    }

    pub fn lines(&mut self, view: &str) -> &mut Vec<String> {
        self.views.get_mut(view).unwrap()
    }

    pub fn replace(&mut self, view: &str, from: &str, to: &str) {
        self.lines(view).iter_mut().for_each(|line| *line = line.replace(from, to));
    }

    /// Lets a second pass, with some work done in it.
    pub fn advance(&mut self) {
        let clock =
            |seconds: i64| format!("14:{:02}:{:02}+00|0/", 7 + (11 + seconds) / 60, (11 + seconds) % 60);
        self.replace("status", &clock(self.seconds), &clock(self.seconds + 1));
        self.seconds += 1;
        self.commits += 900 + self.seconds * 137 % 500;
        let counters = [
            ("commits", self.commits),
            ("commit_micros", self.seconds * 800_000),
            ("cache_hits", self.commits * 9),
            ("cache_misses", self.seconds * 40),
        ];
        let lines = counters.map(|(name, value)| format!("{name}|{value}"));
        self.views.insert("stats", [&["name|value".to_owned()], lines.as_slice()].concat());
    }

    pub fn rows(&self, view: View) -> Rows {
        let (_, lines) = self.views.iter().find(|(name, _)| View::named(name) == Some(view)).unwrap();
        let mut rows =
            Rows::new(lines[0].split('|').map(|name| Column { name: name.into(), type_oid: 25 }).collect());
        for line in &lines[1..] {
            rows.push(line.split('|').map(|field| (!field.is_empty()).then(|| field.into())).collect());
        }
        rows
    }

    /// What the flight recorder would keep of this moment.
    pub fn frame(&self) -> String {
        let view = |name: &str| {
            let rows = self.rows(View::named(name).unwrap());
            let object = |row: crate::client::Row| -> Value {
                rows.columns()
                    .iter()
                    .map(|column| (column.name.clone(), Value::from(row.get(&column.name))))
                    .collect()
            };
            (name.to_owned(), rows.iter().map(object).collect())
        };
        let names = ["status", "stats", "transactions", "lock_waits", "deadlocks", "disks", "jobs", "log"];
        Value::Object(Map::from_iter(names.map(view))).to_string()
    }
}

pub struct Rig {
    pub app: App,
    pub server: Server,
    /// What the console has asked for, other than its regular readings.
    pub tasks: Vec<Task>,
    terminal: Terminal<TestBackend>,
    now: Instant,
}

impl Rig {
    pub fn new() -> Rig {
        Rig::with(Server::new(), Theme::Dark, &[])
    }

    /// With `frames`, a replay.
    pub fn with(server: Server, theme: Theme, frames: &[String]) -> Rig {
        let mut world = World::new("bank".into(), Some("/srv/bank".into()), false);
        world.zone = FixedOffset::east_opt(0);
        let app = App::new(world, theme, None, ReplayPane::new(recording::frames(frames)));
        let terminal = Terminal::new(TestBackend::new(160, 48)).unwrap();
        let mut rig = Rig { app, server, tasks: Vec::new(), terminal, now: Instant::now() };
        rig.wait(12);
        rig
    }

    pub fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            self.server.advance();
            self.serve();
        }
        self.draw();
    }

    fn serve(&mut self) {
        self.app.tick(self.now);
        for task in std::mem::take(&mut self.app.tasks) {
            match (task, &self.server.link) {
                (Task::Probe, link) => self.app.update(Update::Probed(link.clone(), self.server.dialect)),
                (Task::Read(lane, _), Link::Down(reason)) => {
                    self.app.update(Update::Read(lane, Err(reason.clone())))
                }
                (Task::Read(lane, queries), _) => {
                    let readings =
                        queries.iter().map(|(view, _)| (*view, Ok(self.server.rows(*view)))).collect();
                    self.app.update(Update::Read(lane, Ok(readings)));
                }
                (Task::RefreshNames, _) => {}
                (task, _) => self.tasks.push(task),
            }
        }
    }

    pub fn update(&mut self, update: Update) {
        self.app.update(update);
        self.serve();
        self.draw();
    }

    /// Presses the keys with these space-separated names.
    pub fn press(&mut self, names: &str) -> &mut Rig {
        for name in names.split(' ') {
            let control = name.strip_prefix("Ctrl-").map(str::to_lowercase);
            let code = match (name, name.strip_prefix('F').and_then(|number| number.parse().ok())) {
                (_, Some(number)) => KeyCode::F(number),
                ("Tab", _) => KeyCode::Tab,
                ("Enter", _) => KeyCode::Enter,
                ("Esc", _) => KeyCode::Esc,
                ("Space", _) => KeyCode::Char(' '),
                ("Home", _) => KeyCode::Home,
                ("PgUp", _) => KeyCode::PageUp,
                ("↑", _) => KeyCode::Up,
                ("↓", _) => KeyCode::Down,
                ("←", _) => KeyCode::Left,
                _ => KeyCode::Char(control.as_deref().unwrap_or(name).parse().unwrap()),
            };
            let modifiers = if control.is_some() { KeyModifiers::CONTROL } else { KeyModifiers::NONE };
            self.update(Update::Input(Event::Key(KeyEvent::new(code, modifiers))));
        }
        self
    }

    pub fn paste(&mut self, text: &str) -> &mut Rig {
        self.update(Update::Input(Event::Paste(text.into())));
        self
    }

    /// Clicks on the first place where `word` is shown.
    pub fn click(&mut self, word: &str) -> &mut Rig {
        let screen = self.screen();
        let place =
            |(row, line): (usize, &str)| Some((text::width(&line[..line.find(word)?]) as u16, row as u16));
        let (column, row) = screen.lines().enumerate().find_map(place).unwrap();
        let kind = MouseEventKind::Down(MouseButton::Left);
        self.update(Update::Input(Event::Mouse(MouseEvent {
            kind,
            column,
            row,
            modifiers: KeyModifiers::NONE,
        })));
        self
    }

    pub fn resize(&mut self, width: u16, height: u16) {
        self.terminal.backend_mut().resize(width, height);
        self.draw();
    }

    pub fn draw(&mut self) -> Buffer {
        self.terminal.draw(|frame| self.app.draw(frame)).unwrap().buffer.clone()
    }

    pub fn screen(&mut self) -> String {
        let buffer = self.draw();
        let mut screen = String::new();
        for row in buffer.content.chunks(buffer.area.width.into()) {
            let mut line = String::new();
            let mut column = 0;
            while let Some(cell) = row.get(column) {
                line += cell.symbol();
                column += text::width(cell.symbol()).max(1);
            }
            screen += line.trim_end();
            screen.push('\n');
        }
        screen
    }

    #[track_caller]
    pub fn shows(&mut self, words: &str) -> &mut Rig {
        let screen = self.screen();
        assert!(screen.contains(words), "{words:?} is not on the screen:\n{screen}");
        self
    }

    /// The statements and commands that the console has run since this was last called.
    pub fn actions(&mut self) -> Vec<String> {
        let spelled = |task| if let Task::Perform(action) = task { action.work.spelled() } else { None };
        self.tasks.drain(..).filter_map(spelled).collect()
    }

    /// Answers the latest question with a view's rows, and returns its SQL.
    pub fn answer(&mut self, rows: Rows) -> String {
        let Some(Task::Ask(asker, sql)) = self.tasks.pop() else { panic!("nothing was asked") };
        self.update(Update::Answer(asker, Ok(rows)));
        sql
    }
}
