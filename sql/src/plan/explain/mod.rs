//! EXPLAIN: a plan as indented lines, in PostgreSQL's words where Keel does the same thing.

mod expression;

use keel_storage::Direction;

use super::Program;
use super::physical::{Action, HashJoin, KeyRange, KeyValues, Plan, Scan};
use crate::bind::RowsId;
use crate::bind::logical::{JoinKind, SetOperator};
use crate::expr::{Expr, Kind, Slot};
use crate::value::quote_identifier;
use expression::Names;

impl Program {
    pub fn explain(&self, rows: RowsId) -> Vec<String> {
        let routine = &self.queries[rows.0];
        let subplans =
            self.subqueries.iter().flatten().chain(self.shared.iter().flatten().map(|(_, routine)| routine));
        let names = Names::new(subplans.chain([routine]).map(|routine| &routine.plan));
        let mut writer =
            Writer { program: self, names, lines: Vec::new(), shown: vec![false; self.subqueries.len()] };
        writer.plan(&routine.plan, 0);
        for (name, shared) in self.shared.iter().flatten() {
            writer.lines.push(format!("  CTE {}", quote_identifier(name)));
            writer.plan(&shared.plan, 4);
        }
        writer.subplans(routine.columns.iter().chain(&self.scalars), 2);
        // Those that only a subquery's own output or an index condition uses.
        (0..self.subqueries.len()).for_each(|id| writer.subplan(id, 2));
        writer.lines
    }
}

struct Writer<'a> {
    program: &'a Program,
    names: Names,
    lines: Vec<String>,
    shown: Vec<bool>,
}

/// A step's heading, its labelled details, and the expressions whose subqueries belong under it.
struct Description<'a> {
    heading: String,
    details: Vec<(&'static str, String)>,
    expressions: Vec<&'a Expr>,
}

impl<'a> Writer<'a> {
    fn plan(&mut self, plan: &'a Plan, indent: usize) {
        let (plan, filters) = match &plan.action {
            Action::Filter(filters) => (&plan.inputs[0], &filters[..]),
            _ => (plan, &[][..]),
        };
        if let (Action::Project(_), []) = (&plan.action, filters) {
            return self.plan(&plan.inputs[0], indent);
        }
        let Description { heading, mut details, expressions } = self.describe(&plan.action);
        details.push(("Filter", self.names.conjunction(filters)));
        let arrow = if indent == 0 { "" } else { "->  " };
        self.lines.push(format!("{:indent$}{arrow}{heading}", ""));
        let indent = indent + arrow.len() + 2;
        for (label, text) in details.into_iter().filter(|(_, text)| !text.is_empty()) {
            self.lines.push(format!("{:indent$}{label}: {text}", ""));
        }
        for input in plan.inputs.iter().filter(|input| !matches!(input.action, Action::Unit)) {
            self.plan(input, indent);
        }
        self.subplans(expressions.into_iter().chain(filters), indent);
    }

    fn subplans<'e>(&mut self, expressions: impl Iterator<Item = &'e Expr>, indent: usize) {
        for expr in expressions {
            expr.any(&mut |part| {
                if let Kind::Subquery(subquery) = &part.kind {
                    self.subplan(subquery.id, indent);
                }
                false
            });
        }
    }

    fn subplan(&mut self, id: usize, indent: usize) {
        if let Some(routine) = &self.program.subqueries[id]
            && !std::mem::replace(&mut self.shown[id], true)
        {
            self.lines.push(format!("{:indent$}SubPlan {}", "", id + 1));
            self.plan(&routine.plan, indent + 2);
        }
    }

    fn slots(&self, slots: &[Slot]) -> String {
        slots.iter().map(|slot| self.names.slot(*slot)).collect::<Vec<_>>().join(", ")
    }

    fn describe(&self, action: &'a Action) -> Description<'a> {
        let (heading, details): (String, _) = match action {
            Action::Scan(scan) => return self.scan(scan),
            Action::HashJoin(join) => return self.hash_join(join),
            Action::Unit | Action::Project(_) => ("Result".into(), Vec::new()),
            Action::Filter(filters) => ("Result".into(), vec![("Filter", self.names.conjunction(filters))]),
            Action::Virtual(scan) => {
                (format!("System Scan on {}", aliased(&scan.table.name, &scan.alias)), Vec::new())
            }
            Action::Values { .. } => ("Values Scan".into(), Vec::new()),
            Action::Shared { id, .. } => {
                let name = self.program.shared[*id].as_ref().map_or("", |(name, _)| name);
                (format!("CTE Scan on {}", quote_identifier(name)), Vec::new())
            }
            Action::Expand { calls, .. } => {
                let names: Vec<&str> = calls.iter().map(|call| call.name.as_str()).collect();
                (format!("Function Scan on {}", names.join(", ")), Vec::new())
            }
            Action::NestedLoop { kind: JoinKind::Inner, .. } => ("Nested Loop".into(), Vec::new()),
            Action::NestedLoop { kind, .. } => (format!("Nested Loop {kind:?} Join"), Vec::new()),
            Action::Aggregate(grouping) => {
                let heading = match grouping.is_sorted() {
                    _ if grouping.keys.is_empty() => "Aggregate",
                    true => "GroupAggregate",
                    false => "HashAggregate",
                };
                (heading.into(), vec![("Group Key", self.slots(&grouping.keys))])
            }
            Action::Sort(sorting) => {
                let keys: Vec<String> = sorting.keys.iter().map(|key| self.names.sort_key(key)).collect();
                (
                    if sorting.limit.is_some() { "Top-N Sort" } else { "Sort" }.into(),
                    vec![("Sort Key", keys.join(", "))],
                )
            }
            Action::Unique(keys) => ("Unique".into(), vec![("Key", self.slots(keys))]),
            Action::Limit(_) => ("Limit".into(), Vec::new()),
            Action::Lock(_) => ("LockRows".into(), Vec::new()),
            Action::Combine(combination) => {
                let heading = match combination.operator {
                    SetOperator::UnionAll => "Append",
                    SetOperator::Intersect { all: false } => "SetOp Intersect",
                    SetOperator::Intersect { all: true } => "SetOp Intersect All",
                    SetOperator::Except { all: false } => "SetOp Except",
                    SetOperator::Except { all: true } => "SetOp Except All",
                };
                (heading.into(), Vec::new())
            }
        };
        Description { heading, details, expressions: Vec::new() }
    }

    fn scan(&self, scan: &'a Scan) -> Description<'a> {
        let Scan { source, path, filters, lock, .. } = scan;
        let table = aliased(&source.table.name, &source.alias);
        let ranges: Vec<String> = path.ranges.iter().map(|range| self.range(scan, range)).collect();
        let condition = match &path.row_number {
            Some(number) => format!("(ctid = {})", self.names.expression(number)),
            None => ranges.join(" OR "),
        };
        let backward = if path.direction == Direction::Backward { " Backward" } else { "" };
        let mut heading =
            match path.index(source).map(|index| index.name.as_str()).or(source.table.primary_key_name()) {
                _ if path.row_number.is_some() => format!("Row Number Scan on {table}"),
                Some(index) if path.index.is_some() || !condition.is_empty() || scan.gives_order => {
                    format!("Index Scan{backward} using {} on {table}", quote_identifier(index))
                }
                _ => format!("Seq Scan on {table}"),
            };
        if lock.is_some() {
            heading.insert_str(0, "Locking ");
        }
        let details = vec![("Index Cond", condition), ("Filter", self.names.conjunction(filters))];
        Description { heading, details, expressions: filters.iter().collect() }
    }

    fn range(&self, scan: &Scan, range: &KeyRange) -> String {
        let (_, parts, _) = scan.path.tree(&scan.source);
        let column = |part: usize| match scan.source.computed(parts[part].column) {
            Some(value) => self.names.expression(value),
            None => quote_identifier(&scan.source.table.columns[parts[part].column].name).into_owned(),
        };
        let mut tests = Vec::new();
        for (part, equal) in range.equal.iter().enumerate() {
            let test = match &equal.values {
                KeyValues::Null => "IS NULL".to_owned(),
                KeyValues::One(value) => format!("= {}", self.names.expression(value)),
                KeyValues::List(values) => format!("IN ({})", self.names.list(values)),
                KeyValues::Set(values) => {
                    let ty = equal.widened.unwrap_or(scan.source.part_type(parts[part]));
                    format!("IN ({})", expression::constants(values, ty))
                }
                KeyValues::Array(array) => format!("= ANY ({})", self.names.expression(array)),
            };
            tests.push(format!("({} {test})", column(part)));
        }
        let next = range.equal.len();
        for (bound, symbol) in [(&range.low, ">"), (&range.high, "<")] {
            if let Some(bound) = bound {
                let equal = if bound.inclusive { "=" } else { "" };
                tests.push(format!(
                    "({} {symbol}{equal} {})",
                    column(next),
                    self.names.expression(&bound.value)
                ));
            }
        }
        tests.extend(
            range
                .pattern
                .iter()
                .map(|pattern| format!("({} ~~ {})", column(next), self.names.expression(pattern))),
        );
        expression::connected(tests, "AND")
    }

    fn hash_join(&self, join: &'a HashJoin) -> Description<'a> {
        let method = if join.probe_keys.is_empty() { "Block Nested Loop" } else { "Hash" };
        let heading = match join.kind {
            JoinKind::Inner => format!("{method} Join"),
            kind => format!("{method} {kind:?} Join"),
        };
        let pairs = join.probe_keys.iter().zip(&join.build_keys);
        let keys = pairs.map(|(probe, build)| {
            format!("({} = {})", self.names.expression(probe), self.names.expression(build))
        });
        let details = vec![
            ("Hash Cond", expression::connected(keys.collect(), "AND")),
            ("Join Filter", self.names.conjunction(&join.residual)),
        ];
        Description { heading, details, expressions: join.residual.iter().collect() }
    }
}

fn aliased(name: &str, alias: &str) -> String {
    let name_only = quote_identifier(name).into_owned();
    if name == alias { name_only } else { format!("{name_only} {}", quote_identifier(alias)) }
}
