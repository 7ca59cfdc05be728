//! Functions of bytea, digests and identifiers.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use md5::Md5;
use sha2::{Digest, Sha224, Sha256, Sha384, Sha512};

use super::arguments::Arguments;
use super::strings::span;
use super::{Context, Functions};
use crate::error::{Error, Result};
use crate::value::{Value, check_size, decode_hex, parse_bytea, utf8, write_hex};

const BASE64_LINE_BYTES: usize = 57;

pub(super) fn register(functions: &mut Functions) {
    functions.add("||(bytea, bytea) bytea", |a, _| {
        check_size(a.bytes(0)?.len() + a.bytes(1)?.len())?;
        Ok([a.bytes(0)?, a.bytes(1)?].concat().into())
    });
    functions.add("length octet_length(bytea) int4", |a, _| Ok((a.bytes(0)?.len() as i64).into()));
    functions.add("substr substring(bytea, int4, int4?) bytea", |a, _| {
        let (skipped, count) = span(a.int(1)?, a.get(2).and_then(Value::as_int))?;
        Ok(Value::Bytes(a.bytes(0)?.iter().copied().skip(skipped as usize).take(count as usize).collect()))
    });
    functions.add("position(bytea, bytea) int4", |a, _| {
        Ok(memchr::memmem::find(a.bytes(0)?, a.bytes(1)?).map_or(0, |found| found as i64 + 1).into())
    });
    functions.add("get_byte(bytea, int4) int4", |a, _| Ok(i64::from(a.bytes(0)?[index(a)?]).into()));
    functions.add("set_byte(bytea, int4, int4) bytea", |a, _| {
        let mut bytes = a.bytes(0)?.to_vec();
        bytes[index(a)?] = a.int(2)? as u8;
        Ok(bytes.into())
    });
    functions.add("encode(bytea, text) text", |a, _| encode(a.bytes(0)?, &a.text(1)?.to_ascii_lowercase()));
    functions.add("decode(text, text) bytea", decode);
    functions.add("convert_to(text, name) bytea", |a, _| {
        only_utf8(a).and(Ok(a.text(0)?.as_bytes().to_vec().into()))
    });
    functions
        .add("convert_from(bytea, name) text", |a, _| only_utf8(a).and(utf8(a.bytes(0)?)).map(Value::from));
    functions.add("md5(text) text", |a, _| encode(&Md5::digest(a.text(0)?), "hex"));
    functions.add("md5(bytea) text", |a, _| encode(&Md5::digest(a.bytes(0)?), "hex"));
    functions.add("sha224(bytea) bytea", digest::<Sha224>);
    functions.add("sha256(bytea) bytea", digest::<Sha256>);
    functions.add("sha384(bytea) bytea", digest::<Sha384>);
    functions.add("sha512(bytea) bytea", digest::<Sha512>);
    functions.add("gen_random_uuid() uuid volatile", |_, _| {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)
            .map_err(|error| Error::new("58000", format!("could not get random bytes: {error}")))?;
        // Version 4, variant 1.
        bytes[6] = bytes[6] & 0x0f | 0x40;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        Ok(Value::Uuid(bytes))
    });
}

fn digest<D: Digest>(a: &[Value], _: &Context) -> Result<Value> {
    Ok(D::digest(a.bytes(0)?).to_vec().into())
}

fn index(a: &[Value]) -> Result<usize> {
    let (index, last) = (a.int(1)?, a.bytes(0)?.len() as i64 - 1);
    if !(0..=last).contains(&index) {
        return Err(Error::new("2202E", format!("index {index} out of valid range, 0..{last}")));
    }
    Ok(index as usize)
}

fn only_utf8(a: &[Value]) -> Result<()> {
    match a.text(1)?.to_ascii_uppercase().as_str() {
        "UTF8" | "UTF-8" | "UNICODE" => Ok(()),
        other => Err(Error::unsupported(format_args!("conversion between UTF8 and {other}"))),
    }
}

fn unknown_encoding(name: &str) -> Error {
    Error::invalid_parameter(format!("unrecognized encoding: \"{name}\""))
}

fn encode(bytes: &[u8], encoding: &str) -> Result<Value> {
    let mut out = Vec::new();
    match encoding {
        "hex" => write_hex(bytes, &mut out),
        "base64" => {
            for line in bytes.chunks(BASE64_LINE_BYTES) {
                out.extend(
                    STANDARD.encode(line).bytes().chain((line.len() == BASE64_LINE_BYTES).then_some(b'\n')),
                );
            }
        }
        "escape" => {
            for &byte in bytes {
                match byte {
                    b'\\' => out.extend(b"\\\\"),
                    0 | 0x80.. => out.extend(format!("\\{byte:03o}").bytes()),
                    _ => out.push(byte),
                }
            }
        }
        _ => return Err(unknown_encoding(encoding)),
    }
    check_size(out.len())?;
    Ok(utf8(&out)?.into())
}

fn decode(a: &[Value], _: &Context) -> Result<Value> {
    let text = a.text(0)?;
    let bytes = match a.text(1)?.to_ascii_lowercase().as_str() {
        "hex" => decode_hex(text),
        "escape" => parse_bytea(text),
        "base64" => STANDARD
            .decode(text.split_ascii_whitespace().collect::<String>())
            .map_err(|error| Error::invalid_parameter(format!("invalid base64 sequence: {error}"))),
        other => Err(unknown_encoding(other)),
    };
    bytes.map(Value::from)
}
