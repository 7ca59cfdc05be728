//! Reads a script one statement at a time, holding no more of it than that.

use std::io::{self, BufRead, ErrorKind, Read};

use super::lexer::{self, Kind, Token};

/// No server takes a longer statement, and a file without line ends must not fill the memory.
const MAX_STATEMENT_BYTES: usize = 256 << 20;

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    Statement {
        sql: String,
        line: usize,
    },
    /// A backslash command, with any unfinished statement that stands before it.
    Command {
        command: String,
        pending: String,
    },
}

/// A function or a rule has statements within it, which must not be run on their own.
#[derive(Clone, Copy)]
enum Body {
    Undecided,
    None,
    /// With the depth of its parentheses and blocks.
    Open(usize),
}

impl Body {
    fn after(self, token: &Token<'_>) -> Body {
        match self {
            Body::Undecided if token.is_any("or replace") => self,
            Body::Undecided if token.is_any("function procedure rule") => Body::Open(0),
            Body::Undecided | Body::None => Body::None,
            Body::Open(depth) if token.is_any("( atomic case") => Body::Open(depth + 1),
            Body::Open(depth) if token.is_any(") end") => Body::Open(depth.saturating_sub(1)),
            Body::Open(_) => self,
        }
    }
}

pub struct Script<'a> {
    reader: Box<dyn BufRead + 'a>,
    /// The name to give in errors, if it is a file.
    pub origin: Option<String>,
    /// Where the data of a `COPY` is read from if the script ends with that statement.
    pub further_data: Option<Box<dyn BufRead>>,
    /// As when `standard_conforming_strings` is off.
    pub backslashes_escape: bool,
    body: Body,
    buffer: String,
    /// `buffer[..scanned]` is whole tokens, none of which ends the current statement.
    scanned: usize,
    /// Where the current statement starts in `buffer`, and on which line of the script.
    statement: Option<(usize, usize)>,
    /// The line that `buffer[scanned..]` starts on.
    line: usize,
}

impl<'a> Script<'a> {
    pub fn new(reader: Box<dyn BufRead + 'a>, origin: Option<String>) -> Script<'a> {
        Script {
            reader,
            origin,
            further_data: None,
            backslashes_escape: false,
            body: Body::Undecided,
            buffer: String::new(),
            scanned: 0,
            statement: None,
            line: 1,
        }
    }

    pub fn from_text(text: &'a str) -> Script<'a> {
        Script::new(Box::new(text.as_bytes()), None)
    }

    pub fn next_step(&mut self) -> io::Result<Option<Step>> {
        loop {
            if let Some(step) = self.scan() {
                return Ok(Some(step));
            }
            if self.statement.is_none() {
                self.buffer.drain(..self.scanned);
                self.scanned = 0;
            }
            if !self.read_more()? {
                // What is left is a statement without its semicolon, or an open quote for the server to name.
                let (start, line) = self.statement.take().unwrap_or((0, self.line));
                let sql = std::mem::take(&mut self.buffer)[start..].trim_end().to_owned();
                self.scanned = 0;
                return Ok((!sql.is_empty()).then_some(Step::Statement { sql, line }));
            }
        }
    }

    fn scan(&mut self) -> Option<Step> {
        let base = self.scanned;
        for token in
            lexer::tokens_with(&self.buffer[base..], self.backslashes_escape).take_while(|token| token.closed)
        {
            let position = base + token.start;
            self.scanned = base + token.end();
            if token.kind == Kind::Command {
                let start = self.statement.take().map_or(position, |(start, _)| start);
                let pending = self.buffer[start..position].trim_end().to_owned();
                return Some(Step::Command { command: token.text.trim_end().to_owned(), pending });
            } else if token.is(";") && !(self.statement.is_some() && matches!(self.body, Body::Open(1..))) {
                if let Some((start, line)) = self.statement.take() {
                    return Some(Step::Statement { sql: self.buffer[start..position].to_owned(), line });
                }
            } else if !token.is_blank() {
                self.body = match self.statement {
                    None if token.is("create") => Body::Undecided,
                    None => Body::None,
                    Some(_) => self.body.after(&token),
                };
                self.statement.get_or_insert((position, self.line));
            }
            self.line += token.text.matches('\n').count();
        }
        None
    }

    /// Adds a line. Inside a quote or comment, it adds lines up to one that could close it, so that a long
    /// value is not scanned again for each of its lines.
    fn read_more(&mut self) -> io::Result<bool> {
        let closing = match self.buffer[self.scanned..].chars().next() {
            Some('e' | 'E') => '\'',
            other => other.unwrap_or('\n'),
        };
        let before = self.buffer.len();
        while let Some(line) = self.read_line()? {
            self.buffer.push_str(&line);
            if self.buffer.len() > MAX_STATEMENT_BYTES {
                return Err(too_long());
            }
            if line.contains(closing) {
                break;
            }
        }
        Ok(self.buffer.len() > before)
    }

    /// Whether any line is left to be read.
    pub fn has_more_lines(&mut self) -> io::Result<bool> {
        Ok(!self.reader.fill_buf()?.is_empty())
    }

    /// The next line of the data that follows `COPY ... FROM STDIN`, or `None` at its end.
    pub fn next_data_line(&mut self) -> io::Result<Option<String>> {
        let line = self.read_line()?;
        self.line += 1;
        Ok(line.filter(|line| line.trim_end_matches(['\r', '\n']) != "\\."))
    }

    fn read_line(&mut self) -> io::Result<Option<String>> {
        let mut bytes = Vec::new();
        let length = self.reader.by_ref().take(MAX_STATEMENT_BYTES as u64).read_until(b'\n', &mut bytes)?;
        if length == MAX_STATEMENT_BYTES {
            return Err(too_long());
        }
        let line = String::from_utf8(bytes).map_err(|_| {
            io::Error::new(ErrorKind::InvalidData, format!("the text at line {} is not UTF-8", self.line))
        })?;
        Ok((length > 0).then_some(line))
    }
}

fn too_long() -> io::Error {
    io::Error::new(
        ErrorKind::InvalidData,
        format!("a statement is longer than {} MB", MAX_STATEMENT_BYTES >> 20),
    )
}

/// Whether Enter should run `input`, rather than add a line to it.
pub fn is_complete(input: &str) -> bool {
    let mut words = lexer::significant(input);
    let Some(first) = words.next() else { return lexer::tokens(input).all(|token| token.closed) };
    let Some(last) = words.last() else {
        return first.kind == Kind::Command || first.is_any("; help quit exit");
    };
    last.kind == Kind::Command || last.is(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps(text: &str) -> Vec<String> {
        let mut script = Script::from_text(text);
        std::iter::from_fn(|| script.next_step().unwrap())
            .map(|step| match step {
                Step::Statement { sql, line } => format!("{line}: {sql}"),
                Step::Command { command, pending } => format!("{pending}|{command}"),
            })
            .collect()
    }

    #[test]
    fn a_semicolon_inside_a_quote_or_comment_ends_nothing() {
        let text =
            "-- a;\nselect ';''\n;', \"a;\" /* ; /* ; */ */;;\nselect E'\\';', $x$;\n$$;$x$; select a$b$";
        let expected = [
            "2: select ';''\n;', \"a;\" /* ; /* ; */ */",
            "4: select E'\\';', $x$;\n$$;$x$",
            "5: select a$b$",
        ];
        assert_eq!(steps(text), expected);
    }

    #[test]
    fn the_body_of_a_function_or_rule_stays_within_its_statement() {
        let function =
            "create or replace function f() begin atomic select case when a then 1 end; drop table t; end";
        let rule = "create rule r as on insert to t do (delete from a; delete from b)";
        assert_eq!(
            steps(&format!("{function};;{rule}; select (;begin;")),
            [function, rule, "select (", "begin"].map(|sql| format!("1: {sql}"))
        );
    }

    #[test]
    fn a_command_takes_the_unfinished_statement_before_it() {
        assert_eq!(
            steps("\\x\r\nselect 1 \\watch 2\nselect 2;"),
            ["|\\x", "select 1|\\watch 2", "3: select 2"]
        );
    }

    #[test]
    fn an_open_quote_reaches_the_server_instead_of_being_dropped() {
        assert_eq!(steps("select 1;\nselect 'a;\nb"), ["1: select 1", "2: select 'a;\nb"]);
        assert_eq!(steps("/* a;\ndrop table t;"), ["1: /* a;\ndrop table t;"]);
    }

    #[test]
    fn copy_data_is_not_read_as_sql() {
        let mut script = Script::from_text("copy t from stdin;\nit's;\n\\.\nselect 1;\n");
        script.next_step().unwrap();
        assert_eq!(script.next_data_line().unwrap().as_deref(), Some("it's;\n"));
        assert_eq!(script.next_data_line().unwrap(), None);
        assert_eq!(script.next_step().unwrap(), Some(Step::Statement { sql: "select 1".into(), line: 4 }));
    }

    #[test]
    fn enter_runs_only_finished_input() {
        assert!(["", "select 1; -- done", "\\dt", "quit"].into_iter().all(is_complete));
        assert!(
            !["select", "select 1", "select ';", "/* ;", "select 1; select"].into_iter().any(is_complete)
        );
    }
}
