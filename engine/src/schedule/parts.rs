//! A schedule taken apart, for the API to show.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::exclusion::Span;
use super::spec::{Misfire, Rule, Schedule};

/// What a [`Schedule`] has no getters for.
#[derive(Clone, Debug)]
pub struct ScheduleParts {
    /// The time of a one-off that has a fixed one.
    pub once_at: Option<DateTime<Utc>>,
    /// When it does not fire.
    pub exclusions: Vec<Span>,
    /// The most that a slot is delayed by.
    pub variance: Duration,
    /// What it does about missed slots.
    pub misfire: Misfire,
    /// `None` stands for the default.
    pub misfire_threshold: Option<Duration>,
}

impl ScheduleParts {
    /// Takes it apart.
    pub fn of(schedule: &Schedule) -> Self {
        Self {
            once_at: if let Rule::OnceAt(time) = schedule.rule { Some(time) } else { None },
            exclusions: schedule.exclusions.iter().map(|exclusion| exclusion.0.clone()).collect(),
            variance: schedule.variance,
            misfire: schedule.misfire,
            misfire_threshold: schedule.misfire_threshold,
        }
    }
}
