//! Respells a statement for SQLite, sends it and reads its rows.

use chrono::Utc;
use serde::{Serialize, Serializer};
use sqlx::error::BoxDynError;
use sqlx::sqlite::{SqliteArguments, SqliteRow};
use sqlx::{Arguments, AssertSqlSafe, Row as _, SqliteConnection, TypeInfo, ValueRef};

use crate::error::StoreError;
use crate::store::driver::options::Identity;
use crate::store::driver::rows;
use crate::store::driver::sql::{Column, Param, Row, Statement, Value};

/// The write lock is on the whole database, so there are no rows to lock or skip.
const RESPELLINGS: [(&str, &str); 9] = [
    ("ctid", "rowid"),
    (" FOR UPDATE SKIP LOCKED", ""),
    (" FOR UPDATE", ""),
    ("= ANY(ARRAY(", "IN (SELECT * FROM ("),
    ("strpos(", "instr("),
    ("to_json(", "json_quote("),
    ("pg_advisory_xact_lock(", "("),
    ("pg_try_advisory_xact_lock(", "(1 OR "),
    ("pg_postmaster_start_time()", "0"),
];

pub(super) async fn fetch(
    connection: &mut SqliteConnection,
    identity: &Identity,
    statement: &Statement<'_>,
) -> sqlx::Result<Vec<Row>> {
    let query = sqlx::query_with(
        AssertSqlSafe(text(identity, statement)),
        arguments(statement).map_err(sqlx::Error::Encode)?,
    );
    rows::convert_rows(query.fetch_all(connection).await?, read)
}

/// Two parameters follow the statement's own: the time, and the given rows as JSON.
fn text(identity: &Identity, statement: &Statement<'_>) -> String {
    let (now, rows) = (statement.params.len() + 1, statement.params.len() + 2);
    let columns = statement
        .given
        .iter()
        .enumerate()
        .map(|(index, column)| format!("value ->> {index} AS {}", column.name));
    let given =
        format!("(SELECT {} FROM jsonb_each(${rows}))", columns.collect::<Vec<_>>().join(", "));
    let mut text = RESPELLINGS
        .iter()
        .fold(statement.text(&given, &identity.token), |text, (from, to)| text.replace(from, to));
    for (number, _) in
        (1..).zip(&statement.params).filter(|(_, param)| matches!(param, Param::Many(..)))
    {
        text = text.replace(
            &format!("= ANY(${number})"),
            &format!("IN (SELECT value FROM json_each(${number}))"),
        );
    }
    // The schema goes in last, so that no respelling can change its name.
    text.replace("now()", &format!("${now}")).replace("trax.", &format!("{}_", identity.schema))
}

fn arguments(statement: &Statement<'_>) -> Result<SqliteArguments, BoxDynError> {
    let mut arguments = SqliteArguments::default();
    for param in &statement.params {
        match param {
            Param::One(_, Value::Null) => arguments.add(None::<i64>),
            Param::One(_, Value::Int(int)) => arguments.add(int),
            Param::One(_, Value::Text(text)) => arguments.add(text.to_string()),
            Param::One(_, Value::Uuid(uuid)) => arguments.add(uuid.to_string()),
            Param::Many(_, values) => arguments.add(serde_json::to_string(values)?),
        }?;
    }
    // An embedded database has no clock but the process's, and its own functions stop at milliseconds.
    arguments.add(Utc::now().timestamp_micros())?;
    arguments.add(serde_json::to_string(&ByRow(&statement.given))?)?;
    Ok(arguments)
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Int(int) => int.serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::Uuid(uuid) => uuid.serialize(serializer),
        }
    }
}

/// Columns, written as an array of rows.
struct ByRow<'a>(&'a [Column<'a>]);

impl Serialize for ByRow<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let row = |index| self.0.iter().map(|column| column.values.get(index)).collect::<Vec<_>>();
        serializer.collect_seq((0..self.0.first().map_or(0, |column| column.values.len())).map(row))
    }
}

fn read(row: &SqliteRow, index: usize) -> sqlx::Result<Value<'static>> {
    let raw = row.try_get_raw(index)?;
    Ok(if raw.is_null() {
        Value::Null
    } else if raw.type_info().name() == "INTEGER" {
        Value::Int(row.try_get_unchecked(index)?)
    } else {
        // SQLite does not check encodings, and one bad row must not fail its whole batch.
        Value::Text(String::from_utf8_lossy(row.try_get_unchecked(index)?).into_owned().into())
    })
}

fn primary_code(extended: &str) -> Option<i32> {
    Some(extended.parse::<i32>().ok()? & 0xff)
}

pub(super) fn store_error(error: sqlx::Error) -> StoreError {
    const TOO_BIG: i32 = 18;
    const CONSTRAINT: i32 = 19;
    const MISMATCH: i32 = 20;
    rows::store_error(error, |code| {
        matches!(primary_code(code), Some(TOO_BIG | CONSTRAINT | MISMATCH))
    })
}

/// Whether another connection holds the lock that was needed.
pub(super) fn is_busy(error: &sqlx::Error) -> bool {
    const BUSY: i32 = 5;
    error.as_database_error().and_then(|error| primary_code(&error.code()?)) == Some(BUSY)
}
