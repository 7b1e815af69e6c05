//! A schedule as a person would say it.

use std::fmt;
use std::time::Duration;

use super::cron::Expression;
use super::spec::{Rule, Schedule};

/// As in `Every 1 hour 30 minutes` or `At 09:00, on Monday (Europe/Berlin)`. The words may change.
impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.rule {
            Rule::Manual => f.write_str("When triggered"),
            Rule::Interval(interval) => match spelled(*interval) {
                words if words.matches(' ').count() == 1 => {
                    write!(f, "Every {}", words.trim_start_matches("1 "))
                }
                words => write!(f, "Every {words}"),
            },
            Rule::Cron(expression) => {
                let words = Expression::parse(expression).ok().and_then(|cron| cron.in_words());
                let words = words.as_ref().unwrap_or(expression);
                write!(f, "{} ({})", words.trim_end_matches('.'), self.zone())
            }
            Rule::OnceAt(time) => write!(f, "Once, at {}", time.format("%Y-%m-%d %H:%M:%S UTC")),
            Rule::OnceAfter(delay) => write!(f, "Once, after {}", spelled(*delay)),
        }?;
        self.exclusions.iter().try_for_each(|exclusion| write!(f, ", except {exclusion}"))
    }
}

fn spelled(span: Duration) -> String {
    let (mut left, mut parts) = (span.as_millis(), Vec::new());
    for (unit, length) in [
        ("day", 86_400_000),
        ("hour", 3_600_000),
        ("minute", 60_000),
        ("second", 1000),
        ("millisecond", 1),
    ] {
        match left / length {
            0 => {}
            1 => parts.push(format!("1 {unit}")),
            count => parts.push(format!("{count} {unit}s")),
        }
        left %= length;
    }
    if parts.is_empty() { "0 seconds".to_owned() } else { parts.join(" ") }
}

#[cfg(test)]
mod tests {
    use chrono::Weekday;

    use crate::{Cron, Every, Exclusion};

    #[test]
    fn a_schedule_reads_as_words() {
        let weekdays = Cron::daily(9, 30)
            .in_zone("Europe/Berlin")
            .exclude(Exclusion::weekdays([Weekday::Sat, Weekday::Sun]));
        let words = [Every::minutes(1), Every::minutes(11), Every::minutes(90), weekdays]
            .map(|schedule| schedule.to_string());
        assert_eq!(
            words,
            [
                "Every minute",
                "Every 11 minutes",
                "Every 1 hour 30 minutes",
                "At 09:30 (Europe/Berlin), except on Sat, Sun"
            ]
        );
    }
}
