//! Statements that both databases run.
//!
//! They are written for PostgreSQL, and the SQLite store respells a short list of phrases. Only
//! the text is ever rewritten or assembled. It comes from this crate, and all data goes as parameters.
//!
//! Four phrases are ours:
//! - `now()` is the time of the statement, not of its transaction.
//! - `{given}` is a table of the rows passed to [`Statement::given`].
//! - `{filter}` is the conjunction of the conditions passed to [`Statement::filter`].
//! - `{token}` is a random number that stands for this process.

use std::borrow::Cow;
use std::time::Duration;

pub use super::value::{FromValue, Kind, Row, ToValue, Value};
use crate::model::text::bounded;

/// What is bound to one `$n`. It carries its SQL type, which a NULL or an empty list would not show.
#[derive(Clone, Debug)]
pub enum Param<'a> {
    /// A single value.
    One(Kind, Value<'a>),
    /// A list, for `= ANY($n)`.
    Many(Kind, Vec<Value<'a>>),
}

/// One column of the table `{given}`, with a value for each row.
#[derive(Clone, Debug)]
pub struct Column<'a> {
    pub(crate) name: &'static str,
    #[cfg_attr(
        not(feature = "postgres"),
        allow(dead_code, reason = "SQLite has no column types to declare")
    )]
    pub(crate) kind: Kind,
    pub(crate) values: Vec<Value<'a>>,
}

/// SQL text with its parameters, in a form that either database can run. Make one with [`sql`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Statement<'a> {
    text: Cow<'static, str>,
    conditions: Vec<String>,
    pub(crate) params: Vec<Param<'a>>,
    pub(crate) given: Vec<Column<'a>>,
}

/// Starts a statement. `text` must hold no data from outside: bind that instead.
pub fn sql<'a>(text: impl Into<Cow<'static, str>>) -> Statement<'a> {
    Statement { text: text.into(), conditions: Vec::new(), params: Vec::new(), given: Vec::new() }
}

impl<'a> Statement<'a> {
    /// Binds the next of `$1`, `$2` and so on.
    pub fn bind<T: ToValue<'a>>(mut self, value: T) -> Self {
        self.params.push(Param::One(T::KIND, value.to_value()));
        self
    }

    /// Binds a list, for `= ANY($n)`.
    pub fn bind_all<T: ToValue<'a>>(mut self, values: impl IntoIterator<Item = T>) -> Self {
        self.params.push(Param::Many(T::KIND, values.into_iter().map(T::to_value).collect()));
        self
    }

    /// Adds a condition with `?` for the value, if there is one. Call it after the `bind`s.
    pub fn filter<T: ToValue<'a>>(mut self, condition: &'static str, value: Option<T>) -> Self {
        let Some(value) = value else { return self };
        self.conditions.push(condition.replace('?', &format!("${}", self.params.len() + 1)));
        self.bind(value)
    }

    /// The same for a list, with `= ANY(?)`.
    pub fn filter_all<T: ToValue<'a>>(
        mut self,
        condition: &'static str,
        values: Option<impl IntoIterator<Item = T>>,
    ) -> Self {
        let Some(values) = values else { return self };
        self.conditions.push(condition.replace('?', &format!("${}", self.params.len() + 1)));
        self.bind_all(values)
    }

    /// Adds a condition that has no value.
    pub fn only(mut self, condition: &'static str) -> Self {
        self.conditions.push(condition.to_owned());
        self
    }

    /// Sets the rows that `{given}` stands for.
    pub fn given<T>(mut self, rows: Rows<'a, T>) -> Self {
        self.given = rows.columns;
        self
    }

    /// The same statement with `now()` moved ahead by `span`. The test kit moves time with it.
    pub fn later_by(mut self, span: Duration) -> Self {
        let later = format!("(now() + ${})", self.params.len() + 1);
        let mut is_timed = self.text.contains("now()");
        self.text = self.text.replace("now()", &later).into();
        for condition in &mut self.conditions {
            is_timed |= condition.contains("now()");
            *condition = condition.replace("now()", &later);
        }
        if is_timed { self.bind(span) } else { self }
    }

    /// Whether its SQL holds this phrase.
    pub fn mentions(&self, phrase: &str) -> bool {
        self.text.contains(phrase)
    }

    /// The same statement with text around it.
    pub(crate) fn within(mut self, before: &str, after: &str) -> Self {
        self.text = format!("{before}{}{after}", self.text).into();
        self
    }

    #[cfg(feature = "postgres")]
    pub(crate) fn is_insert(&self) -> bool {
        self.text.trim_start().starts_with("INSERT INTO trax.work_queue")
    }

    pub(crate) fn is_read(&self) -> bool {
        self.text.trim_start().starts_with("SELECT")
    }

    /// The full text, with `given` as the database's own spelling of `{given}`.
    pub(crate) fn text(&self, given: &str, token: &str) -> String {
        let filter = if self.conditions.is_empty() {
            "true".to_owned()
        } else {
            self.conditions.join(" AND ")
        };
        self.text.replace("{filter}", &filter).replace("{given}", given).replace("{token}", token)
    }
}

/// A table made from a slice, so that one statement handles a whole batch.
#[must_use]
pub struct Rows<'a, T> {
    items: &'a [T],
    columns: Vec<Column<'a>>,
}

impl<'a, T> Rows<'a, T> {
    /// A table with a row for each item, and no columns yet.
    pub fn of(items: &'a [T]) -> Self {
        Self { items, columns: Vec::new() }
    }

    /// The names of the columns added so far, in order.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().map(|column| column.name)
    }

    /// Adds a column whose value in each row is `read` of that row's item.
    pub fn column<V: ToValue<'a>>(mut self, name: &'static str, read: impl Fn(&'a T) -> V) -> Self {
        let values = self.items.iter().map(|item| read(item).to_value()).collect();
        self.columns.push(Column { name, kind: V::KIND, values });
        self
    }
}

/// The pattern for `LIKE … ESCAPE '\'` that finds this text anywhere.
pub(crate) fn containing(text: &str) -> String {
    format!(
        "%{}%",
        bounded(text, 1000).replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_")
    )
}

/// Splits a batch so that no statement is huge.
pub fn chunks<T>(mut items: &[T], size: impl Fn(&T) -> usize) -> Vec<&[T]> {
    const MAX_ROWS: usize = 5000;
    const MAX_BYTES: usize = 2 << 20;

    let mut chunks = Vec::new();
    while !items.is_empty() {
        let mut bytes = 0;
        let fitting = items.iter().take(MAX_ROWS).take_while(|item| {
            bytes += size(item);
            bytes <= MAX_BYTES
        });
        let (chunk, rest) = items.split_at(fitting.count().max(1));
        chunks.push(chunk);
        items = rest;
    }
    chunks
}
