//! Looking up names, as one session does: in one catalog, along its search path.

use std::sync::Arc;

use super::{Catalog, Object, Oid, PG_CATALOG, Sequence, Table, View, VirtualTable};
use crate::error::{Error, Result};
use crate::syntax::ast::Name;
use crate::syntax::ddl::Kind;
use crate::value::{ObjectNames, Type, quote_identifier, split_qualified_name};

/// Whatever has a name in a schema.
#[derive(Clone)]
pub(crate) enum Named {
    Table(Arc<Table>),
    View(Arc<View>),
    Sequence(Arc<Sequence>),
    /// Its table and its own OID.
    Index(Arc<Table>, Oid),
    Virtual(Arc<VirtualTable>),
}

impl Named {
    /// Its OID, its schema's, and its name.
    pub fn identity(&self) -> (Oid, Oid, &str) {
        match self {
            Named::Table(table) => (table.oid, table.schema, &table.name),
            Named::View(view) => (view.oid, view.schema, &view.name),
            Named::Sequence(sequence) => (sequence.oid, sequence.schema, &sequence.name),
            Named::Index(table, oid) => {
                (*oid, table.schema, table.index(*oid).map_or("", |index| &index.name))
            }
            Named::Virtual(builtin) => (builtin.oid, builtin.schema, &builtin.name),
        }
    }

    pub fn oid(&self) -> Oid {
        self.identity().0
    }

    pub fn name(&self) -> &str {
        self.identity().2
    }

    pub fn kind(&self) -> Kind {
        match self {
            Named::Table(_) => Kind::Table,
            Named::View(_) | Named::Virtual(_) => Kind::View,
            Named::Sequence(_) => Kind::Sequence,
            Named::Index(..) => Kind::Index,
        }
    }

    /// The error for using it where only a `wanted` will do.
    pub fn is_not(&self, wanted: Kind) -> Error {
        if let Named::Virtual(builtin) = self {
            return Error::new("42501", format!("permission denied: \"{}\" is a system view", builtin.name));
        }
        let article = if wanted == Kind::Index { "an" } else { "a" };
        Error::new("42809", format!("\"{}\" is not {article} {}", self.name(), wanted.word()))
    }

    pub fn into_table(self) -> Result<Arc<Table>> {
        if let Named::Table(table) = self { Ok(table) } else { Err(self.is_not(Kind::Table)) }
    }
}

/// A plan holds for as long as its session has the same scope.
pub(crate) struct Scope {
    pub catalog: Arc<Catalog>,
    pub builtins: Arc<[Arc<VirtualTable>]>,
    /// The schemas of `search_path` that exist.
    pub path: Vec<Oid>,
}

impl Scope {
    pub fn new(catalog: Arc<Catalog>, builtins: Arc<[Arc<VirtualTable>]>, search_path: &[String]) -> Scope {
        let path = search_path.iter().filter_map(|schema| catalog.find_schema(schema)).collect();
        Scope { catalog, builtins, path }
    }

    /// The path, after `pg_catalog` unless that is on it.
    pub fn searched(&self) -> impl Iterator<Item = Oid> {
        (!self.path.contains(&PG_CATALOG)).then_some(PG_CATALOG).into_iter().chain(self.path.iter().copied())
    }

    pub fn schema(&self, name: &str) -> Result<Oid> {
        self.catalog
            .find_schema(name)
            .ok_or_else(|| Error::new("3F000", format!("schema \"{name}\" does not exist")))
    }

    pub fn relation(&self, oid: Oid) -> Option<Named> {
        match self.catalog.object(oid) {
            Some(Object::Table(table)) => Some(Named::Table(table.clone())),
            Some(Object::View(view)) => Some(Named::View(view.clone())),
            Some(Object::Sequence(sequence)) => Some(Named::Sequence(sequence.clone())),
            Some(Object::Schema(_)) => None,
            None => match self.catalog.index(oid) {
                Some((table, _)) => Some(Named::Index(table.clone(), oid)),
                None => self.builtins.iter().find(|builtin| builtin.oid == oid).cloned().map(Named::Virtual),
            },
        }
    }

    fn find_in(&self, schema: Oid, name: &str) -> Option<Oid> {
        let builtin =
            || self.builtins.iter().find(|builtin| builtin.schema == schema && builtin.name == name);
        self.catalog.find(schema, name).or_else(|| builtin().map(|builtin| builtin.oid))
    }

    pub fn find(&self, name: &Name) -> Option<Named> {
        self.relation(match &name.schema {
            Some(schema) => self.find_in(self.catalog.find_schema(schema)?, &name.name)?,
            None => self.searched().find_map(|schema| self.find_in(schema, &name.name))?,
        })
    }

    pub fn resolve(&self, name: &Name) -> Result<Named> {
        self.find(name).ok_or_else(|| self.missing("relation", name))
    }

    /// The error for a name that is not there, with the nearest one that is.
    pub fn missing(&self, kind: &str, name: &Name) -> Error {
        let error = Error::new("42P01", format!("{kind} \"{name}\" does not exist")).at(name.location);
        let objects = self.catalog.objects().filter(|object| object.schema() != 0);
        let known = objects
            .map(|object| (object.name(), object.oid()))
            .chain(self.builtins.iter().map(|builtin| (builtin.name.as_str(), builtin.oid)));
        let wanted = name.name.to_lowercase();
        let nearest =
            known.map(|(known, oid)| (strsim::osa_distance(&wanted, &known.to_lowercase()), oid)).min();
        match nearest.filter(|(distance, _)| *distance <= (wanted.len() / 4).min(2)) {
            Some((_, oid)) => {
                error.with_hint(format!("Perhaps you meant {}.", self.shortest_name(oid).unwrap_or_default()))
            }
            None => error,
        }
    }

    /// Whether its name alone finds it.
    pub fn is_visible(&self, relation: &Named) -> bool {
        let (oid, _, name) = relation.identity();
        self.searched().find_map(|schema| self.find_in(schema, name)) == Some(oid)
    }

    pub fn qualified_name(&self, schema: Oid, name: &str) -> String {
        format!("{}.{}", quote_identifier(self.catalog.schema_name(schema)), quote_identifier(name))
    }

    /// Quoted, and qualified only if it has to be.
    pub fn shortest_name(&self, oid: Oid) -> Option<String> {
        let relation = self.relation(oid)?;
        let (_, schema, name) = relation.identity();
        Some(if self.is_visible(&relation) {
            quote_identifier(name).into_owned()
        } else {
            self.qualified_name(schema, name)
        })
    }

    /// A name as a function is given it: `shop."Order"`.
    pub fn parse_name(text: &str) -> Result<Name> {
        Name::from_parts(split_qualified_name(text)?, sqlparser::tokenizer::Location::empty())
    }
}

impl ObjectNames for Scope {
    fn oid(&self, ty: Type, name: &str) -> Result<Oid> {
        let name = Scope::parse_name(name)?;
        if ty == Type::RegNamespace { self.schema(&name.to_string()) } else { Ok(self.resolve(&name)?.oid()) }
    }

    fn name(&self, ty: Type, oid: Oid) -> Option<String> {
        if ty != Type::RegNamespace {
            return self.shortest_name(oid);
        }
        Some(self.catalog.schema_name(oid))
            .filter(|name| !name.is_empty())
            .map(|name| quote_identifier(name).into_owned())
    }
}
