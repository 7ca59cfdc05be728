//! The grammar of ALTER, DROP, TRUNCATE and COMMENT.

use super::create::MISSING_KINDS;
use super::ddl::{Alteration, ColumnChange, Commented, Definition, Elements, Kind, SequenceOptions};
use super::reader::Reader;
use crate::error::Result;

const MISSING_ACTIONS: &[&str] = &[
    "attach partition",
    "cluster on",
    "depends on",
    "detach partition",
    "disable row level security",
    "disable rule",
    "disable trigger",
    "enable row level security",
    "enable",
    "force row level security",
    "inherit",
    "no force",
    "no inherit",
    "not of",
    "of",
    "owner to",
    "replica identity",
    "reset",
    "set access method",
    "set logged",
    "set tablespace",
    "set unlogged",
    "set without",
    "set",
];

impl Reader<'_> {
    fn kind(&mut self, verb: &str) -> Result<Kind> {
        self.refuse(verb, MISSING_KINDS)?;
        self.choose(&Kind::WORDS).ok_or_else(|| self.unexpected())
    }

    fn cascade(&mut self) -> bool {
        self.choose(&[("cascade", true), ("restrict", false)]).unwrap_or(false)
    }

    pub fn alter(&mut self) -> Result<Definition> {
        let kind = self.kind("ALTER")?;
        let if_exists = self.accept("if exists");
        let name = self.table_name()?;
        let actions = if self.accept("rename to") {
            vec![Alteration::Rename(self.identifier()?)]
        } else if !matches!(kind, Kind::Schema | Kind::Index) && self.accept("set schema") {
            vec![Alteration::SetSchema(self.identifier()?)]
        } else if matches!(kind, Kind::Table | Kind::View) && self.accept("rename") {
            let is_constraint = self.choose(&[("constraint", true), ("column", false)]).unwrap_or(false);
            let old = self.identifier()?;
            self.expect("to")?;
            let new = self.identifier()?;
            vec![if is_constraint {
                Alteration::RenameConstraint { old, new }
            } else {
                Alteration::RenameColumn { old, new }
            }]
        } else {
            self.list(|reader| reader.alteration(kind))?
        };
        Ok(Definition::Alter { kind, name, if_exists, actions })
    }

    fn alteration(&mut self, kind: Kind) -> Result<Alteration> {
        let context = format!("ALTER {} ...", kind.word().to_uppercase());
        self.refuse(&context, MISSING_ACTIONS)?;
        if kind == Kind::Sequence && !self.at_end() {
            return self.sequence_options().map(Alteration::Sequence);
        }
        if kind != Kind::Table {
            self.refuse(&context, &["alter"])?;
            return Err(self.unexpected());
        }
        if self.accept("add") {
            if self.sees_constraint() {
                return self.table_constraint().map(Alteration::AddConstraint);
            }
            self.accept("column");
            let (if_not_exists, mut elements) = (self.accept("if not exists"), Elements::default());
            self.column_definition(&mut elements)?;
            Ok(Alteration::AddColumn { elements, if_not_exists })
        } else if self.accept("drop constraint") {
            let if_exists = self.accept("if exists");
            Ok(Alteration::DropConstraint { name: self.identifier()?, if_exists, cascade: self.cascade() })
        } else if self.accept_any(&["drop column", "drop"]) {
            let if_exists = self.accept("if exists");
            Ok(Alteration::DropColumn { name: self.identifier()?, if_exists, cascade: self.cascade() })
        } else if self.accept("validate constraint") {
            self.identifier().map(Alteration::ValidateConstraint)
        } else if self.accept("alter constraint") {
            Ok(Alteration::RetimeConstraint(self.identifier()?, self.timing()))
        } else {
            self.expect("alter")?;
            self.accept("column");
            Ok(Alteration::Column(self.identifier()?, self.column_change()?))
        }
    }

    fn column_change(&mut self) -> Result<ColumnChange> {
        self.refuse(
            "ALTER COLUMN ...",
            &["set statistics", "set storage", "set compression", "drop expression", "reset"],
        )?;
        Ok(if self.accept("set default") {
            ColumnChange::Default(Some(self.source(Self::expression)?))
        } else if self.accept("drop default") {
            ColumnChange::Default(None)
        } else if let Some(not_null) = self.choose(&[("set not null", true), ("drop not null", false)]) {
            ColumnChange::NotNull(not_null)
        } else if self.accept_any(&["type", "set data type"]) {
            let data_type = self.data_type()?;
            self.collation()?;
            ColumnChange::Type {
                data_type,
                using: self.after("using", |reader| reader.source(Self::expression))?,
            }
        } else if self.accept("add generated") {
            let (identity, options) = self.identity()?;
            ColumnChange::AddIdentity(identity, options)
        } else if self.accept("drop identity") {
            ColumnChange::DropIdentity { if_exists: self.accept("if exists") }
        } else {
            self.identity_change()?
        })
    }

    fn identity_change(&mut self) -> Result<ColumnChange> {
        let (mut identity, mut options) = (None, SequenceOptions::default());
        loop {
            if self.accept("set generated") {
                identity = Some(self.identity_kind()?);
            } else if !((self.accept("set") || self.sees("restart")) && self.sequence_option(&mut options)?) {
                return Err(self.unexpected());
            }
            if !matches!(self.word(0), "set" | "restart") {
                return Ok(ColumnChange::SetIdentity(identity, options));
            }
        }
    }

    pub fn drop(&mut self) -> Result<Definition> {
        let kind = self.kind("DROP")?;
        self.refuse("DROP INDEX", &["concurrently"])?;
        let if_exists = self.accept("if exists");
        Ok(Definition::Drop { kind, names: self.list(Self::name)?, if_exists, cascade: self.cascade() })
    }

    pub fn truncate(&mut self) -> Result<Definition> {
        self.accept("table");
        let tables = self.list(Self::table_name)?;
        let restart = self.choose(&[("restart identity", true), ("continue identity", false)]);
        Ok(Definition::Truncate {
            tables,
            restart_identity: restart.unwrap_or(false),
            cascade: self.cascade(),
        })
    }

    pub fn comment(&mut self) -> Result<Definition> {
        self.expect("on")?;
        let subject = if self.accept("column") {
            let (table, column) = self.column_name()?;
            Commented::Column(table, column)
        } else if let Some(constraint) = self.after("constraint", Self::identifier)? {
            self.expect("on")?;
            Commented::Constraint(self.name()?, constraint)
        } else {
            Commented::Object(self.kind("COMMENT ON")?, self.name()?)
        };
        self.expect("is")?;
        let text = if self.accept("null") { None } else { Some(self.string()?) };
        Ok(Definition::Comment { subject, text: text.filter(|text| !text.is_empty()) })
    }
}
