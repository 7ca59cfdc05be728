//! `\d` and its kin. They read only the standard catalog views, so they work on PostgreSQL too.

use super::error::Stop;
use super::format::{Format, type_name};
use super::lexer;
use super::output::{Output, Tone};
use super::session::Session;
use super::{ShellError, diagnose};
use crate::client::{Column, Row, Rows};
use crate::text::{escape, identifier, literal};

const TEXT: u32 = 25;

fn text_rows(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Rows {
    let mut table =
        Rows::new(header.iter().map(|name| Column { name: (*name).into(), type_oid: TEXT }).collect());
    rows.for_each(|row| table.push(row.into_iter().map(Some).collect()));
    table
}

/// A condition that selects the objects that a psql pattern names.
fn matches_pattern(pattern: &str, schema_column: &str, name_columns: &[&str]) -> String {
    let like = |column: &str, part: &str| {
        let part =
            if part.starts_with('"') { part.trim_matches('"').to_owned() } else { part.to_lowercase() };
        let part = part.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_");
        format!("{column} LIKE {}", literal(&part.replace('*', "%").replace('?', "_")))
    };
    let (schema, name) = match pattern.split_once('.') {
        Some((schema, name)) => (like(schema_column, schema), name),
        None => (format!("{schema_column} NOT IN ('pg_catalog', 'information_schema', 'sys')"), pattern),
    };
    let names: Vec<_> =
        name_columns.iter().map(|column| like(column, if name.is_empty() { "*" } else { name })).collect();
    format!("{schema} AND ({})", names.join(" OR "))
}

impl Session {
    pub(super) fn list_tables(
        &mut self,
        kind: Option<&str>,
        pattern: &str,
        output: &mut dyn Output,
    ) -> Result<(), Stop> {
        let condition = matches_pattern(pattern, "table_schema", &["table_name"]);
        let sql = format!(
            "SELECT table_schema, table_name, table_type FROM information_schema.tables WHERE {condition} ORDER BY 1, 2"
        );
        let found = self.look_up(&sql, output)?;
        let kind_of = |row: Row| if row.text("table_type") == "VIEW" { "view" } else { "table" };
        let rows = found.iter().filter(|row| kind.is_none_or(|kind| kind == kind_of(*row)));
        let rows = rows.map(|row| {
            [row.text("table_schema"), row.text("table_name"), kind_of(row)].map(Into::into).into()
        });
        self.print(&text_rows(&["schema", "name", "type"], rows), output)
    }

    pub(super) fn list_indexes(&mut self, pattern: &str, output: &mut dyn Output) -> Result<(), Stop> {
        let condition = matches_pattern(pattern, "schemaname", &["indexname", "tablename"]);
        let found = self.look_up(
            &format!("SELECT * FROM pg_indexes WHERE {condition} ORDER BY tablename, indexname"),
            output,
        )?;
        let rows = found
            .iter()
            .map(|row| vec![row.text("indexname").into(), row.text("tablename").into(), index_keys(row)]);
        self.print(&text_rows(&["name", "table", "keys"], rows), output)
    }

    pub(super) fn describe(&mut self, argument: &str, output: &mut dyn Output) -> Result<(), Stop> {
        let parts: Vec<String> = lexer::significant(argument).filter_map(|token| token.name()).collect();
        let (schema, name) = match parts.as_slice() {
            [name] => ("public", name),
            [schema, name] => (schema.as_str(), name),
            _ => return Err(super::meta::usage("\\d").into()),
        };
        let (schema_text, name_text) = (literal(schema), literal(name));
        let sql = format!(
            "SELECT * FROM information_schema.columns WHERE table_schema = {schema_text} AND table_name = {name_text} \
             ORDER BY ordinal_position"
        );
        let columns = self.look_up(&sql, output)?;
        if columns.is_empty() {
            return self.describe_by_selecting(&parts, output);
        }
        let rows = columns.iter().map(|row| {
            let nullable = if row.text("is_nullable") == "NO" { "not null" } else { "" };
            vec![
                row.text("column_name").into(),
                full_type(row),
                nullable.into(),
                row.text("column_default").into(),
            ]
        });
        self.print(&text_rows(&["column", "type", "nullable", "default"], rows), output)?;
        if self.format != Format::Table {
            return Ok(());
        }
        let sql = format!(
            "SELECT * FROM pg_indexes WHERE schemaname = {schema_text} AND tablename = {name_text} ORDER BY indexname"
        );
        for index in self.look_up(&sql, output)?.iter() {
            output.line(
                Tone::Data,
                &escape(&format!("index {}: {}", index.text("indexname"), index_keys(index))),
            )?;
        }
        let sql = format!(
            "SELECT c.conname, pg_get_constraintdef(c.oid) AS definition FROM pg_constraint c \
             JOIN pg_class t ON t.oid = c.conrelid JOIN pg_namespace n ON n.oid = t.relnamespace \
             WHERE n.nspname = {schema_text} AND t.relname = {name_text} ORDER BY 1"
        );
        for row in self.look_up(&sql, output)?.iter() {
            output.line(
                Tone::Data,
                &escape(&format!("constraint {}: {}", row.text("conname"), row.text("definition"))),
            )?;
        }
        Ok(())
    }

    /// For what the catalog does not list under `public`, such as a system view.
    fn describe_by_selecting(&mut self, parts: &[String], output: &mut dyn Output) -> Result<(), Stop> {
        let quoted: Vec<_> = parts.iter().map(|part| identifier(part)).collect();
        let empty = match self.look_up(&format!("SELECT * FROM {} LIMIT 0", quoted.join(".")), output) {
            Err(Stop::Failed(error))
                if error.sqlstate.as_deref().is_some_and(|code| code.starts_with("42")) =>
            {
                let name = parts.join(".");
                let near = diagnose::nearest(&name, self.names().tables.keys().map(String::as_str));
                let hint = near
                    .map_or("\\d lists them".to_owned(), |near| format!("did you mean {}?", escape(&near)));
                return Err(ShellError::new(format!("there is no table or view {}", escape(&name)))
                    .hint(hint)
                    .into());
            }
            outcome => outcome?,
        };
        let rows =
            empty.columns().iter().map(|column| vec![column.name.clone(), type_name(column.type_oid).into()]);
        self.print(&text_rows(&["column", "type"], rows), output)
    }
}

fn full_type(column: Row) -> String {
    let name = column.text("data_type");
    match (column.get("character_maximum_length"), column.get("numeric_precision")) {
        (Some(length), _) => format!("{name}({length})"),
        (None, Some(precision)) if name == "numeric" => {
            format!("{name}({precision},{})", column.text("numeric_scale"))
        }
        _ => name.to_owned(),
    }
}

/// `unique (a, b)` out of `CREATE UNIQUE INDEX i ON t USING btree (a, b)`.
fn index_keys(index: Row) -> String {
    let definition = index.text("indexdef");
    let keys = lexer::significant(definition).find(|token| token.is("(")).map_or(0, |token| token.start);
    format!("{}{}", if definition.starts_with("CREATE UNIQUE") { "unique " } else { "" }, &definition[keys..])
}
