//! The database's tables and columns, for completion and for suggestions after an error.

use std::collections::BTreeMap;

use super::lexer::{self, Token};
use crate::client::{ClientError, Connection};

const COLUMNS: &str = "SELECT table_schema, table_name, column_name FROM information_schema.columns \
    WHERE table_schema NOT IN ('pg_catalog', 'information_schema') ORDER BY ordinal_position";

#[derive(Clone, Debug, Default)]
pub struct Names {
    /// Columns by table. A table outside `public` is named with its schema.
    pub tables: BTreeMap<String, Vec<String>>,
}

impl Names {
    pub fn load(connection: &mut Connection) -> Result<Names, ClientError> {
        let mut names = Names::default();
        for row in connection.query(COLUMNS)?.iter() {
            let table = match row.text("table_schema") {
                "public" => row.text("table_name").to_owned(),
                schema => format!("{schema}.{}", row.text("table_name")),
            };
            names.tables.entry(table).or_default().push(row.text("column_name").to_owned());
        }
        Ok(names)
    }

    /// The columns of the tables that `sql` mentions; with a `qualifier`, of the table that it stands for.
    pub fn columns_in(&self, sql: &str, qualifier: Option<&str>) -> Vec<&str> {
        let words: Vec<Token> = lexer::significant(sql).collect();
        let name_at = |index: usize| words.get(index).and_then(Token::name);
        let is_at = |index: usize, word| words.get(index).is_some_and(|token| token.is(word));
        let mut columns = Vec::new();
        for index in 0..words.len() {
            let Some(name) = name_at(index) else { continue };
            let schema = index.checked_sub(2).filter(|_| is_at(index - 1, ".")).and_then(name_at);
            let qualified = schema.and_then(|schema| self.tables.get(&format!("{schema}.{name}")));
            let Some(found) = qualified.or_else(|| self.tables.get(&name)) else { continue };
            let alias = name_at(index + 1 + usize::from(is_at(index + 1, "as")));
            if qualifier.is_none_or(|wanted| wanted == name || Some(wanted) == alias.as_deref()) {
                columns.extend(found.iter().map(String::as_str));
            }
        }
        columns
    }
}

#[cfg(test)]
pub fn sample() -> Names {
    let tables = [
        ("invoice", vec!["invoice_id", "total", "Paid At"]),
        ("track", vec!["track_id", "title"]),
        ("sys.locks", vec!["txn", "mode"]),
    ];
    let owned =
        |(table, columns): (&str, Vec<&str>)| (table.into(), columns.into_iter().map(Into::into).collect());
    Names { tables: tables.into_iter().map(owned).collect() }
}
