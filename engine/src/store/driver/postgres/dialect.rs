//! Sends a statement to PostgreSQL and reads its rows.

use chrono::{DateTime, Utc};
use sqlx::error::BoxDynError;
use sqlx::postgres::types::PgInterval;
use sqlx::postgres::{PgArguments, PgRow, PgValueRef};
use sqlx::{Arguments, AssertSqlSafe, Decode, PgConnection, Postgres, Row as _, ValueRef};

use crate::error::StoreError;
use crate::store::driver::options::Identity;
use crate::store::driver::rows;
use crate::store::driver::sql::{Column, Kind, Param, Row, Statement, Value};

pub(super) async fn fetch(
    connection: &mut PgConnection,
    identity: &Identity,
    statement: &Statement<'_>,
    keep_plan: bool,
) -> sqlx::Result<Vec<Row>> {
    let query = sqlx::query_with(
        AssertSqlSafe(text(identity, statement)),
        arguments(statement).map_err(sqlx::Error::Encode)?,
    );
    rows::convert_rows(query.persistent(keep_plan).fetch_all(connection).await?, read)
}

/// Each given column is one array parameter, so the text is the same for a batch of any size.
pub(super) fn text(identity: &Identity, statement: &Statement<'_>) -> String {
    let mut number = statement.params.len();
    let columns = statement.given.iter().map(|column| {
        if is_all_null(column) {
            return format!("NULL::{} AS {}", type_name(column.kind), column.name);
        }
        number += 1;
        format!("unnest(${number}) AS {}", column.name)
    });
    let given = format!("(SELECT {})", columns.collect::<Vec<_>>().join(", "));
    identity
        .schema
        .qualify(statement.text(&given, &identity.token).replace("now()", "statement_timestamp()"))
}

/// A column of only NULLs is not sent, which saves most columns of most batches. Every `{given}` table has some other
/// column, which gives it its rows.
fn is_all_null(column: &Column<'_>) -> bool {
    !column.values.is_empty() && column.values.iter().all(|value| matches!(value, Value::Null))
}

fn type_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Bool => "boolean",
        Kind::Int => "bigint",
        Kind::Text => "text",
        Kind::Uuid => "uuid",
        Kind::Time => "timestamptz",
        Kind::Interval => "interval",
    }
}

/// Evaluates `$bind` with `$convert` as the function from a value to the Rust type for `$kind`.
macro_rules! by_kind {
    ($kind:expr, |$convert:ident| $bind:expr) => {
        by_kind!(@arms $kind, $convert, $bind, Bool => boolean, Int => Value::int, Text => Value::text,
            Uuid => Value::uuid, Time => time, Interval => interval)
    };
    (@arms $kind:expr, $convert:ident, $bind:expr, $($variant:ident => $function:expr),*) => {
        match $kind {
            $(Kind::$variant => {
                let $convert = $function;
                $bind
            })*
        }
    };
}

fn arguments(statement: &Statement<'_>) -> Result<PgArguments, BoxDynError> {
    let mut arguments = PgArguments::default();
    for param in &statement.params {
        match param {
            Param::One(kind, value) => by_kind!(kind, |convert| arguments.add(convert(value)))?,
            Param::Many(kind, values) => add_array(&mut arguments, *kind, values)?,
        }
    }
    for column in statement.given.iter().filter(|column| !is_all_null(column)) {
        add_array(&mut arguments, column.kind, &column.values)?;
    }
    Ok(arguments)
}

fn add_array(
    arguments: &mut PgArguments,
    kind: Kind,
    values: &[Value<'_>],
) -> Result<(), BoxDynError> {
    by_kind!(kind, |convert| arguments.add(values.iter().map(convert).collect::<Vec<_>>()))
}

fn boolean(value: &Value<'_>) -> Option<bool> {
    Some(value.int()? != 0)
}

fn time(value: &Value<'_>) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_micros(value.int()?)
}

fn interval(value: &Value<'_>) -> Option<PgInterval> {
    Some(PgInterval { months: 0, days: 0, microseconds: value.int()? })
}

fn read(row: &PgRow, index: usize) -> sqlx::Result<Value<'static>> {
    const MICROS_PER_DAY: i64 = 86_400_000_000;

    let raw = row.try_get_raw(index)?;
    if raw.is_null() {
        return Ok(Value::Null);
    }
    // The fixed ids of the built-in types, from the catalogue `pg_type`.
    let type_id = raw.type_info().oid().map(|oid| oid.0);
    Ok(match type_id {
        Some(16) => Value::Int(decode::<bool>(raw)?.into()),
        Some(20 | 21 | 23) => Value::Int(decode(raw)?),
        Some(1184) => Value::Int(decode::<DateTime<Utc>>(raw)?.timestamp_micros()),
        Some(1186) => {
            let span: PgInterval = decode(raw)?;
            Value::Int(
                i64::from(span.days)
                    .saturating_mul(MICROS_PER_DAY)
                    .saturating_add(span.microseconds),
            )
        }
        Some(2950) => Value::Uuid(decode(raw)?),
        Some(25) => Value::Text(decode::<String>(raw)?.into()),
        _ => Value::Text(row.try_get::<String, _>(index)?.into()),
    })
}

fn decode<'r, T: Decode<'r, Postgres>>(raw: PgValueRef<'r>) -> sqlx::Result<T> {
    T::decode(raw).map_err(sqlx::Error::Decode)
}

/// Classes 22, 23 and 54 are bad data, broken constraints and exceeded limits; P0 is a trigger's refusal.
pub(super) fn store_error(error: sqlx::Error) -> StoreError {
    const LOCK_NOT_AVAILABLE: &str = "55P03";

    if let sqlx::Error::Database(refusal) = &error
        && refusal.code().as_deref() == Some(LOCK_NOT_AVAILABLE)
    {
        return StoreError::locked(refusal.message());
    }
    rows::store_error(error, |code| {
        ["22", "23", "54", "P0"].iter().any(|class| code.starts_with(class))
    })
}
