//! The database's tables, views and sequences, as its catalog shows them.

use keel_sql::value::{quote_identifier, split_qualified_name};
use keel_ui::client::Connection;

use crate::failure::{Failure, Result};

pub(super) const OWN_SCHEMA: &str =
    "n.nspname NOT IN ('pg_catalog', 'information_schema', 'sys', 'pg_toast')";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Table,
    View,
    Sequence,
}

pub(super) struct Relation {
    pub oid: i64,
    pub kind: Kind,
    pub schema: String,
    pub name: String,
}

pub(super) struct Column {
    pub name: String,
    /// As SQL spells it.
    pub ty: String,
    pub not_null: bool,
    /// `ALWAYS` or `BY DEFAULT`.
    pub identity: Option<&'static str>,
    pub default: Option<String>,
}

pub(super) fn qualified(schema: &str, name: &str) -> String {
    format!("{}.{}", quote_identifier(schema), quote_identifier(name))
}

impl Relation {
    /// In the order of their names.
    pub fn all(connection: &mut Connection) -> Result<Vec<Relation>> {
        let rows = connection.query(&format!(
            "SELECT c.oid, c.relkind, n.nspname, c.relname FROM pg_catalog.pg_class c \
             JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace \
             WHERE c.relkind IN ('r', 'v', 'S') AND {OWN_SCHEMA} ORDER BY n.nspname, c.relname"
        ))?;
        let relations = rows.iter().map(|row| Relation {
            oid: row.number("oid").unwrap_or(0),
            kind: match row.text("relkind") {
                "r" => Kind::Table,
                "v" => Kind::View,
                _ => Kind::Sequence,
            },
            schema: row.text("nspname").to_owned(),
            name: row.text("relname").to_owned(),
        });
        Ok(relations.collect())
    }

    /// The one that a user means: by its exact name, as SQL would read the name, or in any case.
    pub fn find<'a>(all: &'a [Relation], given: &str) -> Result<Option<&'a Relation>> {
        let parts = split_qualified_name(given).unwrap_or_default();
        let tests: [&dyn Fn(&Relation) -> bool; 3] = [
            &|relation| relation.name == given,
            &|relation| {
                parts == [relation.name.as_str()] || parts == [relation.schema.as_str(), &relation.name]
            },
            &|relation| relation.name.to_lowercase() == given.to_lowercase(),
        ];
        for test in tests {
            let mut found: Vec<&Relation> =
                all.iter().filter(|relation| relation.kind != Kind::Sequence && test(relation)).collect();
            if found.iter().any(|relation| relation.schema == "public") {
                found.retain(|relation| relation.schema == "public");
            }
            match found[..] {
                [] => {}
                [only] => return Ok(Some(only)),
                [first, second, ..] => {
                    let (first, second) = (first.sql_name(), second.sql_name());
                    return Err(Failure::failed(format!("\"{given}\" could be {first} or {second}"))
                        .hint(format!("--table '{first}'")));
                }
            }
        }
        Ok(None)
    }

    pub fn sql_name(&self) -> String {
        qualified(&self.schema, &self.name)
    }

    pub fn columns(&self, connection: &mut Connection) -> Result<Vec<Column>> {
        let rows = connection.query(&format!(
            "SELECT a.attname, format_type(a.atttypid, a.atttypmod) AS type, a.attnotnull, a.attidentity, \
             pg_get_expr(d.adbin, d.adrelid) AS expression FROM pg_catalog.pg_attribute a \
             LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = {0} AND d.adnum = a.attnum \
             WHERE a.attrelid = {0} AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum",
            self.oid
        ))?;
        let columns = rows.iter().map(|row| Column {
            name: row.text("attname").to_owned(),
            ty: row.text("type").to_owned(),
            not_null: row.flag("attnotnull"),
            identity: match row.text("attidentity") {
                "a" => Some("ALWAYS"),
                "d" => Some("BY DEFAULT"),
                _ => None,
            },
            default: row.get("expression").map(str::to_owned),
        });
        Ok(columns.collect())
    }
}

/// `a, "B", c`.
pub(super) fn column_list<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    names.into_iter().map(|name| quote_identifier(name)).collect::<Vec<_>>().join(", ")
}
