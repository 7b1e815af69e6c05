//! Times at which a schedule does not fire.

use std::fmt;

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, Weekday};
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::error::check;

/// Local times, in the schedule's zone, at which it does not fire. A slot in them is skipped, and is no misfire.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Exclusion(pub(super) Span);

/// What an [`Exclusion`] covers.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs, reason = "the constructors of `Exclusion` say what each is")]
pub enum Span {
    Weekdays(Vec<Weekday>),
    Dates { first: NaiveDate, last: NaiveDate },
    Window { from: NaiveTime, until: NaiveTime },
}

impl Exclusion {
    /// These days of every week.
    pub fn weekdays(days: impl IntoIterator<Item = Weekday>) -> Self {
        Self(Span::Weekdays(days.into_iter().collect()))
    }

    /// One whole day.
    pub fn date(date: NaiveDate) -> Self {
        Self::date_range(date, date)
    }

    /// These two days and all between them.
    pub fn date_range(first: NaiveDate, last: NaiveDate) -> Self {
        Self(Span::Dates { first, last })
    }

    /// Every day from one time until just before another, which may be past midnight.
    pub fn daily_window(from: NaiveTime, until: NaiveTime) -> Self {
        Self(Span::Window { from, until })
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        match &self.0 {
            Span::Weekdays(_) => Ok(()),
            Span::Dates { first, last } => {
                check::require(first <= last, "date range", "it ends before it begins")
            }
            Span::Window { from, until } => {
                check::require(from != until, "daily window", "it ends when it begins")
            }
        }
    }

    /// If `time` is excluded, the later time until which the exclusion certainly lasts.
    pub(super) fn lasts_until(&self, time: NaiveDateTime) -> Option<NaiveDateTime> {
        let (date, clock) = (time.date(), time.time());
        let day_after = |date: NaiveDate, at| {
            date.succ_opt().map_or(NaiveDateTime::MAX, |next| next.and_time(at))
        };
        match self.0 {
            Span::Weekdays(ref days) => {
                days.contains(&date.weekday()).then(|| day_after(date, NaiveTime::MIN))
            }
            Span::Dates { first, last } => {
                (first..=last).contains(&date).then(|| day_after(last, NaiveTime::MIN))
            }
            Span::Window { from, until } if from < until => {
                (from..until).contains(&clock).then(|| date.and_time(until))
            }
            Span::Window { until, .. } if clock < until => Some(date.and_time(until)),
            Span::Window { from, until } => (clock >= from).then(|| day_after(date, until)),
        }
    }
}

impl fmt::Display for Exclusion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Span::Weekdays(days) => write!(
                f,
                "on {}",
                days.iter().map(Weekday::to_string).collect::<Vec<_>>().join(", ")
            ),
            Span::Dates { first, last } if first == last => write!(f, "on {first}"),
            Span::Dates { first, last } => write!(f, "from {first} to {last}"),
            Span::Window { from, until } => write!(f, "from {from} until {until}"),
        }
    }
}
