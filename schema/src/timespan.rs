//! The `TimeSpan` scalar.

use std::borrow::Cow;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize, Serializer};

/// Marks the JSON Schema of a [`TimeSpan`].
pub(crate) const FORMAT: &str = "trax-time-span";

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct TimeSpan(pub(crate) Duration);

impl TryFrom<String> for TimeSpan {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        parse(&text).map(Self).ok_or("not a time span")
    }
}

impl Serialize for TimeSpan {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("PT{}S", self.0.as_secs_f64()))
    }
}

impl JsonSchema for TimeSpan {
    fn schema_name() -> Cow<'static, str> {
        "TimeSpan".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": FORMAT })
    }
}

/// ISO 8601 without years and months, which have no fixed length, or `[d.]hh:mm:ss[.fff]`.
pub(crate) fn parse(text: &str) -> Option<Duration> {
    let text = text.trim().to_ascii_uppercase();
    let seconds = match text.strip_prefix('P') {
        Some(rest) if rest.ends_with(['W', 'D', 'H', 'M', 'S']) => {
            let (date, time) = rest.split_once('T').unwrap_or((rest, ""));
            sum(date, &[('W', 604_800.0), ('D', 86_400.0)])?
                + sum(time, &[('H', 3600.0), ('M', 60.0), ('S', 1.0)])?
        }
        _ => clock(&text)?,
    };
    Duration::try_from_secs_f64(seconds).ok()
}

fn sum(mut text: &str, units: &[(char, f64)]) -> Option<f64> {
    let mut seconds = 0.0;
    for (letter, length) in units {
        if let Some((count, rest)) = text.split_once(*letter) {
            seconds += number(&count.replace(',', "."))? * length;
            text = rest;
        }
    }
    text.is_empty().then_some(seconds)
}

fn clock(text: &str) -> Option<f64> {
    let [first, minutes, seconds] = text.split(':').collect::<Vec<_>>()[..] else { return None };
    let (days, hours) = first.split_once('.').unwrap_or(("0", first));
    let below_sixty = |text| number(text).filter(|count| *count < 60.0);
    Some(
        number(days)? * 86_400.0
            + number(hours)? * 3600.0
            + below_sixty(minutes)? * 60.0
            + below_sixty(seconds)?,
    )
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|_| text.chars().all(|c| c.is_ascii_digit() || c == '.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_notations_are_read_and_nothing_else() {
        let good = [
            ("PT5M", 300.0),
            ("P1W2DT3H4M5.5S", 788_645.5),
            ("pt0,25s", 0.25),
            ("00:05:00", 300.0),
            ("1.02:00:00.5", 93_600.5),
        ];
        for (text, seconds) in good {
            assert_eq!(parse(text), Some(Duration::from_secs_f64(seconds)), "{text}");
        }
        for bad in [
            "", "P", "PT", "P1M", "P1Y", "-PT5M", "PT-5M", "PT5S1M", "PT1e3S", "5", "05:00",
            "00:60:00", "PTinfS", "P1DT",
        ] {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
