//! Cron expressions. croner finds their times. This adds what it lacks, and explains other dialects.

use chrono::{DateTime, Datelike, TimeZone};
use chrono_tz::Tz;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};

use crate::error::Error;
use crate::model::text::bounded;

const MAX_BYTES: usize = 1000;
/// After this many days that are not the one meant by `L-n`, an expression counts as never firing.
const MAX_MISSED_DAYS: usize = 1000;

const FIELDS: [Field; 6] = [
    Field { name: "second", first: 0, count: 60, names: "" },
    Field { name: "minute", first: 0, count: 60, names: "" },
    Field { name: "hour", first: 0, count: 24, names: "" },
    Field { name: "day", first: 1, count: 31, names: "" },
    Field {
        name: "month",
        first: 1,
        count: 12,
        names: "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC",
    },
    Field { name: "weekday", first: 0, count: 7, names: "SUN MON TUE WED THU FRI SAT" },
];

struct Field {
    name: &'static str,
    first: u32,
    count: u32,
    names: &'static str,
}

/// An expression that has been parsed.
#[derive(Clone, Debug)]
pub(super) struct Expression {
    times: croner::Cron,
    /// The `n` of `L-n`. `times` then has each day of the month that this can be.
    days_before_last: Option<u32>,
}

impl Expression {
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        let invalid = |reason| {
            Error::invalid_option(format!("cron expression {:?}", bounded(text, 100)), reason)
        };
        if text.len() > MAX_BYTES {
            return Err(invalid(format!("it is over {MAX_BYTES} bytes long")));
        }
        let text = text.to_uppercase();
        if let Some(advice) = other_dialect(&text) {
            return Err(invalid(advice.to_owned()));
        }
        let parsed = match six_fields(&text) {
            Some(fields) => Self::of_fields(fields),
            None => {
                parse_with(&text, false, false).map(|times| Self { times, days_before_last: None })
            }
        };
        parsed.map_err(invalid)
    }

    fn of_fields(fields: [&str; 6]) -> Result<Self, String> {
        let [second, minute, hour, day, _, weekday] = fields;
        let mut plain: Vec<_> =
            FIELDS.iter().zip(fields).map(|(field, text)| field.unwrapped(text)).collect();
        let days_before_last = days_before_last(day, weekday)?;
        if let Some(count) = days_before_last {
            plain[3] = format!("{}-{}", 28_u32.saturating_sub(count).max(1), 31 - count);
        }
        let plain = plain.join(" ");
        let needs_both_days = [day, weekday].iter().any(|field| field.starts_with(['*', '?']));
        let has_step = [second, minute, hour].iter().any(|field| field.contains('/'));
        let has_every_hour =
            parse_with(&plain, needs_both_days, false)?.pattern.hours.values().len() == 24;
        let times = parse_with(&plain, needs_both_days, has_step || has_every_hour)?;
        Ok(Self { times, days_before_last })
    }

    /// Its first time that is later than `time`.
    pub(super) fn after(&self, mut time: DateTime<Tz>) -> Option<DateTime<Tz>> {
        for _ in 0..MAX_MISSED_DAYS {
            let next = self.times.find_next_occurrence(&time, false).ok()?;
            if self
                .days_before_last
                .is_none_or(|count| next.day() + count == u32::from(next.num_days_in_month()))
            {
                return Some(next);
            }
            let end_of_day = next.date_naive().and_hms_opt(23, 59, 59)?;
            time = next.timezone().from_local_datetime(&end_of_day).latest().unwrap_or(next);
        }
        None
    }

    /// `None` if there are no words for it.
    pub(super) fn in_words(&self) -> Option<String> {
        self.days_before_last.is_none().then(|| self.times.describe())
    }
}

/// Says so if a step is larger than its field. Such an expression is valid, and seldom what was meant.
pub(super) fn oversized_step(text: &str) -> Option<String> {
    FIELDS.iter().zip(six_fields(text)?).find_map(|(Field { name, count, .. }, text)| {
        let steps = text.split(',').filter_map(|part| part.split_once('/')?.1.parse::<u32>().ok());
        let step = steps.max().filter(|step| step > count)?;
        Some(format!(
            "the step {step} is larger than the {name} field, which has {count} values, so only the first of them \
            matches; for a fixed interval, use `Every`"
        ))
    })
}

/// A time that does not follow real time fires once on a day when the clocks change: just after
/// the gap if they skip it, and the first time if they repeat it.
fn parse_with(
    text: &str,
    needs_both_days: bool,
    follows_real_time: bool,
) -> Result<croner::Cron, String> {
    let rule =
        if follows_real_time { FixedTimeRule::SingleValue } else { FixedTimeRule::NoWildcard };
    let parser =
        CronParser::builder().seconds(Seconds::Optional).year(Year::Disallowed).sloppy_ranges(true);
    let parser = parser.dom_and_dow(needs_both_days).fixed_time_rule(rule).build();
    parser.parse(text).map_err(|error| error.to_string())
}

fn six_fields(text: &str) -> Option<[&str; 6]> {
    let mut fields: Vec<_> = text.split_whitespace().collect();
    if fields.len() == 5 {
        fields.insert(0, "0");
    }
    fields.try_into().ok()
}

/// What to write in place of an expression from another scheduler.
fn other_dialect(text: &str) -> Option<&'static str> {
    let starts_with = |prefixes: [&str; 2]| prefixes.iter().any(|prefix| text.starts_with(prefix));
    Some(match text.split_whitespace().collect::<Vec<_>>()[..] {
        _ if starts_with(["@EVERY", "RATE("]) => "an interval is no cron expression; use `Every`",
        _ if starts_with(["CRON_TZ=", "TZ="]) => {
            "the time zone is not part of it; give that to `in_zone`, or to `--tz`"
        }
        _ if text.starts_with("CRON(") => {
            "write only the fields, without `cron(…)` and without the year"
        }
        [_, _, "?", _, _, _] | [_, _, _, _, "?", _] => {
            "six fields start with seconds, and this ends with a year, as EventBridge's do; drop the last field, and \
            write weekdays by name"
        }
        [_, _, _, _, _, _, _] => "it has a seventh field, for the year; drop that",
        _ => return None,
    })
}

fn days_before_last(day: &str, weekday: &str) -> Result<Option<u32>, String> {
    if !day.contains("L-") {
        return Ok(None);
    }
    match day.strip_prefix("L-").and_then(|count| count.parse().ok()) {
        Some(count @ 0..=30) if weekday.starts_with(['*', '?', '+']) => Ok(Some(count)),
        Some(0..=30) => {
            Err("beside `L-n` a weekday must match too, so write it as in `+MON`".to_owned())
        }
        _ => Err("`L-n` must be all of the day field, with n from 0 to 30".to_owned()),
    }
}

impl Field {
    /// The same with each range that wraps around, such as `22-2`, written as a list.
    fn unwrapped(&self, text: &str) -> String {
        let parts = text.strip_prefix('+').unwrap_or(text);
        let listed = parts
            .split(',')
            .map(|part| self.wrapping_range(part).unwrap_or_else(|| part.to_owned()));
        text[..text.len() - parts.len()].to_owned() + &listed.collect::<Vec<_>>().join(",")
    }

    fn wrapping_range(&self, part: &str) -> Option<String> {
        let (range, step) = part.split_once('/').unwrap_or((part, "1"));
        let (start, end) = range.split_once('-')?;
        let (start, end, step) =
            (self.offset(start)?, self.offset(end)?, step.parse().ok().filter(|step| *step > 0)?);
        let values = (start..=end + self.count)
            .step_by(step)
            .map(|offset| (self.first + offset % self.count).to_string());
        (start > end).then(|| values.collect::<Vec<_>>().join(","))
    }

    /// How far a number or a name is from the field's first value.
    fn offset(&self, text: &str) -> Option<u32> {
        if let Some(position) = self.names.split_whitespace().position(|name| name == text) {
            return position.try_into().ok();
        }
        let offset = text.parse::<u32>().ok()?.checked_sub(self.first)?;
        // Sunday is 7 too.
        (offset < self.count || (self.name, offset) == ("weekday", 7)).then_some(offset)
    }
}
