//! The Doctor screen: what is wrong or at risk, worst first, each with the command that mends it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::{Pane, Request, explain_absence};
use crate::console::keys::{Binding, Command};
use crate::console::model::World;
use crate::console::model::view::View;
use crate::console::widgets::ink::Ink;
use crate::console::widgets::lines::{Text, indented, paragraph, put_centred, text};
use crate::console::widgets::list::List;

const INDENT: u16 = 11;
const SEVERITIES: [(&str, Ink); 3] = [("critical", Ink::Bad), ("warning", Ink::Warn), ("info", Ink::Name)];

#[derive(Default)]
pub struct DoctorPane {
    list: List,
}

impl Pane for DoctorPane {
    fn title(&self) -> &'static str {
        "Doctor"
    }

    fn bindings(&self) -> &'static [Binding] {
        &[]
    }

    fn summary(&self, world: &World) -> Text {
        let tally = |(severity, ink): (&str, Ink)| {
            let count = world
                .rows(View::Advice)
                .iter()
                .filter(|finding| finding.text("severity") == severity)
                .count();
            (count > 0).then(|| ink.on(format!(" {count} {severity}")))
        };
        SEVERITIES.into_iter().filter_map(tally).collect()
    }

    fn draw(&mut self, buffer: &mut Buffer, area: Rect, world: &World, focused: bool) {
        if explain_absence(buffer, area, world, View::Advice, "advice") {
            return;
        }
        let (mut keys, mut lines) = (Vec::new(), Vec::new());
        let width = area.width.saturating_sub(INDENT).min(140);
        for finding in world.rows(View::Advice).iter() {
            let (severity, subject) = (finding.text("severity"), finding.text("subject"));
            let ink =
                SEVERITIES.iter().find(|(known, _)| *known == severity).map_or(Ink::Dim, |(_, ink)| *ink);
            let namesakes = keys.iter().flatten().filter(|key: &&String| key.starts_with(subject)).count();
            keys.push(Some(format!("{subject} {namesakes}")));
            lines.push(text![
                ink.bold(format!("{severity:<0$}", usize::from(INDENT))),
                Ink::Strong.on(subject)
            ]);
            let mut body = paragraph(finding.text("problem"), Ink::Plain, width);
            body.extend(
                finding
                    .text("remedy")
                    .lines()
                    .flat_map(|remedy| paragraph(&format!("→ {remedy}"), Ink::Accent, width)),
            );
            lines.extend(body.into_iter().map(|line| indented(line, INDENT.into())).chain([Text::default()]));
            keys.resize(lines.len(), None);
        }
        self.list.draw(buffer, area, focused, keys, |index| lines[index].clone());
        if lines.is_empty() {
            put_centred(buffer, area, "✓ Nothing is wrong or at risk.", Ink::Good);
        }
    }

    fn command(&mut self, _: Command, _: &World) -> Request {
        Request::Nothing
    }

    fn list(&mut self) -> Option<&mut List> {
        Some(&mut self.list)
    }
}
