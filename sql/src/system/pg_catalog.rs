//! The views of `pg_catalog`, with the columns that PostgreSQL's clients ask for.

use keel_storage::TxnState;

use super::OWNER;
use super::definitions::{self, Rule, columns_of, constraints, default_text, number, relations};
use super::table::{Rows, SystemView, class_oid, no_rows, row};
use crate::catalog::{Column, Index, Named, Oid, SYSTEM_SCHEMAS, Table};
use crate::error::Result;
use crate::host::Role;
use crate::state::State;
use crate::syntax::ddl::{Identity, Timing};
use crate::value::{ColumnType, Type, Value};

const HEAP: Oid = 2;
const BTREE: Oid = 403;
const ANY_ARRAY: Oid = 2277;
pub(super) const DEFAULT_COLLATION: Oid = 100;

const fn view(name: &'static str, rows: fn(&State) -> Result<Rows>, columns: &'static str) -> SystemView {
    SystemView { name, columns, rows }
}

pub(super) const VIEWS: &[SystemView] = &[
    view("pg_namespace", namespaces, "oid:oid nspname:name nspowner:oid=10 nspacl:_text=null"),
    view(
        "pg_class",
        classes,
        "oid:oid relname:name relnamespace:oid reltype:oid=0 reloftype:oid=0 relowner:oid=10 relam:oid
         reltablespace:oid=0 relpages:int4 reltuples:float4 reltoastrelid:oid=0 relhasindex:bool relisshared:bool=f
         relpersistence:char=p relkind:char relnatts:int2 relchecks:int2 relhasrules:bool=f relhastriggers:bool
         relhassubclass:bool=f relrowsecurity:bool=f relforcerowsecurity:bool=f relispopulated:bool=t
         relreplident:char=d relispartition:bool=f relacl:_text=null reloptions:_text=null relpartbound=null",
    ),
    view(
        "pg_attribute",
        attributes,
        "attrelid:oid attname:name atttypid:oid attstattarget:int4=-1 attlen:int2 attnum:int2 attndims:int4
         atttypmod:int4 attstorage:char attcompression:char= attnotnull:bool atthasdef:bool atthasmissing:bool
         attidentity:char attgenerated:char= attisdropped:bool=f attislocal:bool=t attinhcount:int4=0
         attcollation:oid attacl:_text=null attoptions:_text=null attfdwoptions:_text=null",
    ),
    view("pg_attrdef", defaults, "adrelid:oid adnum:int2 adbin"),
    view(
        "pg_type",
        types,
        "oid:oid typname:name typnamespace:oid=11 typowner:oid=10 typlen:int2 typtype:char typcategory:char
         typisdefined:bool=t typdelim:char=, typrelid:oid=0 typelem:oid typarray:oid typinput typstorage:char
         typnotnull:bool=f typbasetype:oid=0 typtypmod:int4=-1 typndims:int4=0 typcollation:oid typdefault=null",
    ),
    view(
        "pg_index",
        indexes,
        "indexrelid:oid indrelid:oid indnatts:int2 indnkeyatts:int2 indisunique:bool indnullsnotdistinct:bool
         indisprimary:bool indisexclusion:bool=f indimmediate:bool=t indisclustered:bool=f indisvalid:bool=t
         indisready:bool=t indislive:bool=t indisreplident:bool=f indkey:int2vector indcollation:oidvector
         indclass:oidvector indoption:int2vector indexprs indpred",
    ),
    view(
        "pg_constraint",
        constraint_rows,
        "oid:oid conname:name connamespace:oid contype:char condeferrable:bool condeferred:bool convalidated:bool
         conrelid:oid contypid:oid=0 conindid:oid conparentid:oid=0 confrelid:oid confupdtype:char confdeltype:char
         confmatchtype:char conislocal:bool=t coninhcount:int4=0 connoinherit:bool=f conkey:_int2 confkey:_int2 conbin",
    ),
    view(
        "pg_sequence",
        sequence_options,
        "seqrelid:oid seqtypid:oid seqstart:int8 seqincrement:int8 seqmax:int8 seqmin:int8 seqcache:int8 seqcycle:bool",
    ),
    view("pg_depend", dependencies, "classid:oid=1259 objid:oid objsubid:int4=0 refclassid:oid=1259 refobjid:oid refobjsubid:int4 deptype:char"),
    view("pg_description", descriptions, "objoid:oid classoid:oid objsubid:int4 description"),
    view(
        "pg_tables",
        tables,
        "schemaname:name tablename:name tableowner:name=keel tablespace:name=null hasindexes:bool hasrules:bool=f
         hastriggers:bool=f rowsecurity:bool=f",
    ),
    view("pg_views", views, "schemaname:name viewname:name viewowner:name=keel definition"),
    view("pg_indexes", index_definitions, "schemaname:name tablename:name indexname:name tablespace:name=null indexdef"),
    view(
        "pg_sequences",
        sequences,
        "schemaname:name sequencename:name sequenceowner:name=keel data_type:regtype start_value:int8 min_value:int8
         max_value:int8 increment_by:int8 cycle:bool cache_size:int8 last_value:int8",
    ),
    view("pg_prepared_xacts", prepared_transactions, "transaction:int8 gid prepared:timestamptz owner:name database:name"),
    view("pg_settings", settings, "name setting short_desc"),
    view(
        "pg_database",
        |state| Ok(vec![row![&state.caller.database]]),
        "oid:oid=1 datname:name datdba:oid=10 encoding:int4=6 datlocprovider:char=c datistemplate:bool=f
         datallowconn:bool=t datconnlimit:int4=-1 dattablespace:oid=1663 datcollate=C datctype=C.UTF-8
         daticulocale=null datacl:_text=null",
    ),
    view("pg_roles", |_| Ok(vec![row![OWNER.0, OWNER.1]]), "oid:oid rolname:name rolsuper:bool=t rolcanlogin:bool=f"),
    view("pg_am", |_| Ok(vec![row![HEAP, "heap", "t"], row![BTREE, "btree", "i"]]), "oid:oid amname:name amtype:char"),
    view("pg_opclass", operator_classes, "oid:oid opcmethod:oid=403 opcname:name opcnamespace:oid=11 opcintype:oid opcdefault:bool=t"),
    view("pg_collation", |_| Ok(vec![row![DEFAULT_COLLATION, "default"]]), "oid:oid collname:name collnamespace:oid=11"),
    view("pg_tablespace", |_| Ok(vec![row!["pg_default"]]), "oid:oid=1663 spcname:name"),
    view("pg_enum", no_rows, "oid:oid enumtypid:oid enumsortorder:float4 enumlabel:name"),
    view("pg_extension", no_rows, "oid:oid extname:name extnamespace:oid extversion"),
    view("pg_inherits", no_rows, "inhrelid:oid inhparent:oid inhseqno:int4 inhdetachpending:bool"),
    view("pg_policy", no_rows, "oid:oid polname:name polrelid:oid polcmd:char polpermissive:bool polroles:_oid polqual polwithcheck"),
    view("pg_partitioned_table", no_rows, "partrelid:oid partstrat:char"),
    view("pg_proc", no_rows, "oid:oid proname:name pronamespace:oid prokind:char"),
    view("pg_publication", no_rows, "oid:oid pubname:name puballtables:bool"),
    view("pg_publication_namespace", no_rows, "oid:oid pnpubid:oid pnnspid:oid"),
    view("pg_publication_rel", no_rows, "oid:oid prpubid:oid prrelid:oid prqual prattrs:_int2"),
    view("pg_range", no_rows, "rngtypid:oid rngsubtype:oid rngmultitypid:oid"),
    view("pg_rewrite", no_rows, "oid:oid rulename:name ev_class:oid ev_type:char ev_enabled:char"),
    view("pg_statistic_ext", no_rows, "oid:oid stxrelid:oid stxname:name stxnamespace:oid stxstattarget:int4 stxkeys:_int2 stxkind:_char"),
    view(
        "pg_trigger",
        no_rows,
        "oid:oid tgrelid:oid tgparentid:oid tgname:name tgenabled:char tgisinternal:bool tgconstraint:oid",
    ),
];

pub(super) fn namespaces(state: &State) -> Result<Rows> {
    let own = state
        .catalog()
        .objects()
        .filter(|object| object.schema() == 0)
        .map(|schema| (schema.oid(), schema.name()));
    Ok(SYSTEM_SCHEMAS.into_iter().chain(own).map(|(oid, name)| row![oid, name]).collect())
}

fn classes(state: &State) -> Result<Rows> {
    let catalog = state.catalog();
    let parents: Vec<Oid> =
        catalog.tables().flat_map(|table| &table.foreign_keys).map(|key| key.parent).collect();
    let class = |relation: Named| {
        let (oid, schema, name) = relation.identity();
        let (method, kind) = match relation {
            Named::Table(_) => (HEAP, "r"),
            Named::Index(..) => (BTREE, "i"),
            Named::Sequence(_) => (0, "S"),
            Named::View(_) | Named::Virtual(_) => (0, "v"),
        };
        let table = if let Named::Table(table) = &relation { Some(table) } else { None };
        // A damaged table must not keep anyone from listing the others.
        let size =
            table.and_then(|table| state.shared.database.estimate(table.tree()).ok()).unwrap_or_default();
        let has_index = table.is_some_and(|table| table.all_indexes().next().is_some());
        // Foreign keys are triggers in PostgreSQL, and psql looks for them only if this is set.
        let has_triggers =
            table.is_some_and(|table| !table.foreign_keys.is_empty() || parents.contains(&oid));
        let (columns, checks) =
            (attributes_of(&relation).len() as i64, table.map_or(0, |table| table.checks.len() as i64));
        row![
            oid,
            name,
            schema,
            method,
            size.pages as i64,
            size.rows as f32,
            has_index,
            kind,
            columns,
            checks,
            has_triggers
        ]
    };
    Ok(relations(&state.scope).map(class).collect())
}

fn attributes_of(relation: &Named) -> Vec<Column> {
    let Named::Index(table, oid) = relation else { return columns_of(relation).to_vec() };
    table.index(*oid).map(|index| index_attributes(table, index)).unwrap_or_default()
}

fn index_attributes(table: &Table, index: &Index) -> Vec<Column> {
    let parts = index.parts.iter().zip(&index.computed);
    let attribute = |(field, (part, computed)): (
        usize,
        (&crate::catalog::KeyPart, &Option<crate::catalog::Computed>),
    )| match computed {
        Some(computed) => Column::new("expr", computed.ty, field),
        None => Column::new(&table.columns[part.column].name, table.columns[part.column].ty, field),
    };
    parts.enumerate().map(attribute).collect()
}

fn storage(ty: Type) -> &'static str {
    if ty.length() < 0 { "x" } else { "p" }
}

fn collation(ty: Type) -> Oid {
    if ty.element().unwrap_or(ty).is_string() { DEFAULT_COLLATION } else { 0 }
}

fn attributes(state: &State) -> Result<Rows> {
    let mut rows = Vec::new();
    for relation in relations(&state.scope) {
        rows.extend(attributes_of(&relation).iter().map(|column| {
            let ColumnType { ty, modifier } = column.ty;
            let identity =
                column.identity.map_or("", |identity| if identity == Identity::Always { "a" } else { "d" });
            row![
                relation.oid(),
                &column.name,
                ty.oid(),
                ty.length(),
                number(column),
                i32::from(ty.element().is_some()),
                modifier,
                storage(ty),
                column.not_null,
                column.default.is_some(),
                column.missing.is_some(),
                identity,
                collation(ty),
            ]
        }));
    }
    Ok(rows)
}

fn defaults(state: &State) -> Result<Rows> {
    let columns =
        state.catalog().tables().flat_map(|table| table.columns.iter().map(|column| (table.oid, column)));
    Ok(columns
        .filter_map(|(oid, column)| Some(row![oid, number(column), default_text(&state.scope, column)?]))
        .collect())
}

fn types(_: &State) -> Result<Rows> {
    let array_of = |ty: Type| ty.array().ok().filter(|_| ty.is_storable());
    let describe = |ty: Type| {
        let (element, array) = (ty.element().map_or(0, Type::oid), array_of(ty).map_or(0, Type::oid));
        let input = match ty {
            Type::Array(_) => "array_in".to_owned(),
            _ => format!("{}in", ty.catalog_name()),
        };
        let kind = if ty.is_storable() { "b" } else { "p" };
        row![
            ty.oid(),
            ty.catalog_name(),
            ty.length(),
            kind,
            ty.category().to_string(),
            element,
            array,
            input,
            storage(ty),
            collation(ty)
        ]
    };
    Ok(Type::SCALARS.iter().flat_map(|&ty| [Some(ty), array_of(ty)]).flatten().map(describe).collect())
}

/// A type has one order. Its operator class takes the OID of the type that it is for.
fn operator_class(ty: Type) -> Oid {
    match ty {
        Type::Varchar => Type::Text.oid(),
        _ if ty.element().is_some() => ANY_ARRAY,
        _ if ty.is_oid() => Type::Oid.oid(),
        _ => ty.oid(),
    }
}

fn operator_classes(_: &State) -> Result<Rows> {
    let own = Type::SCALARS
        .iter()
        .filter(|ty| ty.is_storable() && ty.is_ordered() && operator_class(**ty) == ty.oid());
    let all = own.map(|ty| (ty.oid(), ty.catalog_name())).chain([(ANY_ARRAY, "array".to_owned())]);
    Ok(all.map(|(oid, name)| row![oid, format!("{name}_ops"), oid]).collect())
}

fn all_indexes(state: &State) -> impl Iterator<Item = (&Table, &Index)> {
    state.catalog().tables().flat_map(|table| table.all_indexes().map(move |index| (&**table, index)))
}

fn indexes(state: &State) -> Result<Rows> {
    let describe = |(table, index): (&Table, &Index)| {
        let parts = index.parts.iter().zip(&index.computed);
        let numbers = parts.map(|(part, computed)| {
            Value::Int(if computed.is_some() { 0 } else { number(&table.columns[part.column]) })
        });
        let options = index
            .parts
            .iter()
            .map(|part| Value::Int(i64::from(part.descending) + 2 * i64::from(part.nulls_first)));
        let expressions: Vec<&str> =
            index.computed.iter().flatten().map(|computed| computed.text.as_str()).collect();
        let of_types = |oid: fn(Type) -> Oid| {
            index_attributes(table, index)
                .iter()
                .map(|column| oid(column.ty.ty).into())
                .collect::<Vec<Value>>()
        };
        let count = index.parts.len() as i64;
        row![
            index.oid,
            table.oid,
            count,
            count,
            index.unique,
            !index.nulls_distinct,
            table.is_primary(index),
            numbers.collect::<Vec<_>>(),
            of_types(collation),
            of_types(operator_class),
            options.collect::<Vec<_>>(),
            (!expressions.is_empty()).then(|| expressions.join(", ")),
            index.predicate.as_ref(),
        ]
    };
    Ok(all_indexes(state).map(describe).collect())
}

fn constraint_rows(state: &State) -> Result<Rows> {
    const REACTIONS: [&str; 5] = ["a", "r", "c", "n", "d"];
    let numbers = |table: &Table, columns: &[usize]| {
        columns.iter().map(|&column| number(&table.columns[column]).into()).collect::<Vec<Value>>()
    };
    let describe = |constraint: definitions::Constraint| {
        let (kind, index, behavior, check) = match constraint.rule {
            Rule::Primary(index) => ("p", index.oid, None, None),
            Rule::Unique(index) => ("u", index.oid, None, None),
            Rule::Check(check) => ("c", 0, None, Some(&check.text)),
            Rule::Foreign(key) => ("f", key.parent_index, Some(key.behavior), None),
        };
        let parent = constraint.parent(&state.scope);
        row![
            constraint.oid,
            constraint.name,
            constraint.table.schema,
            kind,
            constraint.timing != Timing::NotDeferrable,
            constraint.timing == Timing::InitiallyDeferred,
            constraint.validated,
            constraint.table.oid,
            index,
            parent.as_ref().map_or(0, |(table, ..)| table.oid),
            behavior.map_or(" ", |behavior| REACTIONS[behavior.on_update as usize]),
            behavior.map_or(" ", |behavior| REACTIONS[behavior.on_delete as usize]),
            behavior.map_or(" ", |behavior| if behavior.match_full { "f" } else { "s" }),
            numbers(constraint.table, &constraint.columns()),
            parent.as_ref().map(|(table, _, columns)| numbers(table, columns)),
            check,
        ]
    };
    Ok(constraints(&state.scope).map(describe).collect())
}

fn sequence_options(state: &State) -> Result<Rows> {
    let all = state.catalog().sequences();
    Ok(all
        .map(|it| {
            row![it.oid, it.ty.oid(), it.start, it.increment, it.maximum, it.minimum, it.cache, it.cycle]
        })
        .collect())
}

fn sequences(state: &State) -> Result<Rows> {
    let mut rows = Vec::new();
    for it in state.catalog().sequences() {
        let (schema, (value, used)) =
            (state.catalog().schema_name(it.schema), state.shared.counters.position(it)?);
        let last = (used && state.caller.role != Role::Monitor).then_some(value);
        rows.push(row![
            schema,
            &it.name,
            it.ty.oid(),
            it.start,
            it.minimum,
            it.maximum,
            it.increment,
            it.cycle,
            it.cache,
            last
        ]);
    }
    Ok(rows)
}

/// Sequences on the columns that own them, and views on what they read.
fn dependencies(state: &State) -> Result<Rows> {
    let owned = state.catalog().sequences().filter_map(|sequence| {
        let (table, field) = sequence.owner?;
        Some(row![sequence.oid, table, field as i64 + 1, if sequence.is_identity { "i" } else { "a" }])
    });
    let reads = state
        .catalog()
        .views()
        .flat_map(|view| view.reads.iter().map(|(oid, _)| row![view.oid, *oid, 0, "n"]));
    Ok(owned.chain(reads).collect())
}

fn descriptions(state: &State) -> Result<Rows> {
    Ok(definitions::comments(&state.scope)
        .into_iter()
        .map(|(oid, class, column, text)| row![oid, class_oid(class), column, text])
        .collect())
}

fn tables(state: &State) -> Result<Rows> {
    let catalog = state.catalog();
    Ok(catalog
        .tables()
        .map(|table| {
            row![catalog.schema_name(table.schema), &table.name, table.all_indexes().next().is_some()]
        })
        .collect())
}

fn views(state: &State) -> Result<Rows> {
    let catalog = state.catalog();
    Ok(catalog
        .views()
        .map(|view| row![catalog.schema_name(view.schema), &view.name, format!(" {};", view.text)])
        .collect())
}

fn index_definitions(state: &State) -> Result<Rows> {
    let describe = |(table, index): (&Table, &Index)| {
        let definition = definitions::index_definition(&state.scope, table, index);
        row![state.catalog().schema_name(table.schema), &table.name, &index.name, definition]
    };
    Ok(all_indexes(state).map(describe).collect())
}

fn prepared_transactions(state: &State) -> Result<Rows> {
    let prepared =
        state.shared.database.transactions().into_iter().filter(|txn| txn.state == TxnState::Prepared);
    let describe = |txn: keel_storage::TransactionInfo| {
        let (gid, when) = txn.prepared?;
        Some(row![
            txn.txn.map(|id| id.0 as i64),
            gid,
            Value::from_unix_micros(when),
            txn.user,
            &state.caller.database
        ])
    };
    Ok(prepared.filter_map(describe).collect())
}

fn settings(state: &State) -> Result<Rows> {
    Ok(state
        .all_settings()
        .into_iter()
        .map(|(name, value, description)| row![name, value, description])
        .collect())
}
