//! The views of `information_schema`.

use super::definitions::{Constraint, Rule, columns_of, constraints, default_text, number, relations};
use super::table::{Rows, SystemView, row};
use crate::catalog::{Column, Named, Oid};
use crate::error::Result;
use crate::state::State;
use crate::syntax::ddl::{Identity, Timing};
use crate::value::{ColumnType, Type, Value};

pub(super) const VIEWS: &[SystemView] = &[
    SystemView { name: "schemata", columns: "catalog_name:name schema_name:name schema_owner:name=keel", rows: schemata },
    SystemView {
        name: "tables",
        columns: "table_catalog:name table_schema:name table_name:name table_type:varchar is_insertable_into:varchar is_typed:varchar=NO",
        rows: tables,
    },
    SystemView {
        name: "columns",
        columns: "table_catalog:name table_schema:name table_name:name column_name:name ordinal_position:int4
            column_default:varchar is_nullable:varchar data_type:varchar character_maximum_length:int4
            numeric_precision:int4 numeric_precision_radix:int4 numeric_scale:int4 datetime_precision:int4
            collation_name:name=null domain_name:name=null udt_schema:name=pg_catalog udt_name:name
            is_identity:varchar identity_generation:varchar is_generated:varchar=NEVER generation_expression:varchar=null",
        rows: columns,
    },
    SystemView {
        name: "views",
        columns: "table_catalog:name table_schema:name table_name:name view_definition:varchar check_option:varchar=NONE is_updatable:varchar=NO",
        rows: views,
    },
    SystemView {
        name: "view_table_usage",
        columns: "view_catalog:name view_schema:name view_name:name table_catalog:name table_schema:name table_name:name",
        rows: view_table_usage,
    },
    SystemView {
        name: "sequences",
        columns: "sequence_catalog:name sequence_schema:name sequence_name:name data_type:varchar start_value:varchar
            minimum_value:varchar maximum_value:varchar increment:varchar cycle_option:varchar",
        rows: sequences,
    },
    SystemView {
        name: "table_constraints",
        columns: "constraint_catalog:name constraint_schema:name constraint_name:name table_catalog:name table_schema:name
            table_name:name constraint_type:varchar is_deferrable:varchar initially_deferred:varchar enforced:varchar=YES",
        rows: table_constraints,
    },
    SystemView {
        name: "key_column_usage",
        columns: "constraint_catalog:name constraint_schema:name constraint_name:name table_catalog:name table_schema:name
            table_name:name column_name:name ordinal_position:int4 position_in_unique_constraint:int4",
        rows: key_column_usage,
    },
    SystemView {
        name: "constraint_column_usage",
        columns: "table_catalog:name table_schema:name table_name:name column_name:name constraint_catalog:name
            constraint_schema:name constraint_name:name",
        rows: constraint_column_usage,
    },
    SystemView {
        name: "referential_constraints",
        columns: "constraint_catalog:name constraint_schema:name constraint_name:name unique_constraint_catalog:name
            unique_constraint_schema:name unique_constraint_name:name match_option:varchar update_rule:varchar delete_rule:varchar",
        rows: referential_constraints,
    },
    SystemView {
        name: "check_constraints",
        columns: "constraint_catalog:name constraint_schema:name constraint_name:name check_clause:varchar",
        rows: check_constraints,
    },
];

fn yes_no(value: bool) -> &'static str {
    if value { "YES" } else { "NO" }
}

/// The three columns that name something.
fn named(state: &State, schema: Oid, name: &str) -> Vec<Value> {
    row![&state.caller.database, state.catalog().schema_name(schema), name]
}

fn constraint_name(state: &State, constraint: &Constraint) -> Vec<Value> {
    named(state, constraint.table.schema, constraint.name)
}

fn constraint_and_table(state: &State, constraint: &Constraint) -> Vec<Value> {
    [constraint_name(state, constraint), named(state, constraint.table.schema, &constraint.table.name)]
        .concat()
}

fn schemata(state: &State) -> Result<Rows> {
    Ok(super::pg_catalog::namespaces(state)?
        .iter()
        .map(|schema| row![&state.caller.database, schema[1].clone()])
        .collect())
}

fn tables(state: &State) -> Result<Rows> {
    let describe = |relation: Named| {
        let rest = match relation {
            Named::Table(_) => row!["BASE TABLE", "YES"],
            Named::View(_) | Named::Virtual(_) => row!["VIEW", "NO"],
            Named::Sequence(_) | Named::Index(..) => return None,
        };
        Some([named(state, relation.identity().1, relation.name()), rest].concat())
    };
    Ok(relations(&state.scope).filter_map(describe).collect())
}

/// Precision, its radix, and scale.
fn precision(ty: ColumnType) -> (Option<i32>, Option<i32>, Option<i32>) {
    let declared = ty.precision_and_scale();
    match ty.ty {
        Type::Int2 | Type::Int4 | Type::Int8 => (Some(8 * i32::from(ty.ty.length())), Some(2), Some(0)),
        Type::Float4 => (Some(24), Some(2), None),
        Type::Float8 => (Some(53), Some(2), None),
        Type::Numeric => (declared.map(|(digits, _)| digits), Some(10), declared.map(|(_, scale)| scale)),
        _ => (None, None, None),
    }
}

fn describe_column(state: &State, column: &Column) -> Vec<Value> {
    let (ty, (digits, radix, scale)) = (column.ty.ty, precision(column.ty));
    let second_digits = match ty {
        Type::Date => Some(0),
        Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval => {
            column.ty.second_digits().or(Some(6))
        }
        _ => None,
    };
    row![
        &column.name,
        number(column),
        default_text(&state.scope, column),
        yes_no(!column.not_null),
        if ty.element().is_some() { "ARRAY".to_owned() } else { ty.to_string() },
        column.ty.character_length(),
        digits,
        radix,
        scale,
        second_digits,
        ty.catalog_name(),
        yes_no(column.identity.is_some()),
        column.identity.map(|identity| if identity == Identity::Always { "ALWAYS" } else { "BY DEFAULT" }),
    ]
}

fn columns(state: &State) -> Result<Rows> {
    let mut rows = Vec::new();
    for relation in relations(&state.scope) {
        let table = named(state, relation.identity().1, relation.name());
        rows.extend(
            columns_of(&relation)
                .iter()
                .map(|column| [table.clone(), describe_column(state, column)].concat()),
        );
    }
    Ok(rows)
}

fn views(state: &State) -> Result<Rows> {
    Ok(state
        .catalog()
        .views()
        .map(|view| [named(state, view.schema, &view.name), row![format!(" {};", view.text)]].concat())
        .collect())
}

fn view_table_usage(state: &State) -> Result<Rows> {
    let reads = state.catalog().views().flat_map(|view| view.reads.iter().map(move |(oid, _)| (view, *oid)));
    let describe = |(view, oid): (&std::sync::Arc<crate::catalog::View>, Oid)| {
        let read = state.catalog().object(oid)?;
        Some([named(state, view.schema, &view.name), named(state, read.schema(), read.name())].concat())
    };
    Ok(reads.filter_map(describe).collect())
}

fn sequences(state: &State) -> Result<Rows> {
    let listed = state.catalog().sequences().filter(|sequence| !sequence.is_identity).map(|sequence| {
        let numbers = [sequence.start, sequence.minimum, sequence.maximum, sequence.increment]
            .map(|number| number.to_string().into());
        [
            named(state, sequence.schema, &sequence.name),
            row![sequence.ty.to_string()],
            numbers.to_vec(),
            row![yes_no(sequence.cycle)],
        ]
        .concat()
    });
    Ok(listed.collect())
}

fn table_constraints(state: &State) -> Result<Rows> {
    let describe = |constraint: Constraint| {
        let kind = match constraint.rule {
            Rule::Primary(_) => "PRIMARY KEY",
            Rule::Unique(_) => "UNIQUE",
            Rule::Check(_) => "CHECK",
            Rule::Foreign(_) => "FOREIGN KEY",
        };
        let (deferrable, deferred) =
            (constraint.timing != Timing::NotDeferrable, constraint.timing == Timing::InitiallyDeferred);
        [constraint_and_table(state, &constraint), row![kind, yes_no(deferrable), yes_no(deferred)]].concat()
    };
    Ok(constraints(&state.scope).map(describe).collect())
}

fn key_column_usage(state: &State) -> Result<Rows> {
    let mut rows = Vec::new();
    for constraint in
        constraints(&state.scope).filter(|constraint| !matches!(constraint.rule, Rule::Check(_)))
    {
        rows.extend(constraint.columns().into_iter().enumerate().map(|(position, column)| {
            let in_parent = if let Rule::Foreign(key) = constraint.rule {
                Some(key.parent_parts[position] as i64 + 1)
            } else {
                None
            };
            [
                constraint_and_table(state, &constraint),
                row![&constraint.table.columns[column].name, position as i64 + 1, in_parent],
            ]
            .concat()
        }));
    }
    Ok(rows)
}

fn constraint_column_usage(state: &State) -> Result<Rows> {
    let mut rows = Vec::new();
    for constraint in constraints(&state.scope) {
        let parent = constraint.parent(&state.scope).map(|(table, _, columns)| (table, columns));
        let (table, columns) = parent.unwrap_or_else(|| (constraint.table, constraint.columns()));
        let describe = |column: usize| {
            [
                named(state, table.schema, &table.name),
                row![&table.columns[column].name],
                constraint_name(state, &constraint),
            ]
            .concat()
        };
        rows.extend(columns.into_iter().map(describe));
    }
    Ok(rows)
}

fn referential_constraints(state: &State) -> Result<Rows> {
    let describe = |constraint: Constraint| {
        let (Rule::Foreign(key), Some((parent, index, _))) =
            (constraint.rule, constraint.parent(&state.scope))
        else {
            return None;
        };
        let rules = row![
            if key.behavior.match_full { "FULL" } else { "NONE" },
            key.behavior.on_update.keywords(),
            key.behavior.on_delete.keywords()
        ];
        Some([constraint_name(state, &constraint), named(state, parent.schema, &index.name), rules].concat())
    };
    Ok(constraints(&state.scope).filter_map(describe).collect())
}

fn check_constraints(state: &State) -> Result<Rows> {
    let describe = |constraint: Constraint| {
        let Rule::Check(check) = constraint.rule else { return None };
        Some([constraint_name(state, &constraint), row![format!("({})", check.text)]].concat())
    };
    Ok(constraints(&state.scope).filter_map(describe).collect())
}
