//! Turns inputs and outputs into JSON and back. That calls user code, so a panic is caught and returned as an error.

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::gateway::AnyValue;
use crate::model::text::{bounded, panic_message};

/// Bounds an error's text, because a decoding error quotes the value that did not fit.
const REASON_LIMIT: usize = 1024;

/// Why a value could not be turned into JSON, or read from it.
#[derive(Debug, thiserror::Error)]
pub enum CodecError {
    /// The JSON is longer than this many bytes.
    #[error("it is over the limit of {0} bytes")]
    TooLarge(usize),
    /// The value and the type do not fit each other.
    #[error("at `{path}`: {reason}")]
    Invalid {
        /// Leads to the field, as in `items[2].sku`. It is `.` for the value as a whole.
        path: String,
        /// What serde said, cut at 1 KiB.
        reason: String,
    },
    /// The user's serde code panicked, with this message.
    #[error("{0}")]
    Panic(String),
}

impl CodecError {
    pub(crate) fn invalid(path: impl std::fmt::Display, reason: impl std::fmt::Display) -> Self {
        Self::Invalid { path: bounded(path, REASON_LIMIT), reason: bounded(reason, REASON_LIMIT) }
    }
}

/// The JSON functions of one type.
#[derive(Clone, Copy)]
pub struct Codec {
    encode: fn(&dyn Any, usize) -> Result<String, CodecError>,
    decode: fn(&str) -> Result<AnyValue, CodecError>,
}

impl Codec {
    /// The codec of `T`. Its `encode` refuses a value of any other type.
    pub fn of<T: Serialize + DeserializeOwned + Send + 'static>() -> Self {
        Self {
            encode: |value, limit| {
                encode(
                    value
                        .downcast_ref::<T>()
                        .ok_or_else(|| CodecError::invalid(".", "another type"))?,
                    limit,
                )
            },
            decode: |json| Ok(Box::new(decode::<T>(json)?)),
        }
    }

    /// Stops at `limit` bytes, so that a huge value is refused in bounded memory.
    pub fn encode(&self, value: &AnyValue, limit: usize) -> Result<String, CodecError> {
        (self.encode)(&**value, limit)
    }

    /// The result holds a value of the type that the codec was made for.
    pub fn decode(&self, json: &str) -> Result<AnyValue, CodecError> {
        (self.decode)(json)
    }
}

/// Stops at `limit` bytes, so that a huge value is refused in bounded memory.
pub(crate) fn encode<T: Serialize>(value: &T, limit: usize) -> Result<String, CodecError> {
    contain(|| {
        let mut out = Limited { bytes: Vec::with_capacity(64), limit };
        match serde_path_to_error::serialize(value, &mut serde_json::Serializer::new(&mut out)) {
            Ok(()) => String::from_utf8(out.bytes).map_err(|error| CodecError::invalid(".", error)),
            Err(error) if error.inner().is_io() => Err(CodecError::TooLarge(limit)),
            Err(error) => Err(CodecError::invalid(error.path(), error.inner())),
        }
    })
}

pub(crate) fn decode<T: DeserializeOwned>(json: &str) -> Result<T, CodecError> {
    // Tracking the path allocates for every key, so it waits until there is an error to explain.
    contain(|| serde_json::from_str(json).map_err(|error| explain::<T>(json, &error)))
}

fn explain<T: DeserializeOwned>(json: &str, error: &serde_json::Error) -> CodecError {
    let traced =
        serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_str(json));
    let mut path = traced.err().map_or_else(|| ".".to_owned(), |error| error.path().to_string());
    // Drop the line and column: they refer to JSON that we wrote, which the caller never saw.
    let reason = error.to_string();
    let reason = reason.rsplit_once(" at line ").map_or(reason.as_str(), |(reason, _)| reason);
    if let Some(field) =
        reason.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`'))
    {
        path = if path == "." { field.to_owned() } else { format!("{path}.{field}") };
    }
    CodecError::invalid(path, reason)
}

pub(crate) fn contain<T>(
    user_code: impl FnOnce() -> Result<T, CodecError>,
) -> Result<T, CodecError> {
    catch_unwind(AssertUnwindSafe(user_code)).unwrap_or_else(|panic| {
        Err(CodecError::Panic(bounded(panic_message(&*panic), REASON_LIMIT)))
    })
}

struct Limited {
    bytes: Vec<u8>,
    limit: usize,
}

impl io::Write for Limited {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.len() > self.limit - self.bytes.len() {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
