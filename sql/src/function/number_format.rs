//! `to_char` and `to_number` for numbers, with the point and comma of the C locale.

use super::Functions;
use super::arguments::Arguments;
use crate::error::{Error, Result};
use crate::value::{Numeric, Rounding, Value};

const MAX_TEMPLATE_BYTES: usize = 1000;
const PATTERNS: &[&str] =
    &["9", "0", ".", "D", ",", "G", "FM", "SG", "S", "MI", "PL", "PR", "L", "TH", "RN", "EEEE", "V"];

pub(super) fn register(functions: &mut Functions) {
    for ty in ["int4", "int8"] {
        functions.add(&format!("to_char({ty}, text) text"), |a, _| to_char(&a.int(0)?.into(), a.text(1)?));
    }
    functions.add("to_char(numeric, text) text", |a, _| to_char(a.numeric(0)?, a.text(1)?));
    functions.add("to_char(float4, text) text", |a, _| float_to_char(a.float(0)?, f32::DIGITS, a.text(1)?));
    functions.add("to_char(float8, text) text", |a, _| float_to_char(a.float(0)?, f64::DIGITS, a.text(1)?));
    functions.add("to_number(text, text) numeric", |a, _| to_number(a.text(0)?, a.text(1)?));
}

pub(super) fn check_template(template: &str) -> Result<()> {
    if template.len() > MAX_TEMPLATE_BYTES {
        return Err(Error::new(
            "54000",
            format!("a template may be at most {MAX_TEMPLATE_BYTES} bytes long"),
        ));
    }
    Ok(())
}

/// Takes the first of `patterns` that `rest` starts with, in any case. Gives it, and how it was written.
pub(super) fn take_pattern<'a, 'p>(rest: &mut &'a str, patterns: &[&'p str]) -> Option<(&'p str, &'a str)> {
    let starts =
        |pattern: &&&str| rest.get(..pattern.len()).is_some_and(|start| start.eq_ignore_ascii_case(pattern));
    let pattern = *patterns.iter().find(starts)?;
    let written;
    (written, *rest) = rest.split_at(pattern.len());
    Some((pattern, written))
}

pub(super) fn ordinal_suffix(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}

pub(super) fn roman(mut number: i64) -> String {
    let values = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    let mut out = String::new();
    for (value, letters) in values.into_iter().zip("M CM D CD C XC L XL X IX V IV I".split(' ')) {
        out += &letters.repeat((number / value) as usize);
        number %= value;
    }
    out
}

/// Each piece is a pattern and its text. Literal text has the empty pattern.
struct Template<'a> {
    pieces: Vec<(&'static str, &'a str)>,
    whole_digits: usize,
    fraction_digits: usize,
}

fn is_digit(pattern: &str) -> bool {
    pattern == "9" || pattern == "0"
}

impl<'a> Template<'a> {
    fn parse(mut rest: &'a str) -> Result<Template<'a>> {
        check_template(rest)?;
        let mut pieces = Vec::new();
        while let Some(character) = rest.chars().next() {
            pieces.push(match take_pattern(&mut rest, PATTERNS) {
                Some(("D", written)) => (".", written),
                Some(("G", written)) => (",", written),
                Some((pattern @ ("V" | "EEEE"), _)) => {
                    return Err(Error::unsupported(format_args!("the template pattern {pattern}")));
                }
                Some(piece) => piece,
                None => {
                    let literal;
                    (literal, rest) = match rest.strip_prefix('"') {
                        Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
                        None => rest.split_at(character.len_utf8()),
                    };
                    ("", literal)
                }
            });
        }
        let mut sides = pieces
            .split(|piece| piece.0 == ".")
            .map(|side| side.iter().filter(|piece| is_digit(piece.0)).count());
        let (whole_digits, fraction_digits) = (sides.next().unwrap_or(0), sides.next().unwrap_or(0));
        if sides.next().is_some() {
            return Err(Error::syntax("multiple decimal points"));
        }
        if pieces.iter().filter(|piece| matches!(piece.0, "S" | "MI" | "PR" | "SG")).count() > 1 {
            return Err(Error::syntax("a template can show the sign only once"));
        }
        Ok(Template { pieces, whole_digits, fraction_digits })
    }

    fn has(&self, pattern: &str) -> bool {
        self.pieces.iter().any(|piece| piece.0 == pattern)
    }

    /// What each digit's place shows: a digit, `#` if the number does not fit, or None if it is left empty.
    fn places(&self, digits: &str) -> Vec<Option<char>> {
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let patterns: Vec<&str> =
            self.pieces.iter().map(|piece| piece.0).filter(|&pattern| is_digit(pattern)).collect();
        let whole = if whole == "0" && self.has(".") && self.fraction_digits > 0 { "" } else { whole };
        if whole.len() > self.whole_digits || whole.starts_with(['N', 'I']) {
            return vec![Some('#'); patterns.len()];
        }
        let first_zero = patterns.iter().position(|&pattern| pattern == "0").unwrap_or(usize::MAX);
        let last_zero = patterns.iter().rposition(|&pattern| pattern == "0").map_or(0, |place| place + 1);
        let mut end =
            self.whole_digits + if self.has("FM") { fraction.trim_end_matches('0') } else { fraction }.len();
        end = end.max(last_zero);
        let mut start = self.whole_digits - whole.len();
        if start == end && start > 0 {
            start -= 1;
        }
        let all = format!("{whole:0>0$}{fraction}", self.whole_digits);
        all.chars()
            .enumerate()
            .map(|(place, digit)| (start.min(first_zero)..end).contains(&place).then_some(digit))
            .collect()
    }
}

fn to_char(number: &Numeric, template: &str) -> Result<Value> {
    let template = Template::parse(template)?;
    let rounded = number.round(template.fraction_digits as i64, Rounding::Nearest)?;
    fill(&template, rounded.is_negative(), &rounded.abs().to_string())
}

/// Rounds the binary value itself, and shows no more of the fraction than the type's `precision` in digits.
fn float_to_char(number: f64, precision: u32, template: &str) -> Result<Value> {
    if !number.is_finite() {
        return to_char(&Numeric::from_float(number, 15)?, template);
    }
    let mut template = Template::parse(template)?;
    let room = (precision as usize).saturating_sub(format!("{:.0}", number.abs()).len());
    while template.fraction_digits > room {
        template.fraction_digits -= 1;
        let last = template.pieces.iter().rposition(|piece| is_digit(piece.0));
        template.pieces.remove(last.expect("the fraction has a digit"));
        template.pieces.retain(|piece| piece.0 != "." || template.fraction_digits > 0);
    }
    fill(&template, number.is_sign_negative(), &format!("{:.*}", template.fraction_digits, number.abs()))
}

fn fill(template: &Template<'_>, negative: bool, digits: &str) -> Result<Value> {
    let blank = if template.has("FM") { "" } else { " " };
    let (sign, minus, plus) = if negative { ("-", "-", blank) } else { ("+", blank, "+") };
    let position = |wanted: fn(&str) -> bool| template.pieces.iter().position(|piece| wanted(piece.0));
    let sign_leads = position(|pattern| pattern == "S").is_some_and(|sign| Some(sign) < position(is_digit));
    // This sign floats: it stands right before the first digit that is shown.
    let mut floating = Some(match () {
        _ if sign_leads => sign,
        _ if template.has("PR") && negative => "<",
        _ if ["S", "MI", "SG"].iter().any(|pattern| template.has(pattern)) => "",
        _ => minus,
    });
    let mut places = template.places(digits).into_iter();
    let mut out = String::new();
    for &(pattern, written) in &template.pieces {
        let in_case = |word: &str| {
            if written.starts_with(char::is_lowercase) { word.to_lowercase() } else { word.to_uppercase() }
        };
        let shown = if is_digit(pattern) { places.next().flatten() } else { (pattern == ".").then_some('.') };
        if let Some(character) = shown {
            out.extend(floating.take());
            out.push(character);
            continue;
        }
        out += &match pattern {
            "" => written.to_owned(),
            "," if floating.is_none() => ",".to_owned(),
            "9" | "0" | "," => blank.to_owned(),
            "L" => " ".to_owned(),
            "S" if !sign_leads => sign.to_owned(),
            "SG" => sign.to_owned(),
            "MI" => minus.to_owned(),
            "PL" => plus.to_owned(),
            "PR" => if negative { ">" } else { blank }.to_owned(),
            "TH" if !negative && !template.has(".") => in_case(ordinal_suffix(digits)),
            "RN" => {
                let letters = (digits.split('.').next().and_then(|whole| whole.parse().ok()))
                    .filter(|number| !negative && (1..4000).contains(number))
                    .map_or("#".repeat(15), roman);
                format!("{:>1$}", in_case(&letters), 15 * blank.len())
            }
            _ => String::new(),
        };
    }
    Ok(out.into())
}

/// Takes as many digits as the template has places, and ignores what stands between them.
fn to_number(text: &str, template: &str) -> Result<Value> {
    let template = Template::parse(template)?;
    let (whole, fraction) = text.split_once('.').filter(|_| template.has(".")).unwrap_or((text, ""));
    let digits =
        |part: &str, places| part.chars().filter(char::is_ascii_digit).take(places).collect::<String>();
    let sign = if text.contains('-') || template.has("PR") && text.contains('<') { "-" } else { "" };
    let number = format!(
        "{sign}{}.{}",
        digits(whole, template.whole_digits),
        digits(fraction, template.fraction_digits)
    );
    Ok(number.parse::<Numeric>()?.into())
}
