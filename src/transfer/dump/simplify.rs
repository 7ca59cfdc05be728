//! For `--skip-unsupported`: rewrites a table's definition in terms that Keel has, so that its rows load.

use std::collections::HashMap;
use std::ops::Range;

use keel_sql::value::ColumnType;
use keel_ui::shell::lexer::{self, Token};

#[derive(Default)]
pub(super) struct Simplifier {
    /// What stands in for each of the dump's own types.
    types: HashMap<String, String>,
    /// The column definitions of each table, for those that inherit them.
    columns: HashMap<String, Vec<String>>,
}

/// Changes to a statement's text, with what to tell the user about them.
#[derive(Default)]
struct Edits {
    replacements: Vec<(Range<usize>, String)>,
    remarks: Vec<String>,
}

/// The last part of the dotted name that `tokens` start with, and the tokens that the name takes.
fn dotted_name(tokens: &[Token<'_>]) -> Option<(String, usize)> {
    let dots = tokens.iter().skip(1).step_by(2).take_while(|token| token.is(".")).count();
    Some((tokens.get(2 * dots)?.name()?, 2 * dots + 1))
}

fn span(tokens: &[Token<'_>]) -> Range<usize> {
    tokens.first().map_or(0, |first| first.start)..tokens.last().map_or(0, Token::end)
}

/// The items of the list that `tokens` open, and the tokens after it.
fn list<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(Vec<&'t [Token<'a>]>, &'t [Token<'a>])> {
    let (mut items, mut start, mut depth) = (Vec::new(), 1, 0);
    tokens.first().filter(|first| first.is("("))?;
    for (position, token) in tokens.iter().enumerate() {
        depth += i32::from(token.is_any("( [")) - i32::from(token.is_any(") ]"));
        if depth == 0 || depth == 1 && token.is(",") {
            items.extend(Some(&tokens[start..position]).filter(|item| !item.is_empty()));
            start = position + 1;
        }
        if depth == 0 {
            return Some((items, &tokens[start..]));
        }
    }
    None
}

fn apply(sql: &str, within: Range<usize>, replacements: &[(Range<usize>, String)]) -> String {
    let (mut out, mut copied) = (String::new(), within.start);
    for (range, text) in replacements {
        if range.start >= copied && range.end <= within.end {
            out.extend([&sql[copied..range.start], text]);
            copied = range.end;
        }
    }
    out + &sql[copied..within.end]
}

impl Simplifier {
    /// The statement to run, and what was changed about it.
    pub fn simplify(&mut self, sql: &str) -> (String, Vec<String>) {
        let tokens: Vec<Token<'_>> = lexer::significant(sql).collect();
        let mut edits = Edits::default();
        for position in 2..tokens.len() {
            if tokens[position - 2].is(":") && tokens[position - 1].is(":") {
                let name = dotted_name(&tokens[position..]);
                let own = name.and_then(|(name, length)| {
                    Some((span(&tokens[position..][..length]), self.types.get(&name)?.clone()))
                });
                edits.replacements.extend(own);
            }
        }
        match &tokens[..] {
            [create, kind, rest @ ..] if create.is("create") && kind.is_any("type domain") => {
                self.remember_type(sql, kind.is("domain"), rest);
            }
            [create, table, rest @ ..] if create.is("create") && table.is("table") => {
                self.table(sql, rest, &mut edits);
            }
            [create, unlogged, table, rest @ ..]
                if create.is("create") && unlogged.is("unlogged") && table.is("table") =>
            {
                edits.replacements.push((unlogged.start..table.start, String::new()));
                self.table(sql, rest, &mut edits);
            }
            _ => {}
        }
        edits.replacements.sort_by_key(|(range, _)| range.start);
        (apply(sql, 0..sql.len(), &edits.replacements), edits.remarks)
    }

    fn remember_type(&mut self, sql: &str, is_domain: bool, tokens: &[Token<'_>]) -> Option<()> {
        let (name, length) = dotted_name(tokens)?;
        let rest = &tokens[length + usize::from(tokens.get(length)?.is("as"))..];
        let end = rest
            .iter()
            .position(|token| token.is_any("constraint check not null default collate"))
            .unwrap_or(rest.len());
        let base = Some(&sql[span(&rest[..end])]).filter(|base| is_domain && ColumnType::parse(base).is_ok());
        self.types.insert(name, base.unwrap_or("text").to_owned());
        Some(())
    }

    fn stand_in(&self, name: &str) -> Option<String> {
        match ColumnType::parse(name) {
            _ if self.types.contains_key(name) => self.types.get(name).cloned(),
            _ if name == "jsonb" => Some("json".to_owned()),
            Err(error) if error.code == "0A000" || name == "citext" || name == "hstore" => {
                Some("text".to_owned())
            }
            _ => None,
        }
    }

    fn table(&mut self, sql: &str, tokens: &[Token<'_>], edits: &mut Edits) -> Option<()> {
        let tokens = if tokens.first()?.is("if") { tokens.get(3..)? } else { tokens };
        let (table, length) = dotted_name(tokens)?;
        let (elements, after) = list(&tokens[length..])?;
        let mut columns = Vec::new();
        for element in elements
            .iter()
            .filter(|element| !element[0].is_any("constraint primary unique check foreign like exclude"))
        {
            if let Some((ty, length)) = dotted_name(&element[1..])
                && let Some(stand_in) = self.stand_in(&ty)
            {
                edits.remarks.push(format!("{table}.{} is {stand_in} instead of {ty}", element[0].text));
                edits.replacements.push((span(&element[1..=length]), stand_in));
            }
            edits.replacements.sort_by_key(|(range, _)| range.start);
            columns.push(apply(sql, span(element), &edits.replacements));
        }
        if after.first().is_some_and(|first| first.is_any("inherits partition")) {
            edits.remarks.push(format!("{table} is a plain table: no parent shows its children's rows"));
            edits.replacements.push((span(after), String::new()));
            let parents = list(&after[1..]).map(|(parents, _)| parents).unwrap_or_default();
            let inherited =
                parents.iter().filter_map(|parent| self.columns.get(&dotted_name(parent)?.0)).flatten();
            let name = |column: &str| lexer::significant(column).next().and_then(|token| token.name());
            let inherited: Vec<String> = inherited
                .filter(|column| columns.iter().all(|own| name(own) != name(column)))
                .cloned()
                .collect();
            if !inherited.is_empty() {
                let opening = tokens[length].end();
                edits.replacements.push((
                    opening..opening,
                    inherited.join(", ") + if elements.is_empty() { "" } else { ", " },
                ));
                columns.splice(..0, inherited);
            }
        }
        self.columns.insert(table, columns);
        Some(())
    }
}
