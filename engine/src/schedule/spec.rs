//! A schedule as users write it and as it is stored.

use std::time::Duration;

use chrono::{DateTime, Utc, Weekday};
use serde::{Deserialize, Serialize};

use super::exclusion::Exclusion;

/// When a manifest fires. Start from [`Every`], [`Cron`] or one of the constructors here.
///
/// A schedule that cannot work is refused when its manifest is declared.
///
/// ```
/// # use trax_engine::{Cron, Exclusion, Misfire};
/// # use std::time::Duration;
/// let payroll = Cron::expression("0 9 LW * *")
///     .in_zone("Europe/Berlin")
///     .exclude(Exclusion::date("2027-12-31".parse()?))
///     .variance(Duration::from_secs(60))
///     .misfire(Misfire::Skip);
///
/// let next = payroll.upcoming("2027-01-01T00:00:00Z".parse()?, 1)?;
/// assert_eq!(next[0].to_rfc3339(), "2027-01-29T08:00:00+00:00");
/// # anyhow::Ok(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[must_use]
pub struct Schedule {
    pub(crate) rule: Rule,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) zone: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) exclusions: Vec<Exclusion>,
    #[serde(default, skip_serializing_if = "Duration::is_zero")]
    pub(crate) variance: Duration,
    #[serde(default)]
    pub(crate) misfire: Misfire,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) misfire_threshold: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Rule {
    Manual,
    Interval(Duration),
    Cron(String),
    OnceAt(DateTime<Utc>),
    OnceAfter(Duration),
}

/// What to do about slots that were missed by more than the misfire threshold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Misfire {
    /// Fire once now, for all of them.
    #[default]
    FireOnce,
    /// Wait for the next slot.
    Skip,
    /// Fire each, one after the other: the latest this many, from 1 to 1,000.
    FireEach(u32),
}

impl Schedule {
    /// Fires only when it is triggered.
    pub fn manual() -> Self {
        Self::new(Rule::Manual)
    }

    /// Fires once, at this time. The manifest is disabled when it has succeeded.
    pub fn once_at(time: impl Into<DateTime<Utc>>) -> Self {
        Self::new(Rule::OnceAt(time.into()))
    }

    /// Fires once, this long after it is first declared. The manifest is disabled when it has succeeded.
    pub fn once_after(delay: Duration) -> Self {
        Self::new(Rule::OnceAfter(delay))
    }

    /// The IANA time zone of the cron expression and the exclusions, such as `America/New_York`. UTC by default.
    pub fn in_zone(mut self, zone: impl Into<String>) -> Self {
        let zone: String = zone.into();
        // It is stored in its own case, which is all that 0.1.0 reads.
        let mut names = chrono_tz::TZ_VARIANTS.iter().map(|known| known.name());
        self.zone =
            Some(names.find(|name| name.eq_ignore_ascii_case(&zone)).map_or(zone, Into::into));
        self
    }

    /// Skips the slots that fall in `exclusion`.
    pub fn exclude(mut self, exclusion: Exclusion) -> Self {
        self.exclusions.push(exclusion);
        self
    }

    /// Delays each slot by a random time up to this, which is drawn once and stored.
    pub fn variance(mut self, bound: Duration) -> Self {
        self.variance = bound;
        self
    }

    /// What to do about missed slots.
    pub fn misfire(mut self, policy: Misfire) -> Self {
        self.misfire = policy;
        self
    }

    /// How late a slot may be and still simply fire: 60 seconds by default.
    pub fn misfire_threshold(mut self, threshold: Duration) -> Self {
        self.misfire_threshold = Some(threshold);
        self
    }

    /// Its cron expression, if it has one.
    pub fn cron_expression(&self) -> Option<&str> {
        if let Rule::Cron(expression) = &self.rule { Some(expression) } else { None }
    }

    /// Its interval, if it has one.
    pub fn interval(&self) -> Option<Duration> {
        if let Rule::Interval(interval) = self.rule { Some(interval) } else { None }
    }

    /// The name of its time zone.
    pub fn zone(&self) -> &str {
        self.zone.as_deref().map_or("UTC", str::trim)
    }

    fn new(rule: Rule) -> Self {
        let (variance, misfire) = (Duration::ZERO, Misfire::default());
        Self {
            rule,
            zone: None,
            exclusions: Vec::new(),
            variance,
            misfire,
            misfire_threshold: None,
        }
    }
}

/// Intervals. One fires when it is first declared, and then on a fixed grid that does not drift.
#[derive(Debug)]
#[non_exhaustive]
pub struct Every;

impl Every {
    /// Any interval of at least a millisecond.
    pub fn interval(interval: Duration) -> Schedule {
        Schedule::new(Rule::Interval(interval))
    }

    /// Every so many seconds.
    pub fn seconds(count: u64) -> Schedule {
        Self::interval(Duration::from_secs(count))
    }

    /// Every so many minutes.
    pub fn minutes(count: u64) -> Schedule {
        Self::seconds(count.saturating_mul(60))
    }

    /// Every so many hours.
    pub fn hours(count: u64) -> Schedule {
        Self::minutes(count.saturating_mul(60))
    }

    /// Every so many times 24 hours. For a time of day, use [`Cron::daily`].
    pub fn days(count: u64) -> Schedule {
        Self::hours(count.saturating_mul(24))
    }
}

/// Schedules by the calendar.
///
/// ```
/// # use trax_engine::Cron;
/// let nightly = Cron::daily(3, 30).in_zone("Europe/Berlin");
/// let office_hours = Cron::expression("*/15 9-17 * * MON-FRI");
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Cron;

impl Cron {
    /// Five fields, or six with seconds first, or a name such as `@daily`. Weekday 0 and 7 are
    /// Sunday. Names of days and months, ranges that wrap, `L`, `L-2`, `W` and `#` are understood.
    pub fn expression(expression: impl AsRef<str>) -> Schedule {
        Schedule::new(Rule::Cron(
            expression.as_ref().split_whitespace().collect::<Vec<_>>().join(" "),
        ))
    }

    /// At the start of every minute.
    pub fn minutely() -> Schedule {
        Self::expression("* * * * *")
    }

    /// At this minute of every hour.
    pub fn hourly(minute: u32) -> Schedule {
        Self::expression(format!("{minute} * * * *"))
    }

    /// At this time every day.
    pub fn daily(hour: u32, minute: u32) -> Schedule {
        Self::expression(format!("{minute} {hour} * * *"))
    }

    /// At this time once a week.
    pub fn weekly(day: Weekday, hour: u32, minute: u32) -> Schedule {
        Self::expression(format!("{minute} {hour} * * {}", day.num_days_from_sunday()))
    }

    /// At this time on one day of every month that has it.
    pub fn monthly(day: u32, hour: u32, minute: u32) -> Schedule {
        Self::expression(format!("{minute} {hour} {day} * *"))
    }
}
