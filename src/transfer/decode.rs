//! Turns a file as someone saved it into UTF-8 with line feeds, as it is read.
//!
//! The encoding is the one of a byte-order mark, else the one given, else the one that a script
//! declares, else UTF-8 if it fits, else a code page if the text leaves little doubt. Nothing is decided
//! before the first byte outside ASCII, and no byte is ever replaced: one that does not fit is an error.
//!
//! The first line end tells the file's kind, and only that kind becomes a line feed. So a carriage
//! return inside a value survives in a file that was written with line feeds.

use std::io::{self, BufRead, ErrorKind, Read};

use encoding_rs::DecoderResult;

use super::encoding::{self, Encoding, UTF8};
use crate::output::note;

const CHUNK_BYTES: usize = 256 << 10;
const SAMPLE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
enum LineEnd {
    Feed,
    ReturnAndFeed,
    Return,
}

pub struct Decoder<R> {
    input: R,
    ended: bool,
    started: bool,
    raw: Vec<u8>,
    given: Option<Encoding>,
    is_script: bool,
    declared: Option<Encoding>,
    /// No decoder stands for Latin-1.
    chosen: Option<(Encoding, Option<encoding_rs::Decoder>)>,
    line_end: Option<LineEnd>,
    /// A carriage return ended the last chunk, and what follows it is not known yet.
    held_return: bool,
    text: Vec<u8>,
    consumed: usize,
    /// Raised once the text before it has been read, so that the reader can say where it is.
    fault: Option<String>,
    quiet: bool,
}

/// For SQL that is not imported, such as the shell's.
pub fn script(input: Box<dyn Read>) -> Box<dyn BufRead> {
    Box::new(Decoder::new(input, None).for_script())
}

impl<R: Read> Decoder<R> {
    pub(super) fn new(input: R, given: Option<Encoding>) -> Decoder<R> {
        Decoder {
            input,
            ended: false,
            started: false,
            raw: Vec::new(),
            given,
            is_script: false,
            declared: None,
            chosen: None,
            line_end: None,
            held_return: false,
            text: Vec::new(),
            consumed: 0,
            fault: None,
            quiet: false,
        }
    }

    /// Heeds `SET client_encoding`.
    pub(super) fn for_script(self) -> Decoder<R> {
        Decoder { is_script: true, ..self }
    }

    /// Says nothing about a guess, for a file that is read more than once.
    pub(super) fn quiet(self, quiet: bool) -> Decoder<R> {
        Decoder { quiet, ..self }
    }

    /// Reads until there are `wanted` bytes, but no further, so that a pipe is not waited for needlessly.
    fn read_raw(&mut self, wanted: usize) -> io::Result<()> {
        while self.raw.len() < wanted && !self.ended {
            let mut chunk = vec![0; CHUNK_BYTES];
            match self.input.read(&mut chunk) {
                Ok(0) => self.ended = true,
                Ok(length) => self.raw.extend_from_slice(&chunk[..length]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn choose(&mut self, encoding: Encoding) {
        let decoder = match encoding {
            Encoding::Latin1 => None,
            Encoding::Other(encoding) => Some(encoding.new_decoder_without_bom_handling()),
        };
        self.chosen = Some((encoding, decoder));
    }

    fn start(&mut self) -> io::Result<()> {
        self.started = true;
        self.read_raw(4)?;
        match (encoding::marked(&self.raw).map_err(io::Error::other)?, self.given) {
            (Some((_, 0)) | None, Some(given)) => self.choose(given),
            (Some((encoding, length)), _) => {
                self.raw.drain(..length);
                self.choose(encoding);
            }
            (None, None) => {}
        }
        Ok(())
    }

    fn look_for_declaration(&mut self) {
        if self.is_script && self.declared.is_none() {
            let lines = self.raw.split(|byte| matches!(byte, b'\n' | b'\r')).map(<[u8]>::trim_ascii_start);
            let likely = lines.filter(|line| matches!(line.first(), Some(b's' | b'S' | b'\\')));
            self.declared =
                likely.filter_map(|line| encoding::declared(&String::from_utf8_lossy(line))?.ok()).next();
        }
    }

    /// `raw` starts with the first byte outside ASCII. `before` is the text that leads up to it.
    fn decide(&mut self, before: &str) -> io::Result<()> {
        self.read_raw(4)?;
        let is_utf8 = |bytes: &[u8], ended: bool| {
            str::from_utf8(bytes).err().is_none_or(|error| error.error_len().is_none() && !ended)
        };
        let fits_utf8 = is_utf8(&self.raw, self.ended);
        let mut remark = None;
        if let Some(declared) = self.declared.filter(|&declared| declared != UTF8) {
            let name = declared.name();
            remark = fits_utf8
                .then(|| format!("the file says it is {name} and is read so, but it looks like UTF-8"));
            self.choose(declared);
        } else if fits_utf8 || self.read_raw(SAMPLE_BYTES).map(|()| encoding::is_mostly_utf8(&self.raw))? {
            self.choose(UTF8);
        } else {
            let word_start = &before.as_bytes()[before.len().saturating_sub(16)..];
            let (likeliest, sure) = encoding::guess(&[word_start, &self.raw].concat());
            let name = likeliest.name().to_lowercase();
            if sure {
                remark = Some(format!("the file is not UTF-8, and is read as {name}"));
                self.choose(likeliest);
            } else {
                self.fault = Some(format!(
                    "the text is not UTF-8, and there is too little of it to tell its encoding\n\
                     Name it, or save the file as UTF-8:\n{}",
                    encoding::readings(&self.raw, likeliest)
                ));
            }
        }
        if let Some(remark) = remark.filter(|_| !self.quiet) {
            note(format_args!("notice: {remark}; --encoding overrides that"));
        }
        Ok(())
    }

    fn decode_raw(&mut self, text: &mut String) {
        match &mut self.chosen {
            None => return,
            Some((_, None)) => text.extend(self.raw.iter().copied().map(char::from)),
            Some((encoding, Some(decoder))) => {
                text.reserve(decoder.max_utf8_buffer_length_without_replacement(self.raw.len()).unwrap_or(0));
                if decoder.decode_to_string_without_replacement(&self.raw, text, self.ended).0
                    != DecoderResult::InputEmpty
                {
                    self.fault = Some(format!(
                        "the text is not valid {}\nCorrect it there, or name the file's encoding with --encoding.",
                        encoding.name()
                    ));
                }
            }
        }
        self.raw.clear();
    }

    fn refill(&mut self) -> io::Result<()> {
        if !self.started {
            self.start()?;
        }
        self.read_raw(1)?;
        let mut text = String::from(if std::mem::take(&mut self.held_return) { "\r" } else { "" });
        if self.chosen.is_none() {
            self.look_for_declaration();
            let plain = encoding_rs::Encoding::ascii_valid_up_to(&self.raw);
            text.push_str(&String::from_utf8_lossy(&self.raw[..plain]));
            self.raw.drain(..plain);
            if !self.raw.is_empty() {
                self.decide(&text)?;
            }
        }
        self.decode_raw(&mut text);
        if let Some(zero) = text.find('\0') {
            text.truncate(zero);
            self.fault = Some("there is a zero byte, which no text may hold\nRemove it, or name the file's encoding with --encoding.".into());
        }
        if text.ends_with('\r') && !self.ended && self.fault.is_none() {
            self.held_return = text.pop().is_some();
        }
        (self.text, self.consumed) = (self.with_line_feeds(text).into_bytes(), 0);
        Ok(())
    }

    fn with_line_feeds(&mut self, text: String) -> String {
        self.line_end = self.line_end.or_else(|| match text.as_bytes()[text.find(['\r', '\n'])?..] {
            [b'\r', b'\n', ..] => Some(LineEnd::ReturnAndFeed),
            [b'\r', ..] => Some(LineEnd::Return),
            _ => Some(LineEnd::Feed),
        });
        match self.line_end {
            Some(LineEnd::ReturnAndFeed) => text.replace("\r\n", "\n"),
            Some(LineEnd::Return) => text.replace("\r\n", "\n").replace('\r', "\n"),
            Some(LineEnd::Feed) | None => text,
        }
    }
}

impl<R: Read> BufRead for Decoder<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() {
            if let Some(fault) = &self.fault {
                return Err(io::Error::new(ErrorKind::InvalidData, fault.clone()));
            }
            if self.ended {
                break;
            }
            self.refill()?;
        }
        Ok(&self.text[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives one byte a call, so that every character and line end is cut in two.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    fn decoded(input: impl Read) -> Result<String, String> {
        io::read_to_string(Decoder::new(input, None).for_script().quiet(true))
            .map_err(|error| error.to_string())
    }

    #[test]
    fn characters_and_line_ends_survive_any_chunking() {
        let utf16: Vec<u8> = "\u{feff}é\r\n𝄞\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for (bytes, text) in [
            (&utf16[..], "é\n𝄞\n"),
            ("a\ré事\r".as_bytes(), "a\né事\n"),
            (b"a\n'b\r\nc'\r", "a\n'b\r\nc'\r"),
            (b"a\r\n'b\rc'\r\n", "a\n'b\rc'\n"),
        ] {
            assert_eq!(decoded(bytes).as_deref(), Ok(text));
            assert_eq!(decoded(Trickle(bytes)).as_deref(), Ok(text));
        }
    }

    #[test]
    fn a_declared_latin1_is_not_windows_1252() {
        let text = decoded(&b"-- \xe9\nSET client_encoding TO 'LATIN1';\n\x96"[..]).unwrap();
        assert_eq!(text, "-- é\nSET client_encoding TO 'LATIN1';\n\u{96}");
    }

    #[test]
    fn no_byte_is_replaced() {
        for bytes in [
            &b"\xc3\xa9 \xc3\xa9 \xe9 x"[..],
            b"\xc3\xa9 \xc3\xa9 \xc3",
            b"\xff\xfea\0b",
            b"some text\0 more",
        ] {
            assert!(decoded(bytes).unwrap_err().contains("--encoding"), "{bytes:?}");
        }
    }
}
