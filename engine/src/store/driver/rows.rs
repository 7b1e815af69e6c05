//! Turns what either sqlx driver returns into our rows and errors.

use std::sync::Arc;

use sqlx::Column;

use super::sql::{Row, Value};
use crate::error::StoreError;

pub(super) fn convert_rows<R: sqlx::Row>(
    rows: Vec<R>,
    read: impl Fn(&R, usize) -> sqlx::Result<Value<'static>>,
) -> sqlx::Result<Vec<Row>> {
    let Some(first) = rows.first() else { return Ok(Vec::new()) };
    let names: Arc<[String]> =
        first.columns().iter().map(|column| column.name().to_owned()).collect();
    let convert = |row: R| {
        let mut values = Vec::with_capacity(names.len());
        for index in 0..names.len() {
            values.push(read(&row, index)?);
        }
        Ok(Row { names: Arc::clone(&names), values })
    };
    rows.into_iter().map(convert).collect()
}

/// `is_rejection` says whether one of the database's error codes is about the data.
pub(super) fn store_error(error: sqlx::Error, is_rejection: impl Fn(&str) -> bool) -> StoreError {
    match &error {
        sqlx::Error::Database(refusal)
            if refusal.code().is_some_and(|code| is_rejection(&code)) =>
        {
            StoreError::rejected(refusal.message())
        }
        sqlx::Error::Database(refusal) => StoreError::unavailable(refusal.message()),
        sqlx::Error::Encode(_) => StoreError::rejected(error),
        _ => StoreError::unavailable(error),
    }
}
