//! The grammar of CREATE.

use sqlparser::ast::{DataType, Expr};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::ast::Name;
use super::ddl::{
    Behavior, ColumnDefinition, Constraint, CreateIndex, Definition, Elements, Identity, IndexKey, KeySource,
    Reaction, Rule, SequenceOptions, Timing,
};
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::value::Type;

/// Kinds of object that PostgreSQL has and Keel lacks.
pub(super) const MISSING_KINDS: &[&str] = &[
    "access method",
    "aggregate",
    "cast",
    "collation",
    "constraint trigger",
    "conversion",
    "database",
    "default privileges",
    "domain",
    "event trigger",
    "extension",
    "foreign data wrapper",
    "foreign table",
    "function",
    "global temporary",
    "group",
    "language",
    "large object",
    "local temporary",
    "materialized view",
    "operator",
    "owned",
    "policy",
    "procedural language",
    "procedure",
    "publication",
    "recursive view",
    "role",
    "routine",
    "rule",
    "server",
    "statistics",
    "subscription",
    "system",
    "tablespace",
    "temp",
    "temporary",
    "text search",
    "transform",
    "trigger",
    "trusted",
    "type",
    "unlogged",
    "user",
];

const SERIALS: [(&str, DataType); 6] = [
    ("smallserial", DataType::SmallInt(None)),
    ("serial2", DataType::SmallInt(None)),
    ("serial", DataType::Integer(None)),
    ("serial4", DataType::Integer(None)),
    ("bigserial", DataType::BigInt(None)),
    ("serial8", DataType::BigInt(None)),
];

impl Reader<'_> {
    pub fn create(&mut self) -> Result<Definition> {
        let replace = self.accept("or replace");
        self.refuse("CREATE", MISSING_KINDS)?;
        if replace || self.sees("view") {
            self.expect("view")?;
            return self.create_view(replace);
        }
        if let Some(unique) = self.choose(&[("index", false), ("unique index", true)]) {
            return self.create_index(unique).map(Definition::CreateIndex);
        }
        if self.accept("schema") {
            let if_not_exists = self.accept("if not exists");
            self.refuse("CREATE SCHEMA", &["authorization"])?;
            let name = self.identifier()?;
            self.refuse("CREATE SCHEMA ...", &["authorization", "create", "grant"])?;
            return Ok(Definition::CreateSchema { name, if_not_exists });
        }
        if self.accept("sequence") {
            let if_not_exists = self.accept("if not exists");
            return Ok(Definition::CreateSequence {
                name: self.name()?,
                if_not_exists,
                options: Box::new(self.sequence_options()?),
            });
        }
        self.expect("table")?;
        self.create_table()
    }

    fn create_view(&mut self, replace: bool) -> Result<Definition> {
        let (name, columns) = (self.name()?, self.optional_list(Self::identifier)?);
        self.refuse("CREATE VIEW ...", &["with"])?;
        self.expect("as")?;
        let query = self.source(Self::query)?;
        self.refuse(
            "a view",
            &["with check option", "with local check option", "with cascaded check option"],
        )?;
        Ok(Definition::CreateView { name, replace, columns, query })
    }

    fn create_table(&mut self) -> Result<Definition> {
        let if_not_exists = self.accept("if not exists");
        let name = self.name()?;
        self.refuse("CREATE TABLE ...", &["partition of", "of"])?;
        let only_names = matches!(self.peek(2), Token::Comma | Token::RParen);
        if *self.peek(0) != Token::LParen || only_names {
            let columns = self.optional_list(Self::identifier)?;
            self.storage_parameters()?;
            self.expect("as")?;
            let query = self.query()?;
            let with_data = self.choose(&[("with data", true), ("with no data", false)]).unwrap_or(true);
            return Ok(Definition::CreateTableAs { name, if_not_exists, columns, query, with_data });
        }
        let mut elements = Elements::default();
        self.parenthesized(|reader| match reader.peek(0) {
            Token::RParen => Ok(()),
            _ => reader.list(|reader| reader.table_element(&mut elements)).map(drop),
        })?;
        self.refuse("CREATE TABLE ...", &["inherits", "partition by", "using"])?;
        self.accept("without oids");
        self.storage_parameters()?;
        Ok(Definition::CreateTable { name, if_not_exists, elements })
    }

    /// Accepts the hints that pgbench and old dumps give, which change no result.
    fn storage_parameters(&mut self) -> Result<()> {
        for (name, value) in self.after("with", Self::options)?.unwrap_or_default() {
            if name != "fillfactor" && (name != "oids" || value.as_deref() != Some("false")) {
                return Err(Error::unsupported(format!("the storage parameter {name}")));
            }
        }
        self.accept("tablespace pg_default");
        self.refuse("", &["tablespace", "using index tablespace", "on commit"])
    }

    pub fn sees_constraint(&self) -> bool {
        matches!(self.word(0), "constraint" | "primary" | "unique" | "check" | "foreign")
            || self.sees("exclude using")
            || (self.sees("exclude") && *self.peek(1) == Token::LParen)
    }

    fn table_element(&mut self, elements: &mut Elements) -> Result<()> {
        self.refuse("CREATE TABLE ...", &["like"])?;
        if self.sees_constraint() {
            elements.constraints.push(self.table_constraint()?);
            return Ok(());
        }
        self.column_definition(elements)
    }

    pub fn table_constraint(&mut self) -> Result<Constraint> {
        let name = self.after("constraint", Self::identifier)?;
        self.refuse("the constraint", &["exclude"])?;
        self.constraint(name, None)?.ok_or_else(|| self.unexpected())
    }

    /// `column`: the one that the constraint stands beside.
    fn constraint(&mut self, name: Option<String>, column: Option<&str>) -> Result<Option<Constraint>> {
        let columns = |reader: &mut Self| {
            reader.refuse("a constraint", &["using index"])?;
            column.map_or_else(|| reader.column_list(), |column| Ok(vec![column.to_owned()]))
        };
        let rule = if self.accept("primary key") {
            Rule::PrimaryKey(columns(self)?)
        } else if self.accept("unique") {
            Rule::Unique { nulls_distinct: self.nulls_distinct(), columns: columns(self)? }
        } else if self.accept("check") {
            Rule::Check(self.parenthesized(|reader| reader.source(Self::expression))?)
        } else if if column.is_some() { self.sees("references") } else { self.accept("foreign key") } {
            let columns = columns(self)?;
            self.expect("references")?;
            let (parent, parent_columns) = (self.name()?, self.optional_list(Self::identifier)?);
            Rule::ForeignKey { columns, parent, parent_columns, behavior: self.behavior()? }
        } else {
            return Ok(None);
        };
        self.refuse("a constraint with", &["include", "no inherit"])?;
        self.storage_parameters()?;
        let timing = self.timing();
        if timing != Timing::NotDeferrable && !matches!(rule, Rule::ForeignKey { .. }) {
            return Err(Error::unsupported("DEFERRABLE on a constraint other than a foreign key"));
        }
        let may_skip = column.is_none() && matches!(rule, Rule::Check(_) | Rule::ForeignKey { .. });
        Ok(Some(Constraint { name, rule, timing, validated: !(may_skip && self.accept("not valid")) }))
    }

    fn nulls_distinct(&mut self) -> bool {
        self.choose(&[("nulls distinct", true), ("nulls not distinct", false)]).unwrap_or(true)
    }

    fn behavior(&mut self) -> Result<Behavior> {
        self.refuse("", &["match partial"])?;
        let match_full = self.choose(&[("match full", true), ("match simple", false)]).unwrap_or(false);
        let mut behavior = Behavior { match_full, ..Behavior::default() };
        while let Some(delete) = self.choose(&[("on delete", true), ("on update", false)]) {
            let reaction = self.choose(&Reaction::WORDS).ok_or_else(|| self.unexpected())?;
            if *self.peek(0) == Token::LParen {
                return Err(self.unsupported("a column list after SET NULL or SET DEFAULT"));
            }
            *if delete { &mut behavior.on_delete } else { &mut behavior.on_update } = reaction;
        }
        Ok(behavior)
    }

    pub fn timing(&mut self) -> Timing {
        let (mut deferrable, mut deferred) = (false, false);
        loop {
            if self.accept("deferrable") {
                deferrable = true;
            } else if self.accept("initially deferred") {
                deferred = true;
            } else if !self.accept_any(&["not deferrable", "initially immediate"]) {
                return match (deferred, deferrable) {
                    (true, _) => Timing::InitiallyDeferred,
                    (false, true) => Timing::InitiallyImmediate,
                    (false, false) => Timing::NotDeferrable,
                };
            }
        }
    }

    pub fn column_definition(&mut self, elements: &mut Elements) -> Result<()> {
        let name = self.identifier()?;
        let serial = SERIALS.into_iter().find(|(word, _)| self.accept(word)).map(|(_, data_type)| data_type);
        let is_serial = serial.is_some();
        let data_type = serial.map_or_else(|| self.data_type(), Ok)?;
        let mut column = ColumnDefinition {
            name,
            data_type,
            serial: is_serial,
            not_null: false,
            default: None,
            identity: None,
        };
        let (mut nullable, mut defaults) = (false, usize::from(is_serial));
        loop {
            let label = self.after("constraint", Self::identifier)?;
            self.refuse("a column with", &["compression", "storage"])?;
            if self.accept("not null") {
                column.not_null = true;
            } else if self.accept("null") {
                nullable = true;
            } else if self.accept("default") {
                (column.default, defaults) = (Some(self.default_source()?), defaults + 1);
            } else if self.accept("generated") {
                (column.identity, defaults) = (Some(self.identity()?), defaults + 1);
            } else if self.sees("collate") {
                self.collation()?;
            } else if let Some(constraint) = self.constraint(label.clone(), Some(&column.name))? {
                elements.constraints.push(constraint);
            } else if label.is_some() {
                return Err(self.unexpected());
            } else {
                break;
            }
        }
        column.not_null |= is_serial || column.identity.is_some();
        if defaults > 1 || (nullable && column.not_null) {
            let what = if defaults > 1 {
                "multiple default values"
            } else {
                "conflicting NULL/NOT NULL declarations"
            };
            return Err(Error::new("42601", format!("{what} specified for column \"{}\"", column.name)));
        }
        elements.columns.push(column);
        Ok(())
    }

    /// Text always compares by code point, so only collations that say so are accepted.
    pub fn collation(&mut self) -> Result<()> {
        if self.accept("collate") {
            let name = if self.accept("default") { "default".to_owned() } else { self.name()?.name };
            if !matches!(name.as_str(), "default" | "C" | "POSIX" | "ucs_basic" | "C.utf8" | "C.UTF-8") {
                return Err(Error::unsupported(format!("the collation \"{name}\"")));
            }
        }
        Ok(())
    }

    pub fn identity_kind(&mut self) -> Result<Identity> {
        self.choose(&[("always", Identity::Always), ("by default", Identity::ByDefault)])
            .ok_or_else(|| self.unexpected())
    }

    /// What follows GENERATED.
    pub fn identity(&mut self) -> Result<(Identity, SequenceOptions)> {
        let identity = self.identity_kind()?;
        self.expect("as")?;
        if !self.accept("identity") {
            return Err(self.unsupported("a generated column"));
        }
        let has_options = *self.peek(0) == Token::LParen;
        Ok((
            identity,
            if has_options {
                self.parenthesized(Self::sequence_options)?
            } else {
                SequenceOptions::default()
            },
        ))
    }

    pub fn sequence_options(&mut self) -> Result<SequenceOptions> {
        let mut options = SequenceOptions::default();
        while self.sequence_option(&mut options)? {}
        Ok(options)
    }

    /// False if none comes next.
    pub fn sequence_option(&mut self, options: &mut SequenceOptions) -> Result<bool> {
        if self.accept("as") {
            options.data_type = Some(self.data_type()?);
        } else if self.accept_any(&["increment by", "increment"]) {
            options.increment = Some(self.integer()?);
        } else if self.accept("no minvalue") || self.sees("minvalue") {
            options.minimum = Some(self.after("minvalue", Self::integer)?);
        } else if self.accept("no maxvalue") || self.sees("maxvalue") {
            options.maximum = Some(self.after("maxvalue", Self::integer)?);
        } else if self.accept_any(&["start with", "start"]) {
            options.start = Some(self.integer()?);
        } else if self.accept("restart") {
            let has_value = self.accept("with") || matches!(self.peek(0), Token::Number(..) | Token::Minus);
            options.restart = Some(has_value.then(|| self.integer()).transpose()?);
        } else if self.accept("cache") {
            options.cache = Some(self.integer()?);
        } else if let Some(cycle) = self.choose(&[("cycle", true), ("no cycle", false)]) {
            options.cycle = Some(cycle);
        } else if self.accept("sequence name") {
            options.name = Some(self.name()?);
        } else if self.accept("owned by") {
            options.owner = Some(if self.accept("none") { None } else { Some(self.column_name()?) });
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// `table.column` or `schema.table.column`.
    pub fn column_name(&mut self) -> Result<(Name, String)> {
        let location = self.location();
        let mut parts = self.dotted()?;
        let column = parts.pop().filter(|_| !parts.is_empty());
        let column =
            column.ok_or_else(|| Error::new("42601", "column name must be qualified").at(location))?;
        Ok((Name::from_parts(parts, location)?, column))
    }

    fn create_index(&mut self, unique: bool) -> Result<CreateIndex> {
        self.refuse("CREATE INDEX", &["concurrently"])?;
        let if_not_exists = self.accept("if not exists");
        let name = (if_not_exists || !self.sees("on")).then(|| self.identifier()).transpose()?;
        self.expect("on")?;
        let table = self.table_name()?;
        if let Some(method) = self.after("using", Self::label)?.filter(|method| method != "btree") {
            return Err(Error::unsupported(format!("the index method {method}")));
        }
        let keys = self.parenthesized(|reader| reader.list(Self::index_key))?;
        self.refuse("an index with", &["include"])?;
        let nulls_distinct = self.nulls_distinct();
        self.storage_parameters()?;
        let predicate = self.after("where", |reader| reader.source(Self::expression))?;
        Ok(CreateIndex { name, table, if_not_exists, unique, nulls_distinct, keys, predicate })
    }

    pub fn index_key(&mut self) -> Result<IndexKey> {
        let source = if *self.peek(0) == Token::LParen {
            let text = self.parenthesized(|reader| reader.source(Self::expression))?;
            match super::stored_expression(&text)? {
                Expr::Identifier(column) => KeySource::Column(column.value),
                _ => KeySource::Expression(text),
            }
        } else if matches!(self.peek(1), Token::LParen | Token::Period) {
            KeySource::Expression(self.source(|reader| reader.delegate(Parser::parse_prefix))?)
        } else {
            KeySource::Column(self.identifier()?)
        };
        self.collation()?;
        self.operator_class()?;
        let descending = self.choose(&[("asc", false), ("desc", true)]).unwrap_or(false);
        let nulls_first = self.choose(&[("nulls first", true), ("nulls last", false)]).unwrap_or(descending);
        Ok(IndexKey { source, descending, nulls_first })
    }

    /// Accepts a type's own order. Those for patterns order by byte, as every text index here does.
    fn operator_class(&mut self) -> Result<()> {
        if !self.sees_identifier() || self.sees("nulls") {
            return Ok(());
        }
        let (location, name) = (self.location(), self.name()?.name);
        let ty = name.strip_suffix("_pattern_ops").or(name.strip_suffix("_ops"));
        match ty.and_then(Type::from_catalog_name) {
            Some(_) => Ok(()),
            None => Err(Error::unsupported(format!("the operator class {name}")).at(location)),
        }
    }
}
