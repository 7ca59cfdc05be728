//! The statements that define the exported objects, in an order in which they load.
//!
//! A primary key comes with its table, because Keel stores rows in its order. Every other constraint
//! and index comes after the rows, which is faster and lets tables refer to each other.

use std::collections::BTreeSet;

use keel_sql::value::{quote_identifier, quote_literal};
use keel_ui::client::Connection;

use crate::failure::Result;
use crate::output::note;
use crate::transfer::relation::{Column, Kind, OWN_SCHEMA, Relation, column_list, qualified};

#[derive(Default)]
pub(super) struct Definitions {
    pub before_rows: Vec<String>,
    /// Each table with its list of columns, as COPY takes it.
    pub copies: Vec<String>,
    pub after_rows: Vec<String>,
}

struct Reader<'a> {
    connection: &'a mut Connection,
    all: &'a [Relation],
    chosen: &'a [&'a Relation],
    /// The sequences that are defined so far.
    sequences: BTreeSet<i64>,
    schemas: BTreeSet<&'a str>,
    definitions: Definitions,
    /// Foreign keys, views and comments, which need everything else.
    last: Vec<String>,
}

impl Definitions {
    pub fn read(
        connection: &mut Connection,
        all: &[Relation],
        chosen: &[&Relation],
        whole: bool,
    ) -> Result<Definitions> {
        let mut reader = Reader {
            connection,
            all,
            chosen,
            sequences: BTreeSet::new(),
            schemas: chosen.iter().map(|relation| relation.schema.as_str()).collect(),
            definitions: Definitions::default(),
            last: Vec::new(),
        };
        let of_kind = |kind| chosen.iter().copied().filter(move |relation| relation.kind == kind);
        let mut identities = BTreeSet::new();
        let mut tables = Vec::new();
        for table in of_kind(Kind::Table) {
            let columns = table.columns(reader.connection)?;
            let owned = columns
                .iter()
                .map(|column| reader.owned_sequence(table, column))
                .collect::<Result<Vec<_>>>()?;
            let of_identity = columns.iter().zip(&owned).filter(|(column, _)| column.identity.is_some());
            identities.extend(of_identity.filter_map(|(_, sequence)| sequence.map(|sequence| sequence.oid)));
            tables.push((table, columns, owned));
        }
        reader.sequences = identities;
        of_kind(Kind::Sequence).try_for_each(|sequence| reader.create_sequence(sequence))?;
        tables.iter().try_for_each(|(table, columns, owned)| reader.table(table, columns, owned))?;
        reader.views(of_kind(Kind::View).collect())?;
        let schemas = reader.schemas(whole)?;
        let mut definitions = reader.definitions;
        definitions.before_rows.splice(..0, schemas);
        definitions.after_rows.append(&mut reader.last);
        Ok(definitions)
    }
}

fn comment(subject: String, text: Option<&str>) -> Option<String> {
    text.map(|text| format!("COMMENT ON {subject} IS {}", quote_literal(text)))
}

impl<'a> Reader<'a> {
    fn schemas(&mut self, whole: bool) -> Result<Vec<String>> {
        let rows = self.connection.query(&format!(
            "SELECT n.nspname, obj_description(n.oid, 'pg_namespace') AS comment FROM pg_catalog.pg_namespace n \
             WHERE {OWN_SCHEMA} AND n.nspname <> 'public' ORDER BY n.nspname"
        ))?;
        let mut statements = Vec::new();
        for row in rows.iter().filter(|row| whole || self.schemas.contains(row.text("nspname"))) {
            let name = quote_identifier(row.text("nspname"));
            statements.push(format!("CREATE SCHEMA IF NOT EXISTS {name}"));
            statements.extend(comment(format!("SCHEMA {name}"), row.get("comment")));
        }
        Ok(statements)
    }

    fn owned_sequence(&mut self, table: &Relation, column: &Column) -> Result<Option<&'a Relation>> {
        if !self.all.iter().any(|relation| relation.kind == Kind::Sequence) {
            return Ok(None);
        }
        let (table, column) = (quote_literal(&table.sql_name()), quote_literal(&column.name));
        let rows = self
            .connection
            .query(&format!("SELECT pg_get_serial_sequence({table}, {column})::regclass::oid AS oid"))?;
        let oid = rows.first().number("oid");
        Ok(self.all.iter().find(|relation| Some(relation.oid) == oid))
    }

    /// Its type and its options. Sequences are outside transactions, so its state is read after the
    /// snapshot was taken, and is past every number in the exported rows.
    fn describe_sequence(&mut self, sequence: &'a Relation) -> Result<(String, String)> {
        let name = sequence.sql_name();
        let state = self.connection.query(&format!("SELECT last_value, is_called FROM {name}"))?;
        let (value, called) = (state.first().text("last_value"), state.first().flag("is_called"));
        self.definitions
            .after_rows
            .push(format!("SELECT pg_catalog.setval({}, {value}, {called})", quote_literal(&name)));
        self.schemas.insert(&sequence.schema);
        self.comments(sequence, "SEQUENCE")?;
        let rows = self.connection.query(&format!(
            "SELECT format_type(seqtypid, NULL) AS type, seqstart, seqincrement, seqmin, seqmax, seqcache, seqcycle \
             FROM pg_catalog.pg_sequence WHERE seqrelid = {}",
            sequence.oid
        ))?;
        let row = rows.first();
        let [start, increment, least, most, cache] =
            ["seqstart", "seqincrement", "seqmin", "seqmax", "seqcache"].map(|name| row.text(name));
        let cycle = if row.flag("seqcycle") { " CYCLE" } else { "" };
        let options = format!(
            "START WITH {start} INCREMENT BY {increment} MINVALUE {least} MAXVALUE {most} CACHE {cache}{cycle}"
        );
        Ok((row.text("type").to_owned(), options))
    }

    fn create_sequence(&mut self, sequence: &'a Relation) -> Result<()> {
        if self.sequences.insert(sequence.oid) {
            let (ty, options) = self.describe_sequence(sequence)?;
            self.definitions
                .before_rows
                .push(format!("CREATE SEQUENCE {} AS {ty} {options}", sequence.sql_name()));
        }
        Ok(())
    }

    fn column(&mut self, table: &Relation, column: &Column, owned: Option<&'a Relation>) -> Result<String> {
        let name = quote_identifier(&column.name);
        let mut definition = format!("{name} {}", column.ty);
        if let Some(default) = &column.default {
            definition += &format!(" DEFAULT {default}");
            let used = |sequence: &&Relation| {
                default.contains(&format!("'{}'", sequence.sql_name().replace('\'', "''")))
            };
            let all = self.all;
            all.iter()
                .filter(|relation| relation.kind == Kind::Sequence)
                .filter(used)
                .try_for_each(|used| self.create_sequence(used))?;
        }
        match (owned, column.identity) {
            (Some(sequence), Some(when)) => {
                let (_, options) = self.describe_sequence(sequence)?;
                definition += &format!(
                    " GENERATED {when} AS IDENTITY (SEQUENCE NAME {} {options})",
                    sequence.sql_name()
                );
            }
            (Some(sequence), None) => {
                self.create_sequence(sequence)?;
                self.definitions.after_rows.push(format!(
                    "ALTER SEQUENCE {} OWNED BY {}.{name}",
                    sequence.sql_name(),
                    table.sql_name()
                ));
            }
            (None, _) => {}
        }
        Ok(definition + if column.not_null { " NOT NULL" } else { "" })
    }

    fn table(&mut self, table: &Relation, columns: &[Column], owned: &[Option<&'a Relation>]) -> Result<()> {
        let name = table.sql_name();
        let elements = columns.iter().zip(owned).map(|(column, owned)| self.column(table, column, *owned));
        let mut elements = elements.collect::<Result<Vec<_>>>()?;
        let constraints = self.connection.query(&format!(
            "SELECT conname, contype, confrelid, conindid, pg_get_constraintdef(oid) AS definition, \
             obj_description(oid, 'pg_constraint') AS comment FROM pg_catalog.pg_constraint WHERE conrelid = {} ORDER BY conname",
            table.oid
        ))?;
        for row in constraints.iter() {
            let label = format!("CONSTRAINT {}", quote_identifier(row.text("conname")));
            let constraint = format!("{label} {}", row.text("definition"));
            let addition = format!("ALTER TABLE ONLY {name} ADD {constraint}");
            match row.text("contype") {
                "p" => elements.push(constraint),
                "f" if self.chosen.iter().any(|parent| Some(parent.oid) == row.number("confrelid")) => {
                    self.last.push(addition)
                }
                "f" => {
                    note(format_args!(
                        "notice: left out {label} of {name}: it refers to a table that is not exported"
                    ));
                    continue;
                }
                _ => self.definitions.after_rows.push(addition),
            }
            self.last.extend(comment(format!("{label} ON {name}"), row.get("comment")));
        }
        let indexes = self.connection.query(&format!(
            "SELECT c.oid, c.relname, pg_get_indexdef(c.oid) AS definition, obj_description(c.oid, 'pg_class') AS comment \
             FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = {} ORDER BY c.relname",
            table.oid
        ))?;
        for index in indexes.iter() {
            if !constraints
                .iter()
                .any(|row| row.text("contype") != "f" && row.get("conindid") == index.get("oid"))
            {
                self.definitions.after_rows.push(index.text("definition").to_owned());
            }
            self.last.extend(comment(
                format!("INDEX {}", qualified(&table.schema, index.text("relname"))),
                index.get("comment"),
            ));
        }
        self.definitions
            .before_rows
            .push(format!("CREATE TABLE {name} (\n    {}\n)", elements.join(",\n    ")));
        let list = column_list(columns.iter().map(|column| &column.name));
        self.definitions.copies.push(if columns.is_empty() { name } else { format!("{name} ({list})") });
        self.comments(table, "TABLE")
    }

    fn comments(&mut self, relation: &Relation, kind: &str) -> Result<()> {
        let rows = self.connection.query(&format!(
            "SELECT NULL AS name, obj_description({0}, 'pg_class') AS comment UNION ALL \
             SELECT attname::text, col_description(attrelid, attnum) FROM pg_catalog.pg_attribute WHERE attrelid = {0} AND attnum > 0",
            relation.oid
        ))?;
        self.last.extend(rows.iter().filter_map(|row| {
            let subject = match row.get("name") {
                Some(column) => format!("COLUMN {}.{}", relation.sql_name(), quote_identifier(column)),
                None => format!("{kind} {}", relation.sql_name()),
            };
            comment(subject, row.get("comment"))
        }));
        Ok(())
    }

    /// Each after the views that it reads.
    fn views(&mut self, mut waiting: Vec<&Relation>) -> Result<()> {
        if waiting.is_empty() {
            return Ok(());
        }
        let usage = self.connection.query("SELECT view_schema, view_name, table_schema, table_name FROM information_schema.view_table_usage")?;
        let pairs = usage.iter().map(|row| {
            (
                qualified(row.text("view_schema"), row.text("view_name")),
                qualified(row.text("table_schema"), row.text("table_name")),
            )
        });
        let reads: BTreeSet<(String, String)> = pairs.collect();
        while !waiting.is_empty() {
            let is_ready = |view: &&Relation| {
                !waiting.iter().any(|other| reads.contains(&(view.sql_name(), other.sql_name())))
            };
            let view = waiting.remove(waiting.iter().position(is_ready).unwrap_or(0));
            let columns = column_list(view.columns(self.connection)?.iter().map(|column| &column.name));
            let rows =
                self.connection.query(&format!("SELECT pg_get_viewdef({}::oid) AS query", view.oid))?;
            let query = rows.first().text("query").trim().trim_end_matches(';');
            self.last.push(format!("CREATE VIEW {} ({columns}) AS\n{query}", view.sql_name()));
            self.comments(view, "VIEW")?;
        }
        Ok(())
    }
}
