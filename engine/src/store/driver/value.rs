//! Values as they pass to and from either database.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::de::value::StrDeserializer;
use serde::de::{DeserializeOwned, IntoDeserializer};
use tracing::Level;
use uuid::Uuid;

use crate::error::StoreError;
use crate::model::ids::{BatchId, DeadLetterId, ExecutionId, GroupId, JobId, ManifestId, NodeId};

/// The SQL type of a parameter.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// `boolean` in PostgreSQL, and 0 or 1 in SQLite.
    Bool,
    /// A 64-bit integer, whatever the width of the Rust type.
    Int,
    /// Text, which includes JSON.
    Text,
    /// `uuid` in PostgreSQL, and text in SQLite.
    Uuid,
    /// `timestamptz` in PostgreSQL, and microseconds since 1970 in SQLite.
    Time,
    /// `interval` in PostgreSQL, and microseconds in SQLite.
    Interval,
}

/// A parameter or a column's value. Booleans are 0 or 1, and times and intervals are microseconds, as in SQLite.
#[derive(Clone, Debug, Default)]
pub enum Value<'a> {
    /// SQL's NULL. It is also what [`Row::take`] leaves behind.
    #[default]
    Null,
    /// An integer, a boolean, a time or an interval.
    Int(i64),
    /// Borrowed where possible in a parameter, and owned in a result.
    Text(Cow<'a, str>),
    /// In a result, only PostgreSQL gives this. SQLite gives a UUID as text.
    Uuid(Uuid),
}

impl Value<'_> {
    pub(crate) fn int(&self) -> Option<i64> {
        if let Self::Int(int) = self { Some(*int) } else { None }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub(crate) fn uuid(&self) -> Option<Uuid> {
        if let Self::Uuid(uuid) = self { Some(*uuid) } else { self.text()?.parse().ok() }
    }
}

/// A Rust type that can be bound to a statement.
pub trait ToValue<'a> {
    /// The SQL type, which PostgreSQL needs even for a NULL.
    const KIND: Kind;

    /// Never fails: a number or a time that is out of range is clamped.
    fn to_value(self) -> Value<'a>;
}

/// A Rust type that can be read from a row.
pub trait FromValue: Sized {
    /// `None` if the value is of another type or out of range, or is NULL and `Self` is no `Option`.
    fn from_value(value: Value<'static>) -> Option<Self>;
}

impl<'a, T: ToValue<'a>> ToValue<'a> for Option<T> {
    const KIND: Kind = T::KIND;

    fn to_value(self) -> Value<'a> {
        self.map_or(Value::Null, T::to_value)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value<'static>) -> Option<Self> {
        if let Value::Null = value { Some(None) } else { T::from_value(value).map(Some) }
    }
}

impl<'a> ToValue<'a> for &'a str {
    const KIND: Kind = Kind::Text;

    fn to_value(self) -> Value<'a> {
        Value::Text(self.into())
    }
}

macro_rules! convert {
    ($($type:ty: $kind:ident, $to:expr, $from:expr;)*) => {$(
        impl<'a> ToValue<'a> for $type {
            const KIND: Kind = Kind::$kind;

            fn to_value(self) -> Value<'a> {
                let convert: fn(Self) -> Value<'a> = $to;
                convert(self)
            }
        }

        impl FromValue for $type {
            fn from_value(value: Value<'static>) -> Option<Self> {
                let convert: fn(Value<'static>) -> Option<Self> = $from;
                convert(value)
            }
        }
    )*};
}

macro_rules! integers {
    ($($type:ty),*) => {
        convert! {$($type: Int, |int| saturate(int), |value| value.int()?.try_into().ok();)*}
    };
}

/// The years 1 to 9999, in microseconds. Times are clamped to this range, which both databases accept.
const TIMES: (i64, i64) = (-62_135_596_800_000_000, 253_402_300_799_999_999);

fn saturate(int: impl TryInto<i64>) -> Value<'static> {
    Value::Int(int.try_into().unwrap_or(i64::MAX))
}

integers!(
    u8,
    i16,
    i32,
    i64,
    u32,
    u64,
    usize,
    ExecutionId,
    NodeId,
    DeadLetterId,
    ManifestId,
    GroupId,
    BatchId
);

convert! {
    bool: Bool, |flag| saturate(flag), |value| Some(value.int()? != 0);
    String: Text, |text| Value::Text(text.into()), |value| match value {
        Value::Text(text) => Some(text.into_owned()),
        _ => None,
    };
    Level: Text, |level| level.as_str().to_value(), |value| value.text()?.parse().ok();
    JobId: Uuid, |id| Value::Uuid(id.into()), |value| value.uuid().map(JobId::from);
    DateTime<Utc>: Time, |time| Value::Int(time.timestamp_micros().clamp(TIMES.0, TIMES.1)),
        |value| DateTime::from_timestamp_micros(value.int()?);
    Duration: Interval, |span| saturate(span.as_micros()),
        |value| Some(Duration::from_micros(value.int()?.try_into().unwrap_or(0)));
}

/// One row of a result. Each column can be taken once.
#[derive(Debug)]
pub struct Row {
    pub(crate) names: Arc<[String]>,
    pub(crate) values: Vec<Value<'static>>,
}

impl Row {
    /// Moves a value out of the row. It fails if the column is missing or does not fit `T`.
    pub fn take<T: FromValue>(&mut self, column: &str) -> Result<T, StoreError> {
        let value = self
            .names
            .iter()
            .zip(&mut self.values)
            .find_map(|(name, value)| (name == column).then_some(value));
        value
            .and_then(|value| T::from_value(std::mem::take(value)))
            .ok_or_else(|| unreadable(column))
    }

    /// Takes a column of JSON. JSON that does not decode reads as `None`, so that one bad row does not fail a list.
    pub(crate) fn take_json<T: DeserializeOwned>(
        &mut self,
        column: &str,
    ) -> Result<Option<T>, StoreError> {
        Ok(self.take::<Option<String>>(column)?.and_then(|json| serde_json::from_str(&json).ok()))
    }

    /// A column that names a variant as serde does.
    pub(crate) fn take_variant<T: DeserializeOwned>(
        &mut self,
        column: &str,
    ) -> Result<T, StoreError> {
        variant(&self.take::<String>(column)?).ok_or_else(|| unreadable(column))
    }
}

pub(crate) fn variant<T: DeserializeOwned>(name: &str) -> Option<T> {
    let name: StrDeserializer<'_, serde::de::value::Error> = name.into_deserializer();
    T::deserialize(name).ok()
}

fn unreadable(column: &str) -> StoreError {
    StoreError::unavailable(format_args!("column {column} is missing or holds an unexpected value"))
}
