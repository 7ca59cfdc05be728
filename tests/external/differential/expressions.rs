//! Random expressions of a given type. None can fail, and none depends on the order of rows.

use std::ops::RangeInclusive;

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Integer,
    /// Always with two decimals, so that equal values print alike.
    Numeric,
    /// Always a small multiple of a quarter, so that sums are exact in any order.
    Float,
    Text,
    Date,
    Boolean,
}

use Type::*;

const TYPES: [Type; 10] = [Integer, Integer, Integer, Integer, Text, Text, Numeric, Float, Date, Boolean];
const COMPARISONS: [&str; 8] = ["=", "=", "=", "<>", "<", "<=", ">", ">="];

/// What an expression may refer to, as SQL text.
pub type Scope = Vec<(String, Type)>;

pub struct Generator {
    pub random: fastrand::Rng,
    pub aliases: usize,
    /// The WITH queries in scope, with their columns.
    pub with_queries: Vec<(String, Scope)>,
}

impl Generator {
    pub fn new(seed: u64) -> Generator {
        Generator { random: fastrand::Rng::with_seed(seed), aliases: 0, with_queries: Vec::new() }
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    pub fn list(
        &mut self,
        length: RangeInclusive<usize>,
        mut item: impl FnMut(&mut Generator) -> String,
    ) -> String {
        (0..self.random.usize(length)).map(|_| item(self)).collect::<Vec<_>>().join(", ")
    }

    pub fn any_type(&mut self) -> Type {
        self.pick(&TYPES)
    }

    pub fn direction(&mut self) -> &'static str {
        self.pick(&["", "", "", " desc", " desc", " nulls first", " desc nulls last"])
    }

    pub fn literal(&mut self, ty: Type) -> String {
        match ty {
            Integer => format!("({})", self.random.i32(-2..10)),
            Numeric => format!("({:.2})", f64::from(self.random.i32(-2..12)) / 2.0),
            Float => format!("({})::float8", f64::from(self.random.i32(-4..20)) / 4.0),
            Text => {
                format!("'{}'::text", self.pick(&["", "a", "ab", "abc", "b", "B", "ba", "a%", "é", "z z"]))
            }
            Date => format!("date '2024-02-{}'", self.random.u32(22..30)),
            Boolean => self.random.bool().to_string(),
        }
    }

    pub fn column(&mut self, scope: &Scope, ty: Type) -> String {
        let matching: Vec<&String> =
            scope.iter().filter(|(_, own)| *own == ty).map(|(text, _)| text).collect();
        if matching.is_empty() { self.literal(ty) } else { self.pick(&matching).clone() }
    }

    pub fn expression(&mut self, scope: &Scope, ty: Type, depth: u32) -> String {
        if depth == 0 || self.chance(35) {
            return match self.random.u32(..30) {
                0 => format!("case when false then {} end", self.literal(ty)),
                1..6 => self.literal(ty),
                _ => self.column(scope, ty),
            };
        }
        // `I`, `N`, `F`, `T`, `D` and `B` stand for operands of each type, `X` for one of the result's.
        let general = [
            "coalesce(X, X)",
            "nullif(X, X)",
            "case when B then X else X end",
            "case I when I then X when 2 then X end",
            "greatest(X, X)",
            "least(X, X)",
        ];
        let special: &[&str] = match ty {
            Integer => &[
                "(I + I)",
                "(I - I)",
                "(I % 7 * 3)",
                "(I / nullif(I, 0))",
                "abs(I)",
                "(- I)",
                "length(T)",
                "(D - D)",
                "N::int",
                "B::int",
            ],
            Numeric => &["(N + N)", "(N - I)", "round(N * 1.5, 2)", "I::numeric(12,2)", "abs(N)"],
            Float => &["(F + F)", "(F - I)", "floor(F)", "I::float8"],
            Text => &[
                "(T || T)",
                "upper(T)",
                "substr(T, 2)",
                "I::text",
                "replace(T, 'a', 'b')",
                "left(T, 1)",
                "concat(T, N)",
            ],
            Date => &["(D + (I % 5)::int)", "date_trunc('month', D::timestamp)::date"],
            Boolean => return self.condition(scope, depth),
        };
        match self.random.u32(..10) {
            0 => self.scalar_subquery(scope, ty, depth - 1),
            1..4 => self.fill(&general, scope, ty, depth - 1),
            _ => self.fill(special, scope, ty, depth - 1),
        }
    }

    /// One of the patterns, with operands for its letters, and a comparison for `?`.
    pub fn fill(&mut self, patterns: &[&str], scope: &Scope, ty: Type, depth: u32) -> String {
        let pattern = self.pick(patterns);
        let operand = |letter: char| match letter {
            'X' => self.expression(scope, ty, depth),
            'C' => self.column(scope, ty),
            'L' => self.literal(ty),
            'I' => self.expression(scope, Integer, depth),
            'N' => self.expression(scope, Numeric, depth),
            'F' => self.expression(scope, Float, depth),
            'T' => self.expression(scope, Text, depth),
            'D' => self.expression(scope, Date, depth),
            'B' => self.condition(scope, depth),
            '?' => self.pick(&COMPARISONS).to_owned(),
            other => other.to_string(),
        };
        pattern.chars().map(operand).collect()
    }

    pub fn condition(&mut self, scope: &Scope, depth: u32) -> String {
        const ON_COLUMNS: &[&str] = &[
            "C ? L",
            "C ? L",
            "L ? C",
            "C ? C",
            "C between L and L",
            "C not between L and L",
            "C in (L, L, L)",
            "C in (L, null, C)",
            "C not in (L, L)",
            "C is null",
            "C is not null",
            "C ? L or C ? L",
            "C = any (array[L, L])",
            "(C, C) ? (L, L)",
        ];
        const MIXED: &[&str] = &[
            "I ? N",
            "I ? F",
            "I ? 2.5",
            "I in (1, 2.0, 3.5)",
            "T like 'a%'",
            "T not like '_b%'",
            "T ilike 'b%'",
            "D ? timestamp '2024-02-25 12:00'",
        ];
        const NESTED: &[&str] = &[
            "B and B",
            "B or B",
            "B or B and B",
            "not B",
            "X ? X",
            "X ? X",
            "X is distinct from X",
            "X is not distinct from X",
            "B is true",
            "B is not false",
            "X between X and X",
            "X not in (X, X)",
            "X ? all (array[X, X])",
            "(X, I) in ((X, I), (X, 1))",
        ];
        let ty = self.any_type();
        let text = match self.random.u32(..if depth == 0 { 5 } else { 12 }) {
            0..4 => self.fill(ON_COLUMNS, scope, ty, 0),
            4 => self.fill(MIXED, scope, ty, 0),
            5..9 => self.fill(NESTED, scope, ty, depth - 1),
            _ => self.subquery_condition(scope, depth - 1),
        };
        format!("({text})")
    }

    pub fn aggregate(&mut self, scope: &Scope, ty: Type) -> String {
        let patterns: &[&str] = match ty {
            Integer => &[
                "count(*)",
                "count(C)",
                "count(distinct C)",
                "sum(C + I)::bigint",
                "min(C)",
                "max(C)",
                "count(C) filter (where B)",
            ],
            Numeric => &["sum(C)", "round(avg(C), 2)", "min(C)", "sum(distinct C)"],
            Float => &["sum(C)", "max(C)"],
            Text | Date => &["min(C)", "max(C)"],
            Boolean => &["bool_and(C)", "bool_or(C)"],
        };
        if ty == Text && self.chance(40) {
            let (column, direction) = (self.column(scope, Text), self.direction());
            return format!(
                "left(string_agg({}{column}, ',' order by {column}{direction}), 9)",
                self.pick(&["", "distinct "])
            );
        }
        self.fill(patterns, scope, ty, 0)
    }
}
