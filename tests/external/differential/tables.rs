//! The tables of a round: the same columns in each, with random keys, indexes and rows.

use super::expressions::{Generator, Type};

pub const TABLES: [&str; 4] = ["t0", "t1", "t2", "t3"];
/// It has the tables' columns too.
pub const VIEW: &str = "v0";

pub const COLUMNS: [(&str, Type, &str); 10] = [
    ("id", Type::Integer, "integer"),
    ("a", Type::Integer, "integer"),
    ("b", Type::Integer, "smallint"),
    ("c", Type::Integer, "bigint"),
    ("n", Type::Numeric, "numeric(12,2)"),
    ("f", Type::Float, "double precision"),
    ("s", Type::Text, "text"),
    ("v", Type::Text, "varchar(200)"),
    ("d", Type::Date, "date"),
    ("p", Type::Boolean, "boolean"),
];

pub fn tear_down() -> String {
    format!("drop view {VIEW}; drop table {}", TABLES.join(", "))
}

impl Generator {
    pub fn set_up(&mut self) -> Vec<String> {
        let columns = COLUMNS.map(|(name, _, declared)| format!("{name} {declared}")).join(", ");
        let keys = [", primary key (id)", ", primary key (b, id)", "", ", unique (id)"];
        let mut statements = Vec::new();
        for (table, key) in TABLES.into_iter().zip(keys) {
            statements.push(format!("create table {table} ({columns}{key})"));
            for _ in 0..self.random.usize(..4) {
                let parts = self.list(1..=3, |generator| {
                    let name = generator.pick(&COLUMNS).0;
                    format!("{name}{}", generator.direction())
                });
                statements.push(format!("create index on {table} ({parts})"));
            }
            for special in [
                "(upper(s))",
                "((a + b) desc, c)",
                "(a) where p",
                "(d) where n is not null",
                "(n, s) where n is not null",
            ] {
                statements.extend(self.chance(30).then(|| format!("create index on {table} {special}")));
            }
            let rows: Vec<String> = (0..self.random.i32(8..30)).map(|id| self.row(id)).collect();
            statements.push(format!("insert into {table} values {}", rows.join(", ")));
        }
        statements.push(format!(
            "create view {VIEW} as select x.id, x.a + 1 as a, y.b, y.c, x.n, y.f, coalesce(y.s, 'none') as s, x.v, x.d, y.p \
             from t0 x left join t3 y on y.id = x.a"
        ));
        statements
    }

    pub fn row(&mut self, id: i32) -> String {
        let mut value = |(name, ty, _): &(&str, Type, &str)| match *name {
            "id" => id.to_string(),
            name if name != "b" && self.chance(15) => "null".to_owned(),
            _ => self.literal(*ty),
        };
        format!("({})", COLUMNS.iter().map(&mut value).collect::<Vec<_>>().join(", "))
    }
}
