//! What a whole column says about itself: its type, and how its numbers or dates are to be read.

use keel_sql::value::{Context, Type, Value};

use super::spelling::{Convention, DATES, NUMBERS};

/// A cell that is worth showing in a message.
#[derive(Clone)]
pub(super) struct Example {
    pub line: u64,
    pub text: String,
}

/// What a column's cells allow within one family of conventions.
pub(super) struct Evidence {
    pub family: Vec<Convention>,
    /// Those under which every cell that is readable at all can be read.
    pub possible: Vec<Convention>,
    /// For each two conventions, the first cell that they read differently.
    differences: Vec<([Convention; 2], Example)>,
    /// The first cell that cannot be read as those before it were.
    pub misfit: Option<Example>,
    pub readable: u64,
}

impl Evidence {
    fn new(family: &[Convention], given: Option<Convention>) -> Evidence {
        let family = given.map_or_else(|| family.to_vec(), |given| vec![given]);
        Evidence { possible: family.clone(), family, differences: Vec::new(), misfit: None, readable: 0 }
    }

    /// Gives one of the cell's readings.
    fn observe(&mut self, line: u64, text: &str) -> Option<String> {
        let example = || Example { line, text: text.to_owned() };
        let mut readings: Vec<_> =
            self.possible.iter().filter_map(|&way| Some((way, way.read(text)?))).collect();
        if readings.is_empty() {
            self.misfit.get_or_insert_with(example);
            return None;
        }
        self.readable += 1;
        self.possible.retain(|way| readings.iter().any(|reading| reading.0 == *way));
        for (position, (first, meaning)) in readings.iter().enumerate() {
            for (second, _) in readings[position..].iter().filter(|(_, other)| other != meaning) {
                if !self.differences.iter().any(|(pair, _)| *pair == [*first, *second]) {
                    self.differences.push(([*first, *second], example()));
                }
            }
        }
        Some(readings.swap_remove(0).1)
    }

    /// A cell whose meaning is still open.
    pub fn doubt(&self) -> Option<&Example> {
        let open =
            |(pair, _): &&([Convention; 2], Example)| pair.iter().all(|way| self.possible.contains(way));
        self.differences.iter().find(open).map(|(_, example)| example)
    }

    /// The convention that the cells themselves leave no alternative to.
    pub fn proven(&self) -> Option<Convention> {
        if let ([only], None) = (&self.possible[..], &self.misfit) { Some(*only) } else { None }
    }
}

pub(super) struct Survey {
    /// The column's type, if the table exists.
    target: Option<Type>,
    pub cells: u64,
    pub numbers: Evidence,
    pub dates: Evidence,
    /// The narrowest type that holds the numbers so far, and the same for the dates.
    number_type: Type,
    date_type: Type,
    /// A number would lose something: a leading zero or plus, or it may be a code like 12E3.
    is_code: bool,
    /// Every cell is digits in groups and no more, as telephone numbers and addresses are.
    only_groups: bool,
    /// Types that every cell so far is plainly a value of.
    others: Vec<Type>,
}

impl Survey {
    pub fn new(target: Option<Type>, decimal: Option<Convention>, date_order: Option<Convention>) -> Survey {
        Survey {
            target,
            cells: 0,
            numbers: Evidence::new(NUMBERS, decimal),
            dates: Evidence::new(DATES, date_order),
            number_type: Type::Int4,
            date_type: Type::Date,
            is_code: false,
            only_groups: decimal.is_none(),
            others: vec![Type::Bool, Type::Uuid, Type::Time],
        }
    }

    /// `text` is trimmed and not empty.
    pub fn observe(&mut self, line: u64, text: &str) {
        self.cells += 1;
        match self.target.map(family_of) {
            Some(Family::Numbers) => _ = self.numbers.observe(line, text),
            Some(Family::Dates) => _ = self.dates.observe(line, text),
            Some(Family::Other) => {}
            None => self.infer(line, text),
        }
    }

    fn infer(&mut self, line: u64, text: &str) {
        let parses = |text: &str, ty| Value::parse(text, ty, &Context::default()).is_ok();
        self.others.retain(|&ty| match ty {
            Type::Bool => text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false"),
            Type::Uuid => text.len() == 36 && parses(text, ty),
            _ => {
                text.len() >= 8
                    && text.as_bytes()[2] == b':'
                    && !text.contains(['+', '-', ' ', 'Z'])
                    && parses(text, ty)
            }
        });
        if let Some(number) = self.numbers.observe(line, text) {
            let digits = number.trim_start_matches('-');
            let leading_zero =
                digits.starts_with('0') && digits[1..].starts_with(|next: char| next.is_ascii_digit());
            self.is_code |= leading_zero
                || text.starts_with('+')
                || digits.contains(['e', 'E']) && !digits.contains(['.', '+', '-']);
            self.only_groups &= text.matches(['.', ' ']).count() >= 2 && !digits.contains('.');
            self.number_type = match (self.number_type, number.parse::<i64>()) {
                (Type::Int4, Ok(whole)) if i32::try_from(whole).is_ok() => Type::Int4,
                (Type::Int4 | Type::Int8, Ok(_)) => Type::Int8,
                _ => Type::Numeric,
            };
        } else if let Some(date) = self.dates.observe(line, text) {
            match date.split_once(' ') {
                Some(_) if !parses(&date, Type::TimestampTz) => self.date_type = Type::Text,
                _ if matches!(self.date_type, Type::Text | Type::TimestampTz) => {}
                Some((_, time))
                    if time
                        .trim_end_matches(['A', 'P', 'M', 'a', 'p', 'm'])
                        .contains(|next: char| next.is_alphabetic() || "+-".contains(next)) =>
                {
                    self.date_type = Type::TimestampTz
                }
                Some(_) => self.date_type = Type::Timestamp,
                None => {}
            }
        }
    }

    pub fn ty(&self) -> Type {
        match self.target {
            Some(ty) => ty,
            None if self.cells == 0 => Type::Text,
            None if self.numbers.readable == self.cells && !self.is_code && !self.only_groups => {
                self.number_type
            }
            None if self.dates.readable == self.cells => self.date_type,
            None => self.others.first().copied().unwrap_or(Type::Text),
        }
    }

    pub fn evidence(&self) -> Option<&Evidence> {
        match family_of(self.ty()) {
            Family::Numbers => Some(&self.numbers),
            Family::Dates => Some(&self.dates),
            Family::Other => None,
        }
    }

    /// The cell that made text of a column that is mostly numbers or dates.
    pub fn spoiler(&self) -> Option<&Example> {
        let mostly = |evidence: &&Evidence| evidence.readable * 2 >= self.cells && !self.is_code;
        [&self.numbers, &self.dates]
            .into_iter()
            .find(mostly)
            .filter(|_| self.target.is_none() && self.ty() == Type::Text)?
            .misfit
            .as_ref()
    }
}

enum Family {
    Numbers,
    Dates,
    Other,
}

fn family_of(ty: Type) -> Family {
    match ty {
        Type::Int2 | Type::Int4 | Type::Int8 | Type::Numeric | Type::Float4 | Type::Float8 => Family::Numbers,
        Type::Date | Type::Timestamp | Type::TimestampTz => Family::Dates,
        _ => Family::Other,
    }
}
