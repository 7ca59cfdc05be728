//! How a system view is declared, and how its rows are put together.

use std::sync::Arc;

use super::{information_schema, pg_catalog};
use crate::catalog::{Column, INFORMATION_SCHEMA, Oid, PG_CATALOG, SYS, VirtualTable};
use crate::error::Result;
use crate::host::HostView;
use crate::state::State;
use crate::value::{Context, Type, Value};

pub(super) type Rows = Vec<Vec<Value>>;

pub(super) struct SystemView {
    pub name: &'static str,
    /// `name:type`, or `name:type=text` for a column that is the same in every row (`=null` for NULL).
    pub columns: &'static str,
    /// Gives only the columns that vary.
    pub rows: fn(&State) -> Result<Rows>,
}

macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$(crate::value::Value::from($value)),*] };
}
pub(super) use row;

/// For things that Keel lacks but clients ask about.
pub(super) fn no_rows(_: &State) -> Result<Rows> {
    Ok(Vec::new())
}

/// The OIDs that PostgreSQL fixes and that clients write as numbers.
const KNOWN_OIDS: [(&str, Oid); 6] = [
    ("pg_type", 1247),
    ("pg_attribute", 1249),
    ("pg_class", 1259),
    ("pg_attrdef", 2604),
    ("pg_constraint", 2606),
    ("pg_namespace", 2615),
];
const FIRST_OTHER_OID: Oid = 12_000;

pub(super) fn class_oid(name: &str) -> Option<Oid> {
    KNOWN_OIDS.iter().find(|(known, _)| *known == name).map(|(_, oid)| *oid)
}

fn declared() -> impl Iterator<Item = (Oid, &'static SystemView)> {
    let catalog = pg_catalog::VIEWS.iter().map(|view| (PG_CATALOG, view));
    catalog.chain(information_schema::VIEWS.iter().map(|view| (INFORMATION_SCHEMA, view)))
}

impl SystemView {
    fn columns(&self) -> impl Iterator<Item = (&'static str, Type, Option<&'static str>)> {
        self.columns.split_whitespace().map(|column| {
            let (column, constant) =
                column.split_once('=').map_or((column, None), |(column, text)| (column, Some(text)));
            let (name, ty) = column.split_once(':').unwrap_or((column, "text"));
            (name, Type::from_catalog_name(ty).expect("system views use known types"), constant)
        })
    }
}

pub(crate) fn builtins(host_views: Vec<HostView>) -> Arc<[Arc<VirtualTable>]> {
    let own = declared()
        .map(|(schema, view)| (schema, view.name, view.columns().map(|(name, ty, _)| (name, ty)).collect()));
    let all = own.chain(host_views.into_iter().map(|view| (SYS, view.name, view.columns)));
    let build = |(number, (schema, name, columns)): (usize, (Oid, &str, Vec<_>))| {
        let columns = columns
            .iter()
            .enumerate()
            .map(|(field, (name, ty)): (usize, &(&str, Type))| Column::new(name, (*ty).into(), field));
        let oid = class_oid(name).unwrap_or(FIRST_OTHER_OID + number as Oid);
        Arc::new(VirtualTable { oid, schema, name: name.to_owned(), columns: columns.collect() })
    };
    all.enumerate().map(build).collect()
}

pub(super) fn rows(state: &State, table: &VirtualTable) -> Result<Rows> {
    let Some((_, view)) =
        declared().find(|(schema, view)| *schema == table.schema && view.name == table.name)
    else {
        return Err(crate::catalog::definition_changed());
    };
    let constant = |(_, ty, text): (_, Type, Option<&str>)| {
        text.map(
            |text| if text == "null" { Ok(Value::Null) } else { Value::parse(text, ty, &Context::default()) },
        )
        .transpose()
    };
    let constants = view.columns().map(constant).collect::<Result<Vec<_>>>()?;
    let complete = |varying: Vec<Value>| {
        assert_eq!(
            varying.len(),
            constants.iter().filter(|constant| constant.is_none()).count(),
            "{}",
            view.name
        );
        let mut varying = varying.into_iter();
        constants.iter().filter_map(|constant| constant.clone().or_else(|| varying.next())).collect()
    };
    Ok((view.rows)(state)?.into_iter().map(complete).collect())
}
