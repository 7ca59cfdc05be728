//! Naming a character encoding, and telling which one a file is in.

use std::collections::HashSet;
use std::str::FromStr;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{GB18030, GBK, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// With this many bytes outside ASCII to go by, the detector's guess is taken whatever it is.
const AMPLE_EVIDENCE_BYTES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// ISO 8859-1 proper, which the Web's tables replace with Windows-1252.
    Latin1,
    Other(&'static encoding_rs::Encoding),
}

pub(super) const UTF8: Encoding = Encoding::Other(UTF_8);

impl Encoding {
    pub fn name(self) -> &'static str {
        match self {
            Encoding::Latin1 => "latin1",
            Encoding::Other(encoding) => encoding.name(),
        }
    }
}

/// Takes the usual labels, and PostgreSQL's names.
impl FromStr for Encoding {
    type Err = String;

    fn from_str(name: &str) -> Result<Encoding, String> {
        let lower = name.to_ascii_lowercase();
        let label = match lower.replace(['-', '_'], "").as_str() {
            "latin1" | "iso88591" => return Ok(Encoding::Latin1),
            "unicode" | "sqlascii" => "utf-8",
            "latin7" => "iso-8859-13",
            "latin8" => "iso-8859-14",
            "latin9" => "iso-8859-15",
            "latin10" => "iso-8859-16",
            "koi8u" => "koi8-u",
            "koi8r" => "koi8-r",
            "euccn" | "cp936" | "win936" => "gbk",
            "uhc" | "cp949" | "win949" => "euc-kr",
            "cp932" | "win932" | "shiftjis" => "shift_jis",
            "cp950" | "win950" => "big5",
            "win866" => "ibm866",
            "macroman" => "macintosh",
            bare => &match bare.strip_prefix("win").filter(|page| page.starts_with(char::is_numeric)) {
                Some(page) => format!("windows-{page}"),
                None => lower.replace('_', "-"),
            },
        };
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Encoding::Other).ok_or_else(
            || {
                format!(
                    "unknown encoding \"{name}\": try utf-8, utf-16le, windows-1252, gb18030 or shift_jis"
                )
            },
        )
    }
}

/// What the first bytes settle, and the length of the byte-order mark.
pub(super) fn marked(head: &[u8]) -> Result<Option<(Encoding, usize)>, &'static str> {
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err("the file is in UTF-32, which is not supported: save it as UTF-8");
    }
    // Without a mark, UTF-16 shows in the zero half of each ASCII character.
    let pairs = &head.as_chunks::<2>().0[..head.len().min(4096) / 2];
    let zeros = |half: usize| pairs.iter().filter(|pair| pair[half] == 0).count();
    let found = match encoding_rs::Encoding::for_bom(head) {
        None if head.starts_with(b"\x84\x31\x95\x33") => Some((GB18030, 4)),
        None if zeros(1) > pairs.len() / 8 + zeros(0) * 4 + 1 => Some((UTF_16LE, 0)),
        None if zeros(0) > pairs.len() / 8 + zeros(1) * 4 + 1 => Some((UTF_16BE, 0)),
        found => found,
    };
    Ok(found.map(|(encoding, length)| (Encoding::Other(encoding), length)))
}

/// The encoding that a line of a script names, as in `SET client_encoding = 'LATIN1';`.
pub(super) fn declared(line: &str) -> Option<Result<Encoding, String>> {
    let lower = line.get(..line.floor_char_boundary(80))?.to_ascii_lowercase();
    let mut words = lower
        .split([' ', '\t', '\n', '=', '\'', '"', ';'])
        .filter(|word| !matches!(*word, "" | "to" | "session" | "local"));
    let named = match words.next()? {
        "set" => matches!(words.next()?, "client_encoding" | "names"),
        first => first == "\\encoding",
    };
    words.next().filter(|&name| named && name != "default").map(str::parse)
}

/// Whether `sample` is UTF-8, perhaps with a few bad bytes, rather than text in a code page.
pub(super) fn is_mostly_utf8(sample: &[u8]) -> bool {
    let (mut good, mut bad) = (0, 0);
    for chunk in sample.utf8_chunks() {
        good += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        bad += chunk.invalid().len();
    }
    good >= bad
}

/// The likeliest code page, and whether the sample says enough to go by it.
pub(super) fn guess(sample: &[u8]) -> (Encoding, bool) {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    let likeliest = detector.guess(None, Utf8Detection::Deny);
    let runs: Vec<&[u8]> = sample.split(u8::is_ascii).filter(|run| !run.is_empty()).collect();
    // A word says no more for being repeated.
    let words: HashSet<&[u8]> = sample.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic()).collect();
    let ample = words.into_iter().flatten().filter(|byte| !byte.is_ascii()).count() >= AMPLE_EVIDENCE_BYTES;
    let read_as = |encoding: &'static encoding_rs::Encoding| encoding.decode_without_bom_handling(sample).0;
    if read_as(likeliest) == read_as(WINDOWS_1252) {
        // Western accents stand singly among plain letters. Other scripts fill whole words.
        (Encoding::Other(WINDOWS_1252), runs.iter().filter(|run| run.len() > 2).count() * 4 <= runs.len())
    } else if likeliest == GBK {
        // Common Chinese characters start with these bytes. Korean's, which look much the same, do not.
        let chinese =
            runs.iter().flat_map(|run| run.iter().step_by(2)).any(|lead| (0xc9..=0xd7).contains(lead));
        (Encoding::Other(GB18030), ample || chinese && runs.iter().any(|run| run.len() >= 4))
    } else {
        (Encoding::Other(likeliest), ample)
    }
}

/// The start of `sample` as each likely encoding reads it, for the user to choose from.
pub(super) fn readings(sample: &[u8], likeliest: Encoding) -> String {
    const SHOWN_BYTES: usize = 24;
    let start = sample[..sample.len().min(SHOWN_BYTES)].split(|byte| b"\r\n\t,;\"'".contains(byte)).next();
    let mut encodings = vec![WINDOWS_1252, GB18030];
    if let Encoding::Other(other) = likeliest
        && !encodings.contains(&other)
    {
        encodings.push(other);
    }
    let reading = |encoding: &'static encoding_rs::Encoding| {
        let text = encoding.decode_without_bom_handling(start.unwrap_or_default()).0;
        format!("  --encoding {} reads \"{text}\"", encoding.name().to_lowercase())
    };
    encodings.into_iter().map(reading).collect::<Vec<_>>().join("\n")
}
