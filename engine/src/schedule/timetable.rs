//! The slots of a schedule.

use std::iter;
use std::time::Duration;

use chrono::{DateTime, Datelike, Offset, SubsecRound, TimeDelta, TimeZone, Utc};
use chrono_tz::Tz;

use super::cron::{Expression, oversized_step};
use super::spec::{Misfire, Rule, Schedule};
use crate::error::Error;
use crate::error::check;
use crate::model::text::bounded;

type Time = DateTime<Utc>;

/// The resolution of the database's clock.
pub(crate) const TICK: TimeDelta = TimeDelta::microseconds(1);
const DEFAULT_THRESHOLD: Duration = Duration::from_secs(60);
/// After this many excluded stretches in a row, a schedule counts as never firing.
const MAX_SKIPS: usize = 10_000;
const MAX_EXCLUSIONS: usize = 1000;
const MAX_UPCOMING: usize = 1000;
const LAST_YEAR: i32 = 4999;

/// A schedule that has been checked and parsed.
#[derive(Clone, Debug)]
pub struct Timetable {
    /// The schedule as it was declared.
    pub schedule: Schedule,
    cron: Option<Expression>,
    zone: Tz,
}

/// A [`Timetable`] with the time that its interval or delay counts from.
#[derive(Clone, Copy, Debug)]
pub struct Slots<'a> {
    /// The schedule whose slots these are.
    pub table: &'a Timetable,
    anchor: Time,
}

impl Schedule {
    /// Its next slots after a time, up to 1,000, as if it were declared at that time. It fails for
    /// a schedule that a manifest would be refused for.
    pub fn upcoming(&self, after: Time, count: usize) -> Result<Vec<Time>, Error> {
        check_year(after)?;
        let table = Timetable::new(self.clone())?;
        let slots = table.counting_from(after);
        slots.require_first(after)?;
        slots.list(slots.after(after), count)
    }

    /// Why it may not do what was meant, though it works.
    #[doc(hidden)]
    pub fn __warning(&self) -> Option<String> {
        oversized_step(self.cron_expression()?)
    }
}

impl Timetable {
    /// Refuses a value that is out of range, an unknown time zone and a malformed cron expression.
    pub fn new(schedule: Schedule) -> Result<Self, Error> {
        check_ranges(&schedule)?;
        let unknown = |_| {
            Error::invalid_option(
                format!("time zone {:?}", bounded(schedule.zone(), 100)),
                "it is not an IANA name",
            )
        };
        let zone = schedule.zone().parse().map_err(unknown)?;
        Ok(Self {
            cron: schedule.cron_expression().map(Expression::parse).transpose()?,
            zone,
            schedule,
        })
    }

    /// Whether its slots depend on when it was declared.
    pub fn is_anchored(&self) -> bool {
        matches!(self.schedule.rule, Rule::Interval(_) | Rule::OnceAfter(_))
    }

    /// The slots when an interval or a delay counts from `anchor`, usually the time of the first declaration.
    pub fn counting_from(&self, anchor: Time) -> Slots<'_> {
        Slots { table: self, anchor: anchor.trunc_subsecs(6) }
    }

    /// How late a slot may fire before it counts as missed: 60 seconds unless the schedule says otherwise.
    pub fn misfire_threshold(&self) -> TimeDelta {
        delta(self.schedule.misfire_threshold.unwrap_or(DEFAULT_THRESHOLD))
    }

    /// Whether `time`, in the schedule's zone, is within one of its exclusions.
    pub fn excludes(&self, time: Time) -> bool {
        self.excluded_for(time).is_some()
    }

    /// If `time` is excluded, the least time for which it stays so. The result never reaches across a change of the
    /// zone's clocks, which may end an exclusion early.
    fn excluded_for(&self, time: Time) -> Option<TimeDelta> {
        let local = time.with_timezone(&self.zone).naive_local();
        let end = self
            .schedule
            .exclusions
            .iter()
            .filter_map(|exclusion| exclusion.lasts_until(local))
            .max()?;
        let offset = |time: Time| self.zone.offset_from_utc_datetime(&time.naive_utc()).fix();
        let mut length = (end - local).min(TimeDelta::days(30));
        while length > TICK && offset(time + length - TICK) != offset(time) {
            length = length / 2;
        }
        Some(length.max(TICK))
    }
}

impl Slots<'_> {
    /// The first slot of a manifest that is declared at `now`. A one-off in the past still has its slot.
    pub fn first(self, now: Time) -> Option<Time> {
        match self.table.schedule.rule {
            Rule::OnceAt(time) => self.after(time.trunc_subsecs(6) - TICK),
            Rule::OnceAfter(_) => self.after(self.anchor - TICK),
            _ => self.after(now.trunc_subsecs(6) - TICK),
        }
    }

    /// Like [`first`](Self::first), and refuses a schedule that can never fire.
    pub fn require_first(self, now: Time) -> Result<Option<Time>, Error> {
        let (first, schedule) = (self.first(now), &self.table.schedule);
        if first.is_none() && schedule.rule != Rule::Manual {
            return Err(Error::invalid_option(
                format!("schedule ({schedule})"),
                "it can never fire",
            ));
        }
        Ok(first)
    }

    /// When a slot runs, given a random number from 0 to 1. That is never after the next slot.
    pub fn vary(self, slot: Time, random: f64) -> Time {
        let bound = self.table.schedule.variance;
        if bound.is_zero() {
            return slot;
        }
        let gap = self.after(slot).and_then(|next| (next - slot).to_std().ok());
        slot + delta(gap.map_or(bound, |gap| gap.min(bound)).mul_f64(random))
    }

    /// The first slot that is later than `time` and not excluded.
    pub fn after(self, mut time: Time) -> Option<Time> {
        for _ in 0..MAX_SKIPS {
            let slot = self.unfiltered_after(time).filter(|slot| slot.year() <= LAST_YEAR)?;
            match self.table.excluded_for(slot) {
                None => return Some(slot),
                Some(length) => time = (slot + length - TICK).max(slot),
            }
        }
        None
    }

    /// The last slot between `first` and `limit`, where `first` must be a slot. It bisects, since
    /// there may be millions.
    pub fn latest(self, first: Time, mut limit: Time) -> Time {
        let mut latest = first;
        while let Some(next) = self.after(latest).filter(|next| *next <= limit) {
            let middle = (next + (limit - next) / 2).trunc_subsecs(6);
            (latest, limit) = match self.after(middle).filter(|later| *later <= limit) {
                Some(later) => (later, limit),
                None => (next, middle),
            };
        }
        latest
    }

    /// `first` and the slots after it.
    pub fn onward(self, first: Option<Time>) -> impl Iterator<Item = Time> {
        iter::successors(first, move |slot| self.after(*slot))
    }

    /// Up to `count` slots, starting with `first`. A `count` over 1,000 is an error.
    pub fn list(self, first: Option<Time>, count: usize) -> Result<Vec<Time>, Error> {
        if count > MAX_UPCOMING {
            return Err(Error::LimitReached {
                what: "fire times in one list",
                limit: MAX_UPCOMING,
            });
        }
        Ok(self.onward(first).take(count).collect())
    }

    fn unfiltered_after(self, time: Time) -> Option<Time> {
        match self.table.schedule.rule {
            Rule::Manual => None,
            Rule::OnceAt(at) => Some(at.trunc_subsecs(6)).filter(|at| *at > time),
            Rule::OnceAfter(delay) => {
                self.anchor.checked_add_signed(delta(delay)).filter(|at| *at > time)
            }
            Rule::Interval(_) if time < self.anchor => Some(self.anchor),
            Rule::Interval(interval) => {
                let step = delta(interval).num_microseconds()?;
                let steps = (time - self.anchor).num_microseconds()?.checked_div(step)? + 1;
                self.anchor.checked_add_signed(TimeDelta::microseconds(steps.checked_mul(step)?))
            }
            Rule::Cron(_) => {
                let local = time.trunc_subsecs(0).with_timezone(&self.table.zone);
                Some(self.table.cron.as_ref()?.after(local)?.to_utc())
            }
        }
    }
}

fn check_ranges(schedule: &Schedule) -> Result<(), Error> {
    match schedule.rule {
        Rule::Interval(interval) => drop(check::period("interval", interval)?),
        Rule::OnceAfter(delay) => drop(check::delay("delay", delay)?),
        Rule::OnceAt(time) => check_year(time)?,
        Rule::Manual | Rule::Cron(_) => {}
    }
    if let Misfire::FireEach(cap) = schedule.misfire {
        check::require((1..=1000).contains(&cap), "misfire cap", "it must be from 1 to 1,000")?;
    }
    check::delay("variance", schedule.variance)?;
    check::period("misfire_threshold", schedule.misfire_threshold.unwrap_or(DEFAULT_THRESHOLD))?;
    check::require(
        schedule.exclusions.len() <= MAX_EXCLUSIONS,
        "exclusions",
        "there may be at most 1,000",
    )?;
    schedule.exclusions.iter().try_for_each(|exclusion| exclusion.check())
}

fn check_year(time: Time) -> Result<(), Error> {
    check::require((1..=LAST_YEAR).contains(&time.year()), "time", "its year is out of range")
}

/// Checked durations are at most a century, so they fit.
fn delta(duration: Duration) -> TimeDelta {
    TimeDelta::microseconds(duration.as_micros().try_into().unwrap_or(i64::MAX))
}
