//! The format of every stored object: compressed, checksummed and perhaps encrypted frames.
//!
//! ```text
//! header  0  "KEELBAK\n"    8  u32 format version    12  salt (16)    28  checksum of 0..28 (16)
//! frame   0  u32 body bytes    4  u32 plain bytes    8  body    then a checksum (16)
//! ```
//!
//! A body is zstd, sealed with XChaCha20-Poly1305 in an encrypted repository. A frame's checksum and seal
//! also cover the repository, the object's name, the salt and the frame's number, so nothing passes in
//! another place. A frame with no plain bytes ends the object, so nothing passes cut short.

use chacha20poly1305::aead::{AeadInOut, KeyInit};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use keel_storage::io::Io;
use zstd::bulk::{Compressor, Decompressor};

use crate::key::Key;

const MAGIC: &[u8; 8] = b"KEELBAK\n";
pub(crate) const FORMAT_VERSION: u32 = 1;
const CHECKSUM_BYTES: usize = 16;
const HEADER_BYTES: usize = 28 + CHECKSUM_BYTES;
const MOST_FRAME_BYTES: usize = 64 << 20;
const COMPRESSION_LEVEL: i32 = 1;

type Salt = [u8; 16];

/// Why bytes are not the object that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Damaged(&'static str),
    Newer(u32),
}

const CUT_SHORT: Flaw = Flaw::Damaged("it is cut short");

/// What binds objects to one repository.
#[derive(Default)]
pub(crate) struct Codec {
    repository: String,
    cipher: Option<XChaCha20Poly1305>,
}

impl Codec {
    pub fn new(repository: &str, key: Option<Key>) -> Codec {
        Codec {
            repository: repository.to_owned(),
            cipher: key.map(|key| XChaCha20Poly1305::new(&key.into())),
        }
    }

    pub fn writer(&self, io: &dyn Io, name: &str) -> Writer<'_> {
        let salt = (u128::from(io.random()) << 64 | u128::from(io.random())).to_le_bytes();
        let mut bytes = [MAGIC.as_slice(), &FORMAT_VERSION.to_le_bytes(), &salt].concat();
        bytes.extend(checksum(&[&bytes]));
        let compressor = Compressor::new(COMPRESSION_LEVEL).expect("the level is valid");
        Writer { place: self.place(name, salt), compressor, body: Vec::new(), bytes }
    }

    pub fn reader<'a>(&'a self, name: &str, bytes: &'a [u8]) -> Result<Reader<'a>, Flaw> {
        let (header, rest) = bytes.split_first_chunk::<HEADER_BYTES>().ok_or(CUT_SHORT)?;
        if !header.starts_with(MAGIC) || checksum(&[&header[..28]]) != header[28..] {
            return Err(Flaw::Damaged("its header fails the checksum"));
        }
        match u32_at(header, 8) {
            FORMAT_VERSION => {}
            version => return Err(Flaw::Newer(version)),
        }
        let place = self.place(name, *header[12..].first_chunk().expect("the header holds a salt"));
        let decompressor = Decompressor::new().expect("there is memory for a context");
        Ok(Reader { place, decompressor, rest, plain: Vec::new() })
    }

    fn place(&self, name: &str, salt: Salt) -> Place<'_> {
        let object = checksum(&[self.repository.as_bytes(), b"\0", name.as_bytes()]);
        Place { cipher: self.cipher.as_ref(), object, salt, frame: 0 }
    }
}

/// Where the next frame belongs.
struct Place<'a> {
    cipher: Option<&'a XChaCha20Poly1305>,
    object: [u8; CHECKSUM_BYTES],
    salt: Salt,
    frame: u64,
}

impl Place<'_> {
    /// The frame's nonce, and the context that its checksum and seal cover.
    fn advance(&mut self, plain_bytes: u32) -> (XNonce, Vec<u8>) {
        let mut nonce = [0; 24];
        nonce[..16].copy_from_slice(&self.salt);
        nonce[16..].copy_from_slice(&self.frame.to_le_bytes());
        self.frame += 1;
        (nonce.into(), [self.object.as_slice(), &nonce, &plain_bytes.to_le_bytes()].concat())
    }
}

pub(crate) struct Writer<'a> {
    place: Place<'a>,
    compressor: Compressor<'static>,
    body: Vec<u8>,
    bytes: Vec<u8>,
}

impl Writer<'_> {
    pub fn frame(&mut self, plain: &[u8]) {
        assert!((1..=MOST_FRAME_BYTES).contains(&plain.len()), "a frame of {} bytes", plain.len());
        self.body.clear();
        self.body.reserve(zstd::zstd_safe::compress_bound(plain.len()));
        self.compressor.compress_to_buffer(plain, &mut self.body).expect("the buffer is large enough");
        self.append(plain.len() as u32);
    }

    /// Adds `bytes` of any length, as frames.
    pub fn frames(&mut self, bytes: &[u8]) {
        bytes.chunks(MOST_FRAME_BYTES).for_each(|piece| self.frame(piece));
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.body.clear();
        self.append(0);
        self.bytes
    }

    fn append(&mut self, plain_bytes: u32) {
        let (nonce, context) = self.place.advance(plain_bytes);
        if let Some(cipher) = self.place.cipher {
            cipher.encrypt_in_place(&nonce, &context, &mut self.body).expect("a vector can grow");
        }
        self.bytes.extend((self.body.len() as u32).to_le_bytes());
        self.bytes.extend(plain_bytes.to_le_bytes());
        self.bytes.extend_from_slice(&self.body);
        self.bytes.extend(checksum(&[&context, &self.body]));
    }
}

pub(crate) struct Reader<'a> {
    place: Place<'a>,
    decompressor: Decompressor<'static>,
    rest: &'a [u8],
    plain: Vec<u8>,
}

impl Reader<'_> {
    /// None at the end, which also proves that the object is whole.
    pub fn frame(&mut self) -> Result<Option<&[u8]>, Flaw> {
        let (lengths, rest) = self.rest.split_first_chunk::<8>().ok_or(CUT_SHORT)?;
        let (mut body, rest) = rest.split_at_checked(u32_at(lengths, 0) as usize).ok_or(CUT_SHORT)?;
        let (stored_checksum, rest) = rest.split_first_chunk::<CHECKSUM_BYTES>().ok_or(CUT_SHORT)?;
        let plain_bytes = u32_at(lengths, 4) as usize;
        let (nonce, context) = self.place.advance(plain_bytes as u32);
        if checksum(&[&context, body]) != *stored_checksum || plain_bytes > MOST_FRAME_BYTES {
            return Err(Flaw::Damaged("it fails its checksum"));
        }
        let mut opened;
        if let Some(cipher) = self.place.cipher {
            opened = body.to_vec();
            let outcome = cipher.decrypt_in_place(&nonce, &context, &mut opened);
            outcome.map_err(|_| Flaw::Damaged("it was altered by someone without the key"))?;
            body = &opened;
        }
        self.rest = rest;
        if plain_bytes == 0 {
            return if rest.is_empty() { Ok(None) } else { Err(Flaw::Damaged("it goes on past its end")) };
        }
        self.plain.clear();
        self.plain.reserve(plain_bytes);
        match self.decompressor.decompress_to_buffer(body, &mut self.plain) {
            Ok(bytes) if bytes == plain_bytes => Ok(Some(&self.plain)),
            _ => Err(Flaw::Damaged("it does not decompress")),
        }
    }

    /// All remaining frames, joined.
    pub fn rest(mut self) -> Result<Vec<u8>, Flaw> {
        let mut all = Vec::new();
        while let Some(frame) = self.frame()? {
            all.extend_from_slice(frame);
            if all.len() > 4 * MOST_FRAME_BYTES {
                return Err(Flaw::Damaged("it is larger than any document"));
            }
        }
        Ok(all)
    }
}

fn checksum(pieces: &[&[u8]]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = blake3::Hasher::new();
    for piece in pieces {
        hasher.update(piece);
    }
    *hasher.finalize().as_bytes().first_chunk().expect("a hash is longer than a checksum")
}

fn u32_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(*bytes[offset..].first_chunk().expect("the caller checked the length"))
}

#[cfg(test)]
mod tests {
    use keel_storage::io::SimIo;

    use super::*;

    fn codecs() -> [Codec; 2] {
        [Codec::new("one", None), Codec::new("one", Some([7; 32]))]
    }

    fn written(codec: &Codec) -> Vec<u8> {
        let mut writer = codec.writer(&*SimIo::new(1), "name");
        writer.frame(b"plain as day");
        writer.frame(&[5; 300]);
        writer.finish()
    }

    fn read(codec: &Codec, name: &str, bytes: &[u8]) -> Result<Vec<u8>, Flaw> {
        codec.reader(name, bytes)?.rest()
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_damage() {
        for codec in codecs() {
            let bytes = written(&codec);
            assert_eq!(
                read(&codec, "name", &bytes).unwrap(),
                [b"plain as day".as_slice(), &[5; 300]].concat()
            );
            for bit in 0..bytes.len() * 8 {
                let mut flipped = bytes.clone();
                flipped[bit / 8] ^= 1 << (bit % 8);
                assert!(matches!(read(&codec, "name", &flipped), Err(Flaw::Damaged(_))), "bit {bit}");
                assert!(matches!(read(&codec, "name", &bytes[..bit / 8]), Err(Flaw::Damaged(_))));
            }
            assert!(read(&codec, "name", &[bytes, vec![0]].concat()).is_err());
        }
    }

    #[test]
    fn an_object_passes_only_under_its_own_name_repository_and_key() {
        let [plain, sealed] = codecs();
        assert!(read(&plain, "other", &written(&plain)).is_err());
        assert!(read(&Codec::new("two", None), "name", &written(&plain)).is_err());
        assert!(read(&Codec::new("one", Some([8; 32])), "name", &written(&sealed)).is_err());
        assert!(read(&sealed, "name", &written(&plain)).is_err());
        let shows_text = |codec| written(codec).windows(12).any(|window| window == b"plain as day");
        assert!(shows_text(&plain) && !shows_text(&sealed));
    }

    #[test]
    fn a_newer_format_is_named() {
        let codec = Codec::default();
        let mut bytes = written(&codec);
        bytes[8] = 9;
        let resealed = checksum(&[&bytes[..28]]);
        bytes[28..HEADER_BYTES].copy_from_slice(&resealed);
        assert_eq!(read(&codec, "name", &bytes), Err(Flaw::Newer(9)));
    }
}
