//! For `--skip-unsupported`: rewrites a table's definition in terms that Keel has, so that its rows load.

use std::collections::HashMap;

use keel_sql::value::ColumnType;
use keel_ui::shell::lexer::{self, Token};

use super::edits::{Edits, dotted_name, find_outer, list, span};

/// What may follow a column's type, and its default.
const AFTER_TYPE: &str = "constraint not null default check unique primary references generated collate";

#[derive(Default)]
pub(super) struct Simplifier {
    /// What stands in for each of the dump's own types.
    types: HashMap<String, String>,
    domain_defaults: HashMap<String, String>,
    /// The column definitions of each table, for those that inherit them.
    columns: HashMap<String, Vec<String>>,
    /// A dump does not hold their values.
    pub generated: Vec<Generated>,
}

#[derive(Clone)]
pub(super) struct Generated {
    /// As it was written.
    pub table: String,
    pub column: String,
    pub expression: String,
}

/// The tokens from the name on, if they create a table.
fn created_table<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<&'t [Token<'a>]> {
    let table = tokens.iter().take(3).position(|token| token.is("table"))?;
    let rest = tokens[0].is("create").then_some(&tokens[table + 1..])?;
    if rest.first()?.is("if") { rest.get(3..) } else { Some(rest) }
}

fn is_column(element: &[Token<'_>]) -> bool {
    !element[0].is_any("constraint primary unique check foreign like exclude")
}

/// DEFAULT and its expression, among the tokens that follow a column's name.
fn default_clause<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<&'t [Token<'a>]> {
    let start = find_outer(tokens, "default");
    let rest = tokens.get(start + 2..).filter(|_| start > 0 && !tokens[start - 1].is_any("by set"))?;
    Some(&tokens[start..start + 2 + find_outer(rest, AFTER_TYPE)])
}

/// The name of the type that `tokens` start with, and the tokens that it takes with its length or precision.
fn type_name(tokens: &[Token<'_>]) -> Option<(String, usize)> {
    let (mut name, mut length) = dotted_name(tokens)?;
    let sees = |at: usize, word: &str| tokens.get(at).is_some_and(|token| token.is(word));
    length += usize::from(name == "bit" && sees(length, "varying"));
    length = list(&tokens[length..]).map_or(length, |(_, after)| tokens.len() - after.len());
    if name == "time" && sees(length, "with") && sees(length + 2, "zone") {
        (name, length) = ("timetz".to_owned(), length + 3);
    }
    Some((name, length))
}

/// Whether a cast only names the type of a literal. Any other computes a value, which a stand-in would change.
fn is_literal(before: &[Token<'_>], after: &[Token<'_>]) -> bool {
    before.last().is_some_and(|operand| operand.kind == lexer::Kind::Text || operand.is("null"))
        && !after.first().is_some_and(|next| next.is(":"))
}

/// Takes out what only tunes an index or a table, and collations.
fn drop_clauses(tokens: &[Token<'_>], edits: &mut Edits<'_>) {
    for (position, token) in tokens.iter().enumerate().skip(1) {
        let rest = &tokens[position + 1..];
        let length = if token.is("collate") {
            dotted_name(rest)
                .filter(|(name, _)| !["default", "C", "POSIX"].contains(&&**name))
                .map(|name| name.1)
        } else if token.is_any("include with") && tokens[position - 1].is(")") {
            list(rest).map(|(_, after)| rest.len() - after.len())
        } else {
            None
        };
        if let Some(clause) = length.map(|length| span(&tokens[position..=position + length])) {
            let remark = format!("left out {}", edits.text(clause.clone()));
            edits.remarks.push(remark);
            edits.replace(clause, "");
        }
    }
}

impl Simplifier {
    fn recast<'a>(&self, sql: &'a str) -> (Vec<Token<'a>>, Edits<'a>) {
        let (tokens, mut edits) = (Vec::from_iter(lexer::significant(sql)), Edits::new(sql));
        for position in (2..tokens.len()).filter(|at| tokens[at - 2].is(":") && tokens[at - 1].is(":")) {
            if let Some((name, length)) = type_name(&tokens[position..])
                && let Some(stand_in) = self.stand_in(&name)
                && (self.types.contains_key(&name)
                    || is_literal(&tokens[..position - 2], &tokens[position + length..]))
            {
                edits.replace(span(&tokens[position..][..length]), stand_in);
            }
        }
        (tokens, edits)
    }

    /// The statement, with its casts to missing types changed as those columns are.
    pub fn simplify_casts(&self, sql: &str) -> String {
        if sql.contains("::") { self.recast(sql).1.text(0..sql.len()) } else { sql.to_owned() }
    }

    /// The defaults of the table that the statement creates, if it does.
    pub fn defaults(&self, sql: &str) -> Vec<String> {
        let (tokens, mut edits) = self.recast(sql);
        let elements = created_table(&tokens).and_then(|rest| list(&rest[dotted_name(rest)?.1..]));
        let columns = elements.into_iter().flat_map(|(elements, _)| elements).filter(|it| is_column(it));
        columns.filter_map(|column| Some(edits.text(span(&default_clause(&column[1..])?[1..])))).collect()
    }

    /// The statement to run, and what was changed about it. `lacking`: those of its `defaults` to leave out.
    pub fn simplify(&mut self, sql: &str, lacking: &[String]) -> (String, Vec<String>) {
        let (tokens, mut edits) = self.recast(sql);
        match &tokens[..] {
            [create, kind, rest @ ..] if create.is("create") && kind.is_any("type domain") => {
                self.remember_type(kind.is("domain"), rest, &mut edits);
            }
            [_, kind, next, ..] if kind.is_any("table index unique") || next.is("table") => {
                drop_clauses(&tokens, &mut edits);
                if let Some(rest) = created_table(&tokens) {
                    if kind.is("unlogged") {
                        edits.replace(kind.start..next.start, "");
                    }
                    self.table(rest, lacking, &mut edits);
                }
            }
            _ => {}
        }
        (edits.text(0..sql.len()), edits.remarks)
    }

    fn remember_type(&mut self, is_domain: bool, tokens: &[Token<'_>], edits: &mut Edits<'_>) -> Option<()> {
        let (name, length) = dotted_name(tokens)?;
        let rest = &tokens[length + usize::from(tokens.get(length)?.is("as"))..];
        let base = Some(edits.text(span(&rest[..find_outer(rest, AFTER_TYPE)])))
            .filter(|base| is_domain && ColumnType::parse(base).is_ok());
        if let Some(default) = default_clause(rest).filter(|_| is_domain) {
            self.domain_defaults.insert(name.clone(), edits.text(span(default)));
        }
        self.types.insert(name, base.unwrap_or("text".to_owned()));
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

    /// `table`: its name as written.
    fn column(&mut self, table: &str, tokens: &[Token<'_>], lacking: &[String], edits: &mut Edits<'_>) {
        let (name, rest) = (tokens[0].text, &tokens[1..]);
        let (column, default) = (format!("{table}.{name}"), default_clause(rest));
        if let Some((ty, length)) = type_name(rest)
            && let Some(mut stand_in) = self.stand_in(&ty)
        {
            edits.remarks.push(format!("{column} is {stand_in} instead of {ty}"));
            let is_array = rest.get(length).is_some_and(|next| next.is("["));
            if let Some(inherited) = self.domain_defaults.get(&ty).filter(|_| default.is_none() && !is_array)
            {
                stand_in = format!("{stand_in} {inherited}");
            }
            edits.replace(span(&rest[..length]), stand_in);
        }
        if let Some(default) = default.filter(|default| lacking.contains(&edits.text(span(&default[1..])))) {
            let remark = format!("{column} has no {}", edits.text(span(default)));
            edits.remarks.push(remark);
            edits.replace(span(default), "");
        }
        let generated = &rest[find_outer(rest, "generated")..];
        if let Some((items, [_stored, after @ ..])) = generated.get(3..).and_then(list)
            && let [expression] = items[..]
        {
            edits.remarks.push(format!("{column} is a plain column, empty until it is computed at the end"));
            let expression = edits.text(span(expression));
            self.generated.push(Generated { table: table.to_owned(), column: name.to_owned(), expression });
            edits.replace(span(&generated[..generated.len() - after.len()]), "");
            // It is empty until the end of the import.
            for pair in rest.windows(2).filter(|pair| pair[0].is("not") && pair[1].is("null")) {
                edits.replace(span(pair), "");
            }
        }
    }

    fn inherit_generated(&mut self, parent: &str, child: &str) {
        let is_of_parent = |generated: &&Generated| {
            dotted_name(&Vec::from_iter(lexer::significant(&generated.table)))
                .is_some_and(|name| name.0 == parent)
        };
        let inherited: Vec<Generated> = self.generated.iter().filter(is_of_parent).cloned().collect();
        self.generated.extend(inherited.into_iter().map(|it| Generated { table: child.to_owned(), ..it }));
    }

    fn table(&mut self, tokens: &[Token<'_>], lacking: &[String], edits: &mut Edits<'_>) -> Option<()> {
        let (table, length) = dotted_name(tokens)?;
        let plain = format!("{table} is a plain table: no parent shows its children's rows");
        let written = edits.text(span(&tokens[..length]));
        if tokens.get(length)?.is("partition") {
            let parent = dotted_name(tokens.get(length + 2..)?)?.0;
            let columns = self.columns.get(&parent)?.clone();
            self.inherit_generated(&parent, &written);
            edits.remarks.push(plain);
            edits.replace(span(&tokens[length..]), format!("({})", columns.join(", ")));
            self.columns.insert(table, columns);
            return Some(());
        }
        let (elements, after) = list(&tokens[length..])?;
        let mut columns = Vec::new();
        for element in elements.iter().filter(|element| is_column(element)) {
            self.column(&written, element, lacking, edits);
            columns.push(edits.text(span(element)));
        }
        if after.first().is_some_and(|first| first.is_any("inherits partition")) {
            edits.remarks.push(plain);
            edits.replace(span(after), "");
            let parents = list(&after[1..]).map(|(parents, _)| parents).unwrap_or_default();
            for (parent, _) in parents.iter().filter_map(|parent| dotted_name(parent)) {
                self.inherit_generated(&parent, &written);
            }
            let inherited =
                parents.iter().filter_map(|parent| self.columns.get(&dotted_name(parent)?.0)).flatten();
            let name = |column: &str| lexer::significant(column).next().and_then(|token| token.name());
            let inherited: Vec<String> = inherited
                .filter(|column| columns.iter().all(|own| name(own) != name(column)))
                .cloned()
                .collect();
            if !inherited.is_empty() {
                let opening = tokens[length].end();
                edits.replace(
                    opening..opening,
                    inherited.join(", ") + if elements.is_empty() { "" } else { ", " },
                );
                columns.splice(..0, inherited);
            }
        }
        self.columns.insert(table, columns);
        Some(())
    }
}
