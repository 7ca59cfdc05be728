//! Reading a call's arguments as the types that its signature promises.

use crate::error::{Error, Result};
use crate::value::{Interval, Numeric, Value};

macro_rules! accessors {
    ($($name:ident -> $result:ty { $($pattern:pat => $value:expr),+ })*) => {
        /// A mismatch is a fault in the binder. It fails the statement, not the server.
        pub(super) trait Arguments {
            $(fn $name(&self, position: usize) -> Result<$result>;)*

            fn int_or(&self, position: usize, default: i64) -> Result<i64>;
            fn text_or<'a>(&'a self, position: usize, default: &'a str) -> Result<&'a str>;
        }

        impl Arguments for [Value] {
            $(#[inline]
            fn $name(&self, position: usize) -> Result<$result> {
                match self.get(position) {
                    $(Some($pattern) => Ok($value),)+
                    _ => Err(Error::new("XX000", concat!("an argument is not of the kind ", stringify!($name)))),
                }
            })*

            fn int_or(&self, position: usize, default: i64) -> Result<i64> {
                if position < self.len() { self.int(position) } else { Ok(default) }
            }

            fn text_or<'a>(&'a self, position: usize, default: &'a str) -> Result<&'a str> {
                if position < self.len() { self.text(position) } else { Ok(default) }
            }
        }
    };
}

accessors! {
    int -> i64 { Value::Int(value) => *value }
    float -> f64 { Value::Float(value) => *value, Value::Real(value) => f64::from(*value) }
    numeric -> &Numeric { Value::Numeric(value) => value }
    text -> &str { Value::Text(text) => text, Value::Char(text) | Value::Json(text) => text }
    bytes -> &[u8] { Value::Bytes(bytes) => bytes }
    date -> i32 { Value::Date(days) => *days }
    micros -> i64 { Value::Time(micros) | Value::Timestamp(micros) | Value::TimestampTz(micros) => *micros }
    interval -> Interval { Value::Interval(interval) => *interval }
    lsn -> u64 { Value::Lsn(lsn) => *lsn }
    array -> &[Value] { Value::Array(elements) => elements }
}
