//! Reads a `oneOf` or an `anyOf` as the variant that keeps the most of the value.

use serde::Serialize;
use serde::de::{DeserializeOwned, Error as _};
use serde_json::{Error, Value};

pub(crate) struct Choice<'a, T> {
    value: &'a Value,
    /// The best variant so far, and how many of the value's parts it drops.
    best: Option<(T, usize)>,
    /// Why the variants that were tried cannot be read.
    errors: Vec<Error>,
}

impl<'a, T> Choice<'a, T> {
    pub(crate) fn of(value: &'a Value) -> Self {
        Self {
            value,
            best: None,
            errors: Vec::new(),
        }
    }

    /// Tries a variant, unless one of these properties has a value that is not listed.
    pub(crate) fn or<V>(mut self, variant: fn(V) -> T, tags: &[(&str, &[Value])]) -> Self
    where
        V: Serialize + DeserializeOwned,
    {
        let fits = |(key, allowed): &(&str, &[Value])| {
            let tag = &self.value[key];
            tag.is_null() || allowed.contains(tag)
        };
        if matches!(self.best, Some((_, 0))) || !tags.iter().all(fits) {
            return self;
        }
        match V::deserialize(self.value).and_then(|read| Ok((serde_json::to_value(&read)?, read))) {
            Ok((kept, read)) => {
                let lost = dropped(self.value, &kept);
                if self.best.as_ref().is_none_or(|(_, least)| lost < *least) {
                    self.best = Some((variant(read), lost));
                }
            }
            Err(error) => self.errors.push(error),
        }
        self
    }

    /// If only one variant was tried, its own error says more than `refusal`.
    pub(crate) fn or_refuse(mut self, refusal: &str) -> Result<T, Error> {
        match self.best {
            Some((variant, _)) => Ok(variant),
            None if self.errors.len() == 1 => Err(self.errors.remove(0)),
            None => Err(Error::custom(refusal)),
        }
    }
}

/// How many parts of `given` are missing from `kept`, or rounded.
fn dropped(given: &Value, kept: &Value) -> usize {
    let inside = match given {
        Value::Null => return 0,
        Value::Object(all) => all.iter().map(|(key, one)| dropped(one, &kept[key])).sum(),
        Value::Array(all) => all
            .iter()
            .zip(0..)
            .map(|(one, at)| dropped(one, &kept[at]))
            .sum(),
        Value::Number(number) if !number.is_f64() && kept.is_f64() => {
            let is_exact = number.as_i64().is_some_and(|n| n.unsigned_abs() <= 1 << 53);
            usize::from(!is_exact)
        }
        _ => 0,
    };
    inside + usize::from(kept.is_null())
}
