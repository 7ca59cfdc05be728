//! Every encoding keeps every value, keys keep the order, and no bytes make a decoder panic.

use std::hash::BuildHasher;

use fastrand::Rng;

use super::*;

fn types() -> impl Iterator<Item = Type> {
    let arrays = [Type::Array(&Type::Int4), Type::Array(&Type::Text), Type::Array(&Type::Numeric)];
    Type::SCALARS.iter().copied().filter(|&ty| ty.is_storable() && ty != Type::RegType).chain(arrays)
}

/// Of any size, so that every length of the variable-length encodings comes up.
fn integer(random: &mut Rng) -> i64 {
    random.i64(..) >> random.u32(..64)
}

fn string(random: &mut Rng, alphabet: &str) -> String {
    let alphabet: Vec<char> = alphabet.chars().collect();
    let length = if random.u8(..20) == 0 { 200 } else { random.usize(..5) };
    (0..length).map(|_| alphabet[random.usize(..alphabet.len())]).collect()
}

fn sample(random: &mut Rng, ty: Type) -> Value {
    let context = Context::default();
    let parse = |text: &str| Value::parse(text, ty, &context).unwrap();
    let floats =
        [0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::from_bits(random.u64(..)), random.f64()];
    match ty {
        Type::Bool => random.bool().into(),
        Type::Float4 => (random.choice(floats).unwrap() as f32).into(),
        Type::Float8 => random.choice(floats).unwrap().into(),
        Type::Numeric if random.u8(..10) == 0 => {
            parse(random.choice(["nan", "inf", "-inf", "0.00"]).unwrap())
        }
        Type::Numeric => {
            let sign = random.choice(["-", ""]).unwrap();
            parse(&format!("{sign}0{}.{}e{}", string(random, "019"), string(random, "005"), random.i8(-9..9)))
        }
        Type::Bytea => string(random, "\0\x01\x02a").into_bytes().into(),
        Type::Json => parse(&format!("[{}]", integer(random))),
        Type::Uuid => Value::Uuid(random.u128(..).to_be_bytes()),
        Type::Lsn => Value::Lsn(integer(random) as u64),
        Type::Interval => {
            Interval { months: random.i32(-30..30), days: integer(random) as i32, micros: integer(random) }
                .into()
        }
        Type::Int2Vector | Type::OidVector => {
            (0..random.u8(..3)).map(|_| sample(random, ty.element().unwrap())).collect::<Vec<_>>().into()
        }
        Type::Array(element) => {
            let element = |_| if random.u8(..5) == 0 { Value::Null } else { sample(random, *element) };
            (0..3).map(element).skip_while(|value| value.heap_bytes() > 0).collect::<Vec<_>>().into()
        }
        _ if ty.is_string() || ty == Type::Letter => parse(&string(random, "\x01\x02 a\"\\,{é事")),
        _ => loop {
            let count = integer(random);
            if let Some(value) =
                if ty.category() == 'D' { time::checked(count, ty) } else { narrow(count, ty).ok() }
            {
                break value;
            }
        },
    }
}

fn written(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes);
    bytes
}

#[test]
fn every_form_reads_back_exactly() {
    let (mut random, context) = (Rng::with_seed(1), Context::default());
    for ty in types() {
        for _ in 0..300 {
            let value = sample(&mut random, ty);
            let text = value.to_text(ty, &context);
            let spilled = written(|out| value.encode_spill(out));
            let field = written(|out| text_to_field(&text, ty.into(), &context, out).unwrap());
            for (form, read) in [
                ("text", Value::parse(&text, ty, &context)),
                ("binary", Value::read_binary(&written(|out| value.write_binary(ty, out)), ty)),
                ("field", Value::decode_field(&written(|out| value.encode_field(out)), ty)),
                ("copy", Value::decode_field(&field, ty)),
                ("spill", Value::decode_spill(&mut spilled.as_slice())),
            ] {
                let read = read.unwrap_or_else(|error| panic!("{form} of {ty} {text}: {error}"));
                assert_eq!((read.to_text(ty, &context), &read), (text.clone(), &value), "{form} of {ty}");
            }
        }
    }
}

#[test]
fn keys_sort_as_their_values_do_and_read_back() {
    let mut random = Rng::with_seed(2);
    for ty in types() {
        for _ in 0..500 {
            let (a, b, descending) = (sample(&mut random, ty), sample(&mut random, ty), random.bool());
            let key =
                |value: &Value, nulls_first| written(|out| value.encode_key(descending, nulls_first, out));
            let (key_a, key_b) = (key(&a, false), key(&b, false));
            assert_eq!(key_a.cmp(&key_b), if descending { b.cmp(&a) } else { a.cmp(&b) }, "{a:?} {b:?}");
            assert_eq!(key_a.starts_with(&key_b), a == b, "{a:?} {b:?}");
            assert!(key(&Value::Null, true) < key_a && key_a < key(&Value::Null, false));
            let longer = [key_a, vec![7]].concat();
            let mut rest = longer.as_slice();
            let read = Value::decode_key(&mut rest, ty, descending).unwrap();
            assert_eq!((&read, rest), (&a, &[7][..]));
            assert_eq!(
                rustc_hash::FxBuildHasher.hash_one(&read),
                rustc_hash::FxBuildHasher.hash_one(&a),
                "{a:?}"
            );
        }
    }
}

#[test]
fn mangled_input_is_an_error_or_a_value_that_can_be_written() {
    let (mut random, context) = (Rng::with_seed(3), Context::default());
    for ty in types() {
        for _ in 0..300 {
            let value = sample(&mut random, ty);
            let mut mangle = |mut bytes: Vec<u8>| {
                let place = random.usize(..=bytes.len());
                let end = (place + random.usize(..3)).min(bytes.len());
                let noise = [random.u8(..), random.choice(*b"0129-+:.eT ").unwrap()];
                bytes.splice(place..end, noise[random.usize(..3)..].iter().copied());
                bytes
            };
            let text = mangle(written(|out| value.write_text(ty, &context, out)));
            for read in [
                Value::parse(&String::from_utf8_lossy(&text), ty, &context),
                Value::read_binary(&mangle(written(|out| value.write_binary(ty, out))), ty),
                Value::decode_field(&mangle(written(|out| value.encode_field(out))), ty),
                Value::decode_key(
                    &mut &mangle(written(|out| value.encode_key(false, false, out)))[..],
                    ty,
                    false,
                ),
                Value::decode_spill(&mut &mangle(written(|out| value.encode_spill(out)))[..]),
            ] {
                match read {
                    Ok(value) => assert!(!value.to_literal(ty).is_empty()),
                    Err(error) => assert_eq!(error.code.len(), 5),
                }
            }
        }
    }
}

#[test]
fn the_stored_forms_do_not_change() {
    let context = Context::default();
    for (ty, text, field, key) in [
        ("integer", "0", "", "80"),
        ("bigint", "-129", "7fff", "7e7f"),
        ("integer", "128", "8000", "8180"),
        ("numeric", "-12.30", "0532fb", "027efdf2e0ff"),
        ("char(5)", "ab", "036162", "01616200"),
        ("date", "2000-01-02", "01", "8101"),
        ("text[]", "{a,NULL}", "0201610000", "01016100ff00"),
    ] {
        let ty = ColumnType::parse(ty).unwrap();
        let value = ty.fit(Value::parse(text, ty.ty, &context).unwrap(), false).unwrap();
        assert_eq!(written(|out| value.encode_field(out)), decode_hex(field).unwrap(), "{text}");
        assert_eq!(written(|out| value.encode_key(false, false, out)), decode_hex(key).unwrap(), "{text}");
    }
}

#[test]
fn quoted_names_read_back() {
    for name in ["plain", "order", "Mixed", "a.b", "say \"so\"", "1st", "é"] {
        assert_eq!(
            split_qualified_name(&format!("Public . {}", quote_identifier(name))).unwrap(),
            ["public", name]
        );
    }
    assert_eq!((quote_identifier("plain"), quote_identifier("order")), ("plain".into(), "\"order\"".into()));
    assert_eq!(split_qualified_name("a..b").unwrap_err().code, "42602");
}
