//! Guesses at numbers of rows and at costs, for ordering joins. The unit of cost is one row read in place.

use super::access::{self, BOUND_SHARE, EQUAL_SHARE, INDEX_WEIGHT, SORT_WEIGHT};
use super::rewrite::substitute;
use super::{Planner, reads_any};
use crate::bind::logical::{JoinKind, Node, SetOperator, Source, Step};
use crate::expr::{Comparison, Expr, Kind};
use crate::value::Value;

/// A plan outlives the moment it is made in, and small tables grow.
const LEAST_TABLE_ROWS: f64 = 100.0;
const UNKNOWN_ROWS: f64 = 100.0;
const DESCENT_COST: f64 = 4.0;
/// Keeps products of many tables finite.
pub(super) const MOST_ROWS: f64 = 1e100;

#[derive(Clone, Copy)]
pub(super) struct ColumnFacts {
    table_rows: f64,
    unique: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub rows: f64,
    pub cost: f64,
}

impl Planner<'_> {
    /// Also notes what is known of the table's columns, which `selectivity` relies on.
    fn table_rows(&mut self, source: &Source) -> f64 {
        let table = &source.table;
        let count = || (self.resolver.estimate_rows(table) as f64).max(LEAST_TABLE_ROWS);
        let table_rows = *self.table_rows.entry(table.oid).or_insert_with(count);
        if !self.columns.contains_key(&source.key()) {
            self.columns.extend(
                (source.first..=source.key()).map(|slot| (slot, ColumnFacts { table_rows, unique: false })),
            );
            let unique_keys =
                table.readable_indexes().filter(|index| index.unique).map(|index| &index.parts[..]);
            for parts in unique_keys.chain([table.primary_key()]) {
                if let [part] = parts {
                    self.columns.insert(source.first + part.column, ColumnFacts { table_rows, unique: true });
                }
            }
        }
        table_rows
    }

    pub(super) fn estimate(&mut self, node: &Node) -> Estimate {
        self.estimate_filtered(node, &[])
    }

    pub(super) fn estimate_filtered(&mut self, node: &Node, filters: &[Expr]) -> Estimate {
        let Estimate { rows, cost } = match &node.step {
            Step::Filter(own) => return self.estimate_filtered(&node.inputs[0], &[own, filters].concat()),
            Step::Table(source) => return self.table_estimate(source, filters).0,
            step => {
                let inputs: Vec<Estimate> = node.inputs.iter().map(|input| self.estimate(input)).collect();
                let rows = self.rows_after(step, &inputs).min(MOST_ROWS);
                let weight = if matches!(step, Step::Sort(_)) { SORT_WEIGHT } else { 0.5 };
                Estimate { rows, cost: rows * weight + inputs.iter().map(|input| input.cost).sum::<f64>() }
            }
        };
        Estimate { rows: (rows * self.selectivity_of(filters)).max(1.0), cost }
    }

    fn rows_after(&self, step: &Step, inputs: &[Estimate]) -> f64 {
        let input = inputs.first().map_or(1.0, |input| input.rows);
        match step {
            Step::Values { rows, .. } => rows.len() as f64,
            Step::Virtual { .. } | Step::Shared { .. } | Step::Expand { .. } => input * UNKNOWN_ROWS,
            Step::Join { kind, on, .. } => joined_rows(*kind, input, inputs[1].rows, self.selectivity_of(on)),
            Step::Aggregate { keys, .. } if keys.is_empty() => 1.0,
            Step::Aggregate { .. } | Step::Unique(_) => input * 0.5,
            Step::Limit(limit) => match &limit.count {
                Some(count) => input.min(
                    count.as_constant().and_then(Value::as_int).map_or(UNKNOWN_ROWS, |count| count as f64),
                ),
                None => input,
            },
            Step::Combine { operator: SetOperator::UnionAll, .. } => {
                inputs.iter().map(|input| input.rows).sum()
            }
            _ => input,
        }
    }

    /// With the positions of the filters that an index serves.
    fn table_estimate(&mut self, source: &Source, filters: &[Expr]) -> (Estimate, Vec<usize>) {
        let table_rows = self.table_rows(source);
        let access = access::choose(source, filters, &[], false);
        let share: f64 = access.used.iter().map(|position| self.selectivity(&filters[*position])).product();
        let read = if access.one_row { 1.0 } else { (table_rows * share).max(1.0) };
        let cost = DESCENT_COST + read * if access.path.index.is_some() { INDEX_WEIGHT } else { 1.0 };
        (Estimate { rows: (table_rows * self.selectivity_of(filters)).clamp(1.0, read), cost }, access.used)
    }

    /// The cost of one run of `node` under `filters`, if an index serves one of the first `joining` of them.
    pub(super) fn probe_cost(&mut self, node: &Node, filters: &[Expr], joining: usize) -> Option<f64> {
        match &node.step {
            Step::Table(source) => {
                let (estimate, used) = self.table_estimate(source, filters);
                used.iter().any(|position| *position < joining).then_some(estimate.cost)
            }
            Step::Filter(own) => self.probe_cost(&node.inputs[0], &[filters, own].concat(), joining),
            Step::Project(assignments) => {
                let below: Vec<Expr> =
                    filters[..joining].iter().filter_map(|filter| substitute(filter, assignments)).collect();
                self.probe_cost(&node.inputs[0], &below, below.len())
            }
            Step::Join { kind, on, .. } if *kind != JoinKind::Full => {
                // The other side must be found by index too, or each run would read all of it.
                let mut sides =
                    if *kind == JoinKind::Inner { vec![(0, 1), (1, 0)] } else { vec![(0, 1)] }.into_iter();
                sides.find_map(|(first, second)| {
                    let other = node.inputs[second].slots();
                    let own: Vec<Expr> = filters[..joining]
                        .iter()
                        .filter(|filter| !reads_any(filter, &other))
                        .cloned()
                        .collect();
                    let cost = self.probe_cost(&node.inputs[first], &own, own.len())?;
                    let linking = [on, &filters[joining..]].concat();
                    Some(cost * self.probe_cost(&node.inputs[second], &linking, linking.len())?)
                })
            }
            _ => None,
        }
    }

    pub(super) fn selectivity_of<'e>(&self, conditions: impl IntoIterator<Item = &'e Expr>) -> f64 {
        conditions.into_iter().map(|condition| self.selectivity(condition)).product()
    }

    fn selectivity(&self, condition: &Expr) -> f64 {
        let arguments = &condition.arguments;
        match &condition.kind {
            Kind::Compare(Comparison::Equal) => self.equality(arguments),
            Kind::Compare(Comparison::NotEqual) => 1.0 - self.equality(arguments),
            Kind::Compare(_) => BOUND_SHARE,
            Kind::InSet(values) => (self.equality(&arguments[..1]) * values.len() as f64).min(0.5),
            Kind::InList => (self.equality(&arguments[..1]) * arguments.len() as f64).min(0.5),
            Kind::IsNull | Kind::Quantified { .. } | Kind::Call(_) => 0.1,
            Kind::And => self.selectivity_of(arguments),
            Kind::Or => 1.0 - arguments.iter().map(|branch| 1.0 - self.selectivity(branch)).product::<f64>(),
            Kind::Not => 1.0 - self.selectivity(&arguments[0]),
            _ => 0.5,
        }
    }

    fn equality(&self, sides: &[Expr]) -> f64 {
        let facts = sides.iter().filter_map(|side| {
            let column = if let Kind::Cast { .. } = side.kind { &side.arguments[0] } else { side };
            self.columns.get(&column.as_slot()?)
        });
        let most_rows = |unique_only: bool| {
            facts
                .clone()
                .filter(|facts| facts.unique || !unique_only)
                .map(|facts| facts.table_rows)
                .reduce(f64::max)
        };
        match most_rows(true) {
            Some(rows) => 1.0 / rows,
            None => most_rows(false).map_or(EQUAL_SHARE, |rows| EQUAL_SHARE.max(2.0 / rows)),
        }
    }
}

pub(super) fn joined_rows(kind: JoinKind, left: f64, right: f64, selectivity: f64) -> f64 {
    let matches = left * right * selectivity;
    let rows = match kind {
        JoinKind::Inner => matches,
        JoinKind::Left => matches.max(left),
        JoinKind::Right | JoinKind::Full => matches.max(left).max(right),
        JoinKind::Semi => matches.min(left),
        JoinKind::Anti => left * 0.5,
    };
    rows.clamp(1.0, MOST_ROWS)
}
