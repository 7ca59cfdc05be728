//! Reads a schedule in the spellings that textbooks, slides and papers use.

use super::operation::{Action, Operation, Txn, transactions};
use crate::failure::{Failure, Result};

pub const MAX_TEXT_BYTES: usize = 64 * 1024;
pub const MAX_OPERATIONS: usize = 1000;
pub const MAX_TRANSACTIONS: usize = 100;
const MAX_ITEM_CHARACTERS: usize = 40;
const SEPARATORS: &str = ",;.|<>-–—→⇒⟨⟩{}()[]$\\\"'、。\u{feff}";
const EXAMPLE: &str = "Write reads, writes, commits and aborts like this: r1(x) w2(x) w1(x) c1 a2";

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Begin,
    Read,
    Write,
    Commit,
    Abort,
}

impl Verb {
    fn named(word: &str) -> Option<Verb> {
        Some(match word {
            "b" | "begin" | "st" | "start" => Verb::Begin,
            "r" | "rd" | "read" => Verb::Read,
            "w" | "wr" | "write" => Verb::Write,
            "c" | "com" | "commit" => Verb::Commit,
            "a" | "abort" | "rollback" => Verb::Abort,
            _ => return None,
        })
    }
}

pub fn parse(text: &str) -> Result<Vec<Operation>> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(Failure::usage(format!("the schedule is longer than {MAX_TEXT_BYTES} bytes")));
    }
    let mut parser =
        Parser { text: text.chars().map(plain).collect(), position: 0, speaker: None, schedule: Vec::new() };
    parser.skip_separators();
    parser.skip_title();
    while parser.skip_separators() {
        let start = parser.position;
        parser.operation().map_err(|problem| parser.failure(start, &problem))?;
    }
    if parser.schedule.is_empty() {
        return Err(Failure::usage("the schedule has no operation").hint(EXAMPLE));
    }
    if transactions(&parser.schedule).len() > MAX_TRANSACTIONS {
        return Err(Failure::usage(format!("the schedule has more than {MAX_TRANSACTIONS} transactions")));
    }
    Ok(parser.schedule)
}

/// Subscripts and full-width forms, as pasted from a document, become their ASCII twins.
fn plain(character: char) -> char {
    let shifted = |first: char, twin: char| char::from_u32(character as u32 - first as u32 + twin as u32);
    match character {
        '₀'..='₉' => shifted('₀', '0'),
        '！'..='～' => shifted('！', '!'),
        _ => None,
    }
    .unwrap_or(character)
}

/// `1` or `T1`.
fn transaction_number(text: &str) -> Option<Txn> {
    text.trim_start_matches(['t', 'T', '_']).parse().ok()
}

struct Parser {
    text: Vec<char>,
    position: usize,
    /// The transaction of the latest `T1:`, which owns the operations that name none.
    speaker: Option<Txn>,
    schedule: Vec<Operation>,
}

impl Parser {
    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> String {
        let taken: String = self.text[self.position..].iter().copied().take_while(|c| wanted(*c)).collect();
        self.position += taken.chars().count();
        taken
    }

    fn take(&mut self, any_of: &str) -> bool {
        let found = self.text.get(self.position).is_some_and(|next| any_of.contains(*next));
        self.position += usize::from(found);
        found
    }

    /// False at the end of the text.
    fn skip_separators(&mut self) -> bool {
        self.take_while(|next| next.is_whitespace() || SEPARATORS.contains(next));
        self.position < self.text.len()
    }

    /// Passes over the `S1 =` or `H:` that names a schedule.
    fn skip_title(&mut self) {
        let start = self.position;
        let name = self.take_while(|next| next.is_alphanumeric() || " _'{}".contains(next));
        if transaction_number(name.trim()).is_some() || !self.take(":=") {
            self.position = start;
        }
    }

    /// The `1` of `r1`, `r_1`, `r_{1}`, `r_T1` or `r 1`.
    fn subscript(&mut self) -> Result<Option<Txn>, String> {
        let start = self.position;
        self.take_while(|next| next == '_' || next == ' ');
        let braced = self.take("{");
        if self.text[start..self.position].last().is_some_and(|last| *last != ' ') {
            self.take("tT");
        }
        let digits = self.take_while(|next| next.is_ascii_digit());
        if digits.is_empty() {
            self.position = start;
            return Ok(None);
        }
        if braced {
            self.take("}");
        }
        digits.parse().map(Some).map_err(|_| "the transaction's number is too large".to_owned())
    }

    /// What stands between brackets, split at commas; or the bare `x` of `r1x`.
    fn arguments(&mut self, bare: bool) -> Result<Vec<String>, String> {
        let start = self.position;
        self.take_while(|next| next == ' ');
        if !self.take("([{") {
            self.position = start;
            let name = self.take_while(|next| bare && next.is_alphabetic());
            return Ok(Some(name).filter(|name| !name.is_empty()).into_iter().collect());
        }
        let inside = self.take_while(|next| !"()[]{}".contains(next));
        if !self.take(")]}") {
            return Err("its bracket is not closed".to_owned());
        }
        Ok(inside.split(',').map(|part| part.trim().to_owned()).filter(|part| !part.is_empty()).collect())
    }

    fn operation(&mut self) -> Result<(), String> {
        let word = self.take_while(char::is_alphabetic).to_lowercase();
        let mut txn = self.subscript()?;
        if (word == "t" || word.is_empty()) && txn.is_some() {
            self.take_while(|next| next == ' ' || next == ':');
            self.speaker = txn;
            return Ok(());
        }
        let verb = Verb::named(&word).or_else(|| Verb::named(word.strip_suffix('t')?));
        let verb = verb.ok_or(match word.as_str() {
            "l" | "u" | "sl" | "xl" | "rl" | "wl" | "ul" | "lock" | "unlock" | "slock" | "xlock" => {
                "leave locks out, since a protocol takes its own"
            }
            _ => "it is not a read, a write, a commit, an abort or a begin",
        })?;
        let touches_item = matches!(verb, Verb::Read | Verb::Write);
        let mut arguments = self.arguments(touches_item)?;
        if txn.is_none() {
            txn = self.transaction_among(&mut arguments, touches_item);
        }
        let txn = txn.or(self.speaker).ok_or("it names no transaction")?;
        let actions = match verb {
            Verb::Read => self.items(&arguments)?.into_iter().map(Action::Read).collect(),
            Verb::Write => self.items(&arguments)?.into_iter().map(Action::Write).collect(),
            _ if !arguments.is_empty() => return Err("only a read or a write has an item".to_owned()),
            Verb::Begin => vec![Action::Begin],
            Verb::Commit => vec![Action::Commit],
            Verb::Abort => vec![Action::Abort],
        };
        actions.into_iter().try_for_each(|action| self.push(Operation { txn, action }))
    }

    /// The transaction of `read(T1, x)`, `r(x, T1)`, `commit(1)` or `commit T1`.
    fn transaction_among(&mut self, arguments: &mut Vec<String>, touches_item: bool) -> Option<Txn> {
        if arguments.len() > usize::from(touches_item) {
            let named = |(place, argument): &(usize, &String)| {
                transaction_number(argument).is_some() && (*place == 0 || argument.starts_with(['t', 'T']))
            };
            let (place, _) = arguments.iter().enumerate().find(named)?;
            return transaction_number(&arguments.remove(place));
        }
        if touches_item {
            return None;
        }
        let start = self.position;
        self.take_while(|next| next == ' ');
        let txn = transaction_number(&self.take_while(|next| next.is_ascii_alphanumeric()));
        self.take_while(|next| next == ' ');
        // In `T1: commit T2: read(x)`, the T2 belongs to what follows.
        if txn.is_none() || self.take(":") {
            self.position = start;
            return None;
        }
        txn
    }

    /// Values, as in `w1(x, 5)` and `w1[x=5]`, play no part and are dropped.
    fn items(&self, arguments: &[String]) -> Result<Vec<String>, String> {
        let mut items = Vec::new();
        for argument in arguments {
            if !items.is_empty() && argument.parse::<f64>().is_ok() {
                continue;
            }
            let name = argument.split(['=', ':', '←']).next().unwrap_or_default().trim();
            let fits = (1..=MAX_ITEM_CHARACTERS).contains(&name.chars().count());
            if !fits || !name.chars().all(|next| next.is_alphanumeric() || "_.'".contains(next)) {
                return Err(format!("an item's name is 1 to {MAX_ITEM_CHARACTERS} letters and digits"));
            }
            let mut known = self.schedule.iter().filter_map(Operation::item);
            items.push(known.find(|known| known.eq_ignore_ascii_case(name)).unwrap_or(name).to_owned());
        }
        if items.is_empty() { Err("it names no item".to_owned()) } else { Ok(items) }
    }

    fn push(&mut self, operation: Operation) -> Result<(), String> {
        let txn = operation.txn;
        match self.schedule.iter().rfind(|earlier| earlier.txn == txn) {
            Some(last) if last.ends() => return Err(format!("T{txn} has already ended with {last}")),
            Some(_) if operation.action == Action::Begin => return Err(format!("T{txn} has already begun")),
            _ if self.schedule.len() == MAX_OPERATIONS => {
                return Err(format!("a schedule has at most {MAX_OPERATIONS} operations"));
            }
            _ => self.schedule.push(operation),
        }
        Ok(())
    }

    fn failure(&self, start: usize, problem: &str) -> Failure {
        let word: String = self.text[start..].iter().take_while(|c| !c.is_whitespace()).take(20).collect();
        Failure::usage(format!("cannot use {word:?} at character {}: {problem}", start + 1)).hint(EXAMPLE)
    }
}
