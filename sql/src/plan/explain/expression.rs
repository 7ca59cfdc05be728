//! Expressions as text, for EXPLAIN.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;

use crate::catalog::Column;
use crate::expr::{Expr, Kind, Slot, SortKey, SubqueryMode};
use crate::plan::physical::{Action, Plan};
use crate::value::{Type, Value, quote_identifier};

/// Computed columns are spelled out up to this length, which keeps views over views from multiplying it.
const MAX_NAME_CHARACTERS: usize = 200;
const MAX_LISTED_CONSTANTS: usize = 20;

/// What each slot is called.
pub(super) struct Names {
    slots: FxHashMap<Slot, String>,
    qualified: bool,
}

impl Names {
    pub fn new<'a>(plans: impl Iterator<Item = &'a Plan> + Clone) -> Names {
        let qualified = plans.clone().map(count_leaves).sum::<usize>() > 1;
        let mut names = Names { slots: FxHashMap::default(), qualified };
        // Twice, as a plan may read what a later one fills.
        plans.clone().chain(plans).for_each(|plan| names.learn(plan));
        names
    }

    fn learn(&mut self, plan: &Plan) {
        plan.inputs.iter().for_each(|input| self.learn(input));
        let numbered = |slots: &std::ops::Range<Slot>| -> Vec<(Slot, String)> {
            slots.clone().map(|slot| (slot, format!("column{}", slot - slots.start + 1))).collect()
        };
        let learned = match &plan.action {
            Action::Scan(scan) => {
                let mut names =
                    self.columns(&scan.source.alias, &scan.source.table.columns, scan.source.first);
                names.push((scan.source.key(), "ctid".to_owned()));
                names
            }
            Action::Virtual(scan) => self.columns(&scan.alias, &scan.table.columns, scan.first),
            Action::Values { slots, .. } => numbered(slots),
            Action::Combine(combination) => numbered(&combination.slots),
            Action::Shared { slots, labels, .. } => slots.clone().zip(labels.iter().cloned()).collect(),
            Action::Expand { calls, ordinal } => calls
                .iter()
                .map(|call| (call.slot, call.name.to_string()))
                .chain(ordinal.map(|slot| (slot, "ordinality".into())))
                .collect(),
            Action::Project(assignments) => assignments
                .iter()
                .map(|assignment| (assignment.slot, self.expression(&assignment.value)))
                .collect(),
            Action::Aggregate(grouping) => (grouping.calls.iter())
                .map(|call| {
                    let arguments =
                        if call.arguments.is_empty() { "*".to_owned() } else { self.list(&call.arguments) };
                    (
                        call.slot,
                        format!("{}({}{arguments})", call.name, if call.distinct { "DISTINCT " } else { "" }),
                    )
                })
                .collect(),
            _ => Vec::new(),
        };
        self.slots.extend(learned.into_iter().map(|(slot, name)| {
            match name.char_indices().nth(MAX_NAME_CHARACTERS) {
                Some((end, _)) => (slot, format!("{}...", &name[..end])),
                None => (slot, name),
            }
        }));
    }

    fn columns(&self, alias: &str, columns: &[Column], first: Slot) -> Vec<(Slot, String)> {
        let prefix = if self.qualified { format!("{}.", quote_identifier(alias)) } else { String::new() };
        (first..)
            .zip(columns)
            .map(|(slot, column)| (slot, format!("{prefix}{}", quote_identifier(&column.name))))
            .collect()
    }

    pub fn slot(&self, slot: Slot) -> String {
        self.slots.get(&slot).map_or("?column?", String::as_str).to_owned()
    }

    pub fn sort_key(&self, key: &SortKey) -> String {
        let suffix = match (key.descending, key.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        };
        self.slot(key.slot) + suffix
    }

    pub fn list(&self, exprs: &[Expr]) -> String {
        self.each(exprs).join(", ")
    }

    pub fn conjunction(&self, conditions: &[Expr]) -> String {
        connected(self.each(conditions), "AND")
    }

    fn each(&self, exprs: &[Expr]) -> Vec<String> {
        exprs.iter().map(|expr| self.expression(expr)).collect()
    }

    pub fn expression(&self, expr: &Expr) -> String {
        let parts = self.each(&expr.arguments);
        let call = |name: &str| format!("{name}({})", parts.join(", "));
        match &expr.kind {
            Kind::Constant(value) => value.to_literal(expr.ty),
            Kind::Column(slot) => self.slot(*slot),
            Kind::Parameter(number) => format!("${}", number + 1),
            Kind::With => format!("({} WITH VALUE = {})", parts[1], parts[0]),
            Kind::Subject => "VALUE".to_owned(),
            Kind::Once(_) => parts.concat(),
            Kind::Cast { to, .. } => format!("{}::{to}", parts[0]),
            Kind::Fit { ty, .. } => format!("{}::{ty}", parts[0]),
            Kind::Call(callee) if callee.name.starts_with(char::is_alphabetic) => call(&callee.name),
            Kind::Call(callee) if parts.len() == 1 => format!("({} {})", callee.name, parts[0]),
            Kind::Compare(_) | Kind::Call(_) => format!("({} {} {})", parts[0], symbol(&expr.kind), parts[1]),
            Kind::Session(name, _) => call(name),
            Kind::And => connected(parts, "AND"),
            Kind::Or => connected(parts, "OR"),
            Kind::Not if expr.arguments[0].kind == Kind::IsNull => {
                format!("{}NOT NULL)", parts[0].trim_end_matches("NULL)"))
            }
            Kind::Not => format!("(NOT {})", parts[0]),
            Kind::IsNull => format!("({} IS NULL)", parts[0]),
            Kind::Is(value) => format!("({} IS {})", parts[0], if *value { "TRUE" } else { "FALSE" }),
            Kind::IsDistinct => format!("({} IS DISTINCT FROM {})", parts[0], parts[1]),
            Kind::Case => {
                let arms: Vec<String> =
                    parts.chunks_exact(2).map(|arm| format!("WHEN {} THEN {}", arm[0], arm[1])).collect();
                format!("CASE {} ELSE {} END", arms.join(" "), parts[parts.len() - 1])
            }
            Kind::Coalesce => call("COALESCE"),
            Kind::Extreme(ordering) => call(if *ordering == Ordering::Less { "LEAST" } else { "GREATEST" }),
            Kind::Array => format!("ARRAY[{}]", parts.join(", ")),
            Kind::InList => format!("({} IN ({}))", parts[0], parts[1..].join(", ")),
            Kind::InSet(values) => format!("({} IN ({}))", parts[0], constants(values, expr.arguments[0].ty)),
            Kind::Quantified { test, all } => {
                format!("({} {} {} ({}))", parts[0], symbol(test), if *all { "ALL" } else { "ANY" }, parts[1])
            }
            Kind::Subquery(subquery) => {
                let plan = format!("(SubPlan {})", subquery.id + 1);
                match subquery.mode {
                    SubqueryMode::Column(_) => plan,
                    SubqueryMode::Exists => format!("EXISTS {plan}"),
                    SubqueryMode::Array => format!("ARRAY {plan}"),
                    SubqueryMode::Any(comparison) => {
                        format!("({} {} ANY {plan})", parts.join(", "), comparison.symbol())
                    }
                }
            }
        }
    }
}

fn count_leaves(plan: &Plan) -> usize {
    plan.inputs.iter().map(count_leaves).sum::<usize>().max(1)
}

fn symbol(kind: &Kind) -> &str {
    match kind {
        Kind::Compare(comparison) => comparison.symbol(),
        Kind::Call(callee) => &callee.name,
        _ => "?",
    }
}

pub(super) fn connected(parts: Vec<String>, word: &str) -> String {
    if parts.len() > 1 { format!("({})", parts.join(&format!(" {word} "))) } else { parts.concat() }
}

pub(super) fn constants(values: &[Value], ty: Type) -> String {
    let mut listed: Vec<String> =
        values.iter().take(MAX_LISTED_CONSTANTS).map(|value| value.to_literal(ty)).collect();
    if values.len() > listed.len() {
        listed.push(format!("and {} more", values.len() - listed.len()));
    }
    listed.join(", ")
}
