//! Random queries and changes, each with one right answer.

use super::expressions::{Generator, Scope, Type};
use super::tables::{COLUMNS, TABLES, VIEW};

fn table_scope(alias: &str) -> Scope {
    COLUMNS.iter().map(|(name, ty, _)| (format!("{alias}.{name}"), *ty)).collect()
}

fn output_scope(alias: &str, types: &[Type]) -> Scope {
    types.iter().enumerate().map(|(number, ty)| (format!("{alias}.c{number}"), *ty)).collect()
}

/// A query's own columns, made likelier than those of the queries around it.
fn nested_scope(own: &Scope, outer: &Scope) -> Scope {
    [&own[..], own, own, outer].concat()
}

impl Generator {
    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("x{}", self.aliases)
    }

    fn types(&mut self) -> Vec<Type> {
        (0..self.random.usize(1..=3)).map(|_| self.any_type()).collect()
    }

    /// With whether its rows come in a fixed order.
    pub fn statement(&mut self) -> (String, bool) {
        self.aliases = 0;
        let mut with = String::new();
        if self.chance(12) {
            let types = self.types();
            let body = self.query(&Vec::new(), &types, 1);
            with = format!("with w as {}({body}) ", self.pick(&["", "", "materialized "]));
            self.with_queries.push(("w".to_owned(), output_scope("", &types)));
        }
        let (types, depth) = (self.types(), self.random.u32(..3));
        let mut sql = with + &self.query(&Vec::new(), &types, depth);
        let ordered = self.chance(50);
        if ordered {
            sql += &self.total_order(types.len());
        }
        self.with_queries.clear();
        (sql, ordered)
    }

    fn total_order(&mut self, columns: usize) -> String {
        let keys: Vec<String> =
            (1..=columns).map(|position| format!("{position}{}", self.direction())).collect();
        let limit = self.pick(&[
            "",
            "",
            " limit 1",
            " limit 5",
            " limit 4 offset 3",
            " offset 2",
            " fetch first 3 rows with ties",
        ]);
        format!(" order by {}{limit}", keys.join(", "))
    }

    fn query(&mut self, outer: &Scope, types: &[Type], depth: u32) -> String {
        match self.random.u32(..14) {
            0 | 1 if depth > 0 => {
                let operator = self.pick(&[
                    "union",
                    "union all",
                    "union all",
                    "intersect",
                    "intersect all",
                    "except",
                    "except all",
                ]);
                format!(
                    "{} {operator} {}",
                    self.query(outer, types, depth - 1),
                    self.select(outer, types, depth - 1)
                )
            }
            2 if depth > 0 => {
                let inner = self.query(outer, types, depth - 1) + &self.total_order(types.len());
                format!("select * from ({inner}) {}", self.alias())
            }
            _ => self.select(outer, types, depth),
        }
    }

    fn select(&mut self, outer: &Scope, types: &[Type], depth: u32) -> String {
        let (from, own) = self.sources(outer, depth);
        let mut scope = nested_scope(&own, outer);
        let mut clauses = self.filter(&scope, depth);
        if self.chance(22) {
            let keys: Scope = (0..self.random.usize(..3)).map(|_| self.group_key(&own)).collect();
            if !keys.is_empty() {
                clauses += &format!(
                    " group by {}",
                    keys.iter().map(|(key, _)| &key[..]).collect::<Vec<_>>().join(", ")
                );
            }
            scope = types.iter().map(|ty| (self.aggregate(&own, *ty), *ty)).chain(keys).collect();
            if self.chance(30) {
                clauses += &format!(" having {}", self.condition(&scope, 0));
            }
        }
        let depth = if clauses.contains(" group by ") || scope.len() <= types.len() { 0 } else { depth };
        let items: Vec<String> = types
            .iter()
            .enumerate()
            .map(|(number, ty)| format!("{} as c{number}", self.expression(&scope, *ty, depth)))
            .collect();
        format!(
            "select {}{} from {from}{clauses}",
            if self.chance(12) { "distinct " } else { "" },
            items.join(", ")
        )
    }

    fn group_key(&mut self, own: &Scope) -> (String, Type) {
        match self.pick(own) {
            (column, Type::Integer) if self.chance(25) => (format!("({column} % 3)"), Type::Integer),
            plain => plain,
        }
    }

    fn filter(&mut self, scope: &Scope, depth: u32) -> String {
        let mut conditions: Vec<String> =
            (0..self.pick(&[0, 1, 1, 1, 2])).map(|_| self.condition(scope, depth)).collect();
        // What the partial indexes and those on expressions can serve.
        if let Some(alias) = scope.iter().find_map(|(column, _)| column.strip_suffix(".id"))
            && self.chance(12)
        {
            let pattern =
                self.pick(&["upper(@.s) ? upper(T)", "@.a + @.b ? I", "@.p", "@.p and @.a ? I", "@.n ? N"]);
            conditions.push(self.fill(&[&pattern.replace('@', alias)], &Vec::new(), Type::Integer, 0));
        }
        if conditions.is_empty() { String::new() } else { format!(" where {}", conditions.join(" and ")) }
    }

    fn sources(&mut self, outer: &Scope, depth: u32) -> (String, Scope) {
        let (mut text, mut own) = self.source(outer, depth);
        for _ in 0..self.pick(if outer.is_empty() { &[0, 0, 1, 1, 2, 3][..] } else { &[0, 0, 0, 1] }) {
            let kind = self.pick(&["join", "join", "left join", "left join", "right join", "full join"]);
            if depth > 0 && matches!(kind, "join" | "left join") && self.chance(15) {
                let (types, alias) = (self.types(), self.alias());
                text += &format!(
                    " {kind} lateral ({} order by 1, {}, {} limit 2) {alias} on true",
                    self.select(&own, &types, 0),
                    types.len().min(2),
                    types.len()
                );
                own.extend(output_scope(&alias, &types));
                continue;
            }
            let (right, columns) = self.source(outer, depth);
            let (column, ty) = self.pick(&columns);
            let ty_on_both = own.iter().any(|(_, own)| *own == ty);
            // PostgreSQL can do a full join only on an equality between its sides.
            let kind = if kind == "full join" && !ty_on_both { "left join" } else { kind };
            let comparison = if kind != "full join" && self.chance(8) { "<" } else { "=" };
            text += &format!(" {kind} {right} on {} {comparison} {column}", self.column(&own, ty));
            own.extend(columns);
            if self.chance(35) {
                text += &format!(" and {}", self.condition(&own, u32::from(kind != "full join").min(depth)));
            }
        }
        (text, own)
    }

    fn source(&mut self, outer: &Scope, depth: u32) -> (String, Scope) {
        let alias = self.alias();
        let table = self.pick(&TABLES);
        match (self.random.u32(..20), self.with_queries.last().cloned()) {
            (0..8, Some((name, columns))) => (
                format!("{name} {alias}"),
                columns.into_iter().map(|(column, ty)| (format!("{alias}{column}"), ty)).collect(),
            ),
            (8..12, _) if depth > 0 => {
                let types = self.types();
                (format!("({}) {alias}", self.query(outer, &types, depth - 1)), output_scope(&alias, &types))
            }
            (12, _) if depth > 0 => {
                let (other, kind) = (self.alias(), self.pick(&["join", "left join", "full join"]));
                let text = format!(
                    "({table} {alias} {kind} {} {other} on {alias}.a = {other}.id)",
                    self.pick(&TABLES)
                );
                (text, [table_scope(&alias), table_scope(&other)].concat())
            }
            (13, _) => (format!("{VIEW} {alias}"), table_scope(&alias)),
            (14, _) => {
                (format!("generate_series(0, 6, 2) {alias}(c0)"), output_scope(&alias, &[Type::Integer]))
            }
            (15, _) => {
                let text = format!("(values (1, 'a'), (3, null), (null, 'b'), (3, 'ab')) {alias}(c0, c1)");
                (text, output_scope(&alias, &[Type::Integer, Type::Text]))
            }
            _ => (format!("{table} {alias}"), table_scope(&alias)),
        }
    }

    /// What a subquery may read of `scope`: nothing, half of the time.
    fn correlation(&mut self, scope: &Scope) -> Scope {
        if self.chance(55) { scope.clone() } else { Vec::new() }
    }

    pub fn scalar_subquery(&mut self, scope: &Scope, ty: Type, depth: u32) -> String {
        let outer = self.correlation(scope);
        if self.chance(40) {
            return format!("({} order by 1{} limit 1)", self.select(&outer, &[ty], depth), self.direction());
        }
        let (from, own) = self.sources(&outer, depth);
        format!(
            "(select {} from {from}{})",
            self.aggregate(&own, ty),
            self.filter(&nested_scope(&own, &outer), depth)
        )
    }

    pub fn subquery_condition(&mut self, scope: &Scope, depth: u32) -> String {
        let (outer, ty) = (self.correlation(scope), self.any_type());
        match self.random.u32(..10) {
            0..4 => {
                let (from, own) = self.sources(scope, depth);
                let link = format!("{} = {}", self.column(&own, ty), self.column(scope, ty));
                let more = self.filter(&nested_scope(&own, scope), depth).replacen("where", "and", 1);
                format!("{}exists (select 1 from {from} where {link}{more})", self.pick(&["", "not "]))
            }
            4 => {
                let row = self.fill(&["(C, I) in", "(C, I) not in"], scope, ty, 0);
                format!("{row} ({})", self.query(&outer, &[ty, Type::Integer], depth))
            }
            _ => {
                let test =
                    self.fill(&["C in", "C in", "X in", "C not in", "X ? any", "X ? all"], scope, ty, 0);
                format!("{test} ({})", self.query(&outer, &[ty], depth))
            }
        }
    }

    /// With the table that it changes.
    pub fn change(&mut self) -> (String, &'static str) {
        let table = self.pick(&TABLES);
        let scope = table_scope(table);
        let (column, ty, _) = self.pick(&COLUMNS[1..]);
        let id = self.random.i32(0..40);
        let sql = match self.random.u32(..10) {
            0 => format!("insert into {table} values {}", self.row(id)),
            1 => format!("insert into {table} values {} on conflict do nothing", self.row(id)),
            2 if table == "t0" || table == "t3" => {
                let value = self.assigned(&[scope, table_scope("excluded")].concat(), ty, 0);
                format!(
                    "insert into {table} values {} on conflict (id) do update set {column} = {value}",
                    self.row(id)
                )
            }
            3 => format!(
                "insert into {table} select id + {}, a, b, c, n, f, s, v, d, p from t0 where id % 9 = {}",
                40 + id * 40,
                id % 9
            ),
            4 => format!("delete from {table} where id % 4 = {} and {}", id % 4, self.condition(&scope, 1)),
            5 => {
                let condition = self.condition(&table_scope("other"), 0);
                format!(
                    "delete from {table} using t1 other where other.a = {table}.id and other.id % 3 = 0 and {condition}"
                )
            }
            6 => {
                let value = self.assigned(&[scope, table_scope("other")].concat(), ty, 0);
                format!("update {table} set {column} = {value} from t0 other where other.id = {table}.a")
            }
            7 => format!("update {table} set {column} = {} where id = {id}", self.assigned(&scope, ty, 1)),
            _ => format!(
                "update {table} set {column} = {} where {}",
                self.assigned(&scope, ty, 1),
                self.condition(&scope, 1)
            ),
        };
        (sql + self.pick(&["", " returning *"]), table)
    }

    /// Kept small, so that repeated changes never overflow.
    fn assigned(&mut self, scope: &Scope, ty: Type, depth: u32) -> String {
        let value = self.expression(scope, ty, depth);
        match ty {
            Type::Integer | Type::Numeric => format!("{value} % 12"),
            Type::Text => format!("left({value}, 4)"),
            _ => value,
        }
    }
}
