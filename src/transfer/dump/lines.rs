//! Keeps count of how far a script has been read, while the script's reader owns the text.

use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::rc::Rc;

#[derive(Clone, Default)]
pub(super) struct Position {
    whole_lines: Rc<Cell<u64>>,
    ended: Rc<Cell<bool>>,
}

impl Position {
    /// The line that is read next.
    pub fn line(&self) -> u64 {
        self.whole_lines.get() + 1
    }

    /// Whether a line was asked for and there was none.
    pub fn has_ended(&self) -> bool {
        self.ended.get()
    }

    pub fn watch<R: BufRead>(&self, text: R) -> Watched<R> {
        Watched { text, position: self.clone(), within_line: false }
    }
}

pub(super) struct Watched<R> {
    text: R,
    position: Position,
    within_line: bool,
}

impl<R: BufRead> BufRead for Watched<R> {
    /// Supplies the line end that the last line may lack.
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        let buffer = self.text.fill_buf()?;
        if buffer.is_empty() && self.within_line {
            return Ok(b"\n");
        }
        self.position.ended.set(buffer.is_empty());
        Ok(buffer)
    }

    fn consume(&mut self, amount: usize) {
        // Text is consumed only after `fill_buf` has shown it, so showing it again does no I/O.
        let Ok(shown) = self.text.fill_buf() else { return };
        let real = amount.min(shown.len());
        let taken = if real < amount { b"\n" } else { &shown[..real] };
        let line_ends = taken.iter().filter(|&&byte| byte == b'\n').count();
        self.position.whole_lines.update(|lines| lines + line_ends as u64);
        self.within_line = taken.last().map_or(self.within_line, |&last| last != b'\n');
        self.text.consume(real);
    }
}

impl<R: BufRead> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
