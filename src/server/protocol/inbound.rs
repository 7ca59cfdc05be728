//! Decodes the messages that clients send.

use keel_sql::{Error, Format, MAX_STATEMENT_BYTES, Result};

/// The most that one Bind or CopyData message may carry.
pub const MAX_DATA_BYTES: usize = 256 << 20;
/// The limit before log-in, and for messages that carry only names.
pub const MAX_SMALL_BYTES: usize = 10_000;

#[derive(Debug, PartialEq)]
pub enum Message<'a> {
    Query(&'a str),
    Parse {
        name: &'a str,
        text: &'a str,
        types: Vec<u32>,
    },
    Bind(Bind<'a>),
    Describe(Target<'a>),
    Execute {
        portal: &'a str,
        limit: u64,
    },
    Close(Target<'a>),
    Sync,
    Flush,
    /// What is left of a COPY that has failed.
    StrayCopy,
}

#[derive(Debug, PartialEq)]
pub struct Bind<'a> {
    pub portal: &'a str,
    pub statement: &'a str,
    pub formats: Vec<Format>,
    pub parameters: Vec<Option<&'a [u8]>>,
    pub result_formats: Vec<Format>,
}

#[derive(Debug, PartialEq)]
pub enum Target<'a> {
    Statement(&'a str),
    Portal(&'a str),
}

pub fn violation(message: impl Into<String>) -> Error {
    Error::new("08P01", message)
}

/// The longest body of a message of this type. `None` if there is no such type.
pub fn limit(tag: u8) -> Option<usize> {
    match tag {
        b'Q' | b'P' => Some(MAX_STATEMENT_BYTES + (1 << 20)),
        b'B' | b'd' | b'F' => Some(MAX_DATA_BYTES),
        b'D' | b'E' | b'C' | b'S' | b'H' | b'X' | b'c' | b'f' | b'p' => Some(MAX_SMALL_BYTES),
        _ => None,
    }
}

pub fn decode(tag: u8, body: &[u8]) -> Result<Message<'_>> {
    let mut fields = Fields(body);
    let message = match tag {
        b'Q' => Message::Query(fields.text()?),
        b'P' => {
            Message::Parse { name: fields.text()?, text: fields.text()?, types: fields.list(Fields::u32)? }
        }
        b'B' => Message::Bind(Bind {
            portal: fields.text()?,
            statement: fields.text()?,
            formats: fields.list(Fields::format)?,
            parameters: fields.list(Fields::value)?,
            result_formats: fields.list(Fields::format)?,
        }),
        b'D' => Message::Describe(fields.target()?),
        b'E' => Message::Execute { portal: fields.text()?, limit: (fields.u32()? as i32).max(0) as u64 },
        b'C' => Message::Close(fields.target()?),
        b'S' => Message::Sync,
        b'H' => Message::Flush,
        b'd' | b'c' | b'f' => return Ok(Message::StrayCopy),
        b'F' => return Err(Error::unsupported("the function call message")),
        _ => return Err(violation(format!("unexpected message type {:?}", char::from(tag)))),
    };
    if fields.0.is_empty() { Ok(message) } else { Err(violation("invalid message format: it is too long")) }
}

/// The unread rest of a message's body.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        let text = std::ffi::CStr::from_bytes_until_nul(self.0)
            .map_err(|_| violation("invalid string in message"))?;
        self.0 = &self.0[text.count_bytes() + 1..];
        text.to_str().map_err(|error| {
            let byte = text.to_bytes()[error.valid_up_to()];
            Error::new("22021", format!("invalid byte sequence for encoding \"UTF8\": 0x{byte:02x}"))
        })
    }

    /// Bytes that follow their length, where -1 is NULL.
    pub fn value(&mut self) -> Result<Option<&'a [u8]>> {
        let length = self.u32()?;
        if length == u32::MAX {
            return Ok(None);
        }
        self.0.split_off(..length as usize).map(Some).ok_or_else(too_short)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or_else(too_short)?;
        self.0 = rest;
        Ok(*first)
    }

    fn format(&mut self) -> Result<Format> {
        match u16::from_be_bytes(self.array()?) {
            0 => Ok(Format::Text),
            1 => Ok(Format::Binary),
            code => Err(Error::invalid_parameter(format!("unsupported format code: {code}"))),
        }
    }

    fn target(&mut self) -> Result<Target<'a>> {
        match self.array()? {
            [b'S'] => self.text().map(Target::Statement),
            [b'P'] => self.text().map(Target::Portal),
            [kind] => Err(violation(format!("invalid message subtype {kind}"))),
        }
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..u16::from_be_bytes(self.array()?)).map(|_| item(self)).collect()
    }
}

fn too_short() -> Error {
    violation("insufficient data left in message")
}

#[cfg(test)]
mod tests {
    use super::*;

    const BIND: &[u8] = b"p\0s\0\0\x01\0\x01\0\x02\xff\xff\xff\xff\0\0\0\x02hi\0\0";

    #[test]
    fn a_bind_is_decoded_whole_and_refused_at_every_shorter_length() {
        let (formats, parameters) = (vec![Format::Binary], vec![None, Some(&b"hi"[..])]);
        let expected = Bind { portal: "p", statement: "s", formats, parameters, result_formats: vec![] };
        assert_eq!(decode(b'B', BIND).unwrap(), Message::Bind(expected));
        for length in 0..BIND.len() {
            assert_eq!(decode(b'B', &BIND[..length]).unwrap_err().code, "08P01");
        }
    }

    #[test]
    fn damaged_messages_end_in_a_known_error() {
        let mut random = fastrand::Rng::with_seed(1);
        let samples = [BIND, b"s\0select $1\0\0\x01\0\0\0\x17", b"Sname\0", b"\0\0\0\0\x05"];
        for _ in 0..20_000 {
            let mut body = samples[random.usize(..samples.len())].to_vec();
            for _ in 0..random.usize(..4) {
                let position = random.usize(..body.len());
                body[position] = [0, 0xff, 0x80, random.u8(..)][random.usize(..4)];
            }
            if let Err(error) = decode(b"QPBDECSH"[random.usize(..8)], &body) {
                assert!(["08P01", "22021", "22023"].contains(&error.code), "{error:?}");
            }
        }
    }
}
