//! Charts over time: bars of attempts, and lines of durations.

use std::time::Duration;

use chrono::{DateTime, SecondsFormat, Utc};
use maud::{Markup, html};
use trax_engine::__internal::store::{Durations, Histogram, Tally};

use super::widgets::{number, span, time};

/// One part of each bar: its colour, and its count.
pub(super) type Series = (&'static str, fn(&Tally) -> u64);

pub(super) const ALL: [Series; 3] = [
    ("completed", |tally| tally.completed),
    ("cancelled", |tally| tally.cancelled),
    ("failed", |tally| tally.failed),
];

/// The bars stretch with the page, and the labels are HTML so that they do not.
pub(super) fn bars(
    label: &str,
    spans: &[(DateTime<Utc>, Tally)],
    series: &[Series],
    time_style: &str,
) -> Markup {
    let height = |tally: &Tally| series.iter().map(|(_, count)| count(tally)).sum::<u64>();
    let top = round_up(spans.iter().map(|(_, tally)| height(tally)).max().unwrap_or(0));
    let total: u64 = spans.iter().map(|(_, tally)| height(tally)).sum();
    let marks = spans.iter().step_by(spans.len().div_ceil(4).max(1));
    html! {
        figure.chart {
            div.scale aria-hidden="true" { span { (number(top)) } span { (number(top / 2)) } span { "0" } }
            svg viewBox={ "0 0 " (spans.len() * 10) " 100" } preserveAspectRatio="none" role="img" aria-label={ (label) ": " (number(total)) " in all" } {
                @for y in [0, 50, 100] { line.grid x1="0" x2="100%" y1=(y) y2=(y) {} }
                @for (index, (start, tally)) in spans.iter().enumerate() { (bar(index, *start, tally, series, top)) }
            }
            div.axis aria-hidden="true" { @for (start, _) in marks { (time(*start, time_style)) } }
        }
    }
}

fn bar(index: usize, start: DateTime<Utc>, tally: &Tally, series: &[Series], top: u64) -> Markup {
    let counts: Vec<_> =
        series.iter().map(|(name, count)| format!("{} {name}", number(count(tally)))).collect();
    // One failure among thousands must still show.
    let parts = series.iter().filter(|(_, count)| count(tally) > 0).scan(
        100.0,
        |y: &mut f64, (name, count)| {
            let height = (count(tally) as f64 * 100.0 / top as f64).max(1.5);
            *y -= height;
            Some((name, *y, height))
        },
    );
    html! {
        g {
            title data-at=(start.to_rfc3339_opts(SecondsFormat::Secs, true)) { (counts.join(", ")) }
            rect.slot x=(index * 10) y="0" width="10" height="100" {}
            @for (name, y, height) in parts { rect class=(name) x=(index * 10 + 1) y=(format!("{y:.1}")) width="8" height=(format!("{height:.1}")) {} }
        }
    }
}

/// Each with its colour.
const PERCENTILES: [(u64, &str); 3] = [(50, "running"), (95, "waiting"), (99, "failed")];

/// A line for each percentile, on a logarithmic scale, and under them those of the whole period.
pub(super) fn percentiles(
    label: &str,
    spans: &[(DateTime<Utc>, Durations)],
    of: fn(&Durations) -> &Histogram,
    time_style: &str,
) -> Markup {
    let mut whole = Durations::default();
    spans.iter().for_each(|(_, durations)| whole.merge(durations));
    let (Some(least), Some(most)) = (of(&whole).percentile(0), of(&whole).percentile(100)) else {
        return html! { p.quiet { "Nothing has run in this period." } };
    };
    // Powers of ten in microseconds, an even number apart so that the middle is one too.
    let power = |time: Duration| (time.as_secs_f64() * 1e6).log10();
    let bottom = power(least).floor();
    let height = ((power(most) - bottom) / 2.0).ceil().max(1.0) * 2.0;
    let mark = |share: f64| {
        span(Duration::from_micros(10_f64.powf(bottom + height * share).round() as u64))
    };
    let line = |percent| {
        let mut is_joined = false;
        String::from_iter(spans.iter().enumerate().filter_map(|(index, (_, durations))| {
            let time = of(durations).percentile(percent);
            let pen = if std::mem::replace(&mut is_joined, time.is_some()) { 'L' } else { 'M' };
            Some(format!(
                "{pen}{} {:.1}h6",
                index * 10 + 2,
                100.0 - (power(time?) - bottom) * 100.0 / height
            ))
        }))
    };
    let marks = spans.iter().step_by(spans.len().div_ceil(4).max(1));
    html! {
        figure.chart {
            div.scale aria-hidden="true" { @for share in [1.0, 0.5, 0.0] { span { (mark(share)) } } }
            svg viewBox={ "0 0 " (spans.len() * 10) " 100" } preserveAspectRatio="none" role="img" aria-label={ (label) " by percentile" } {
                @for y in [0, 50, 100] { line.grid x1="0" x2="100%" y1=(y) y2=(y) {} }
                @for (percent, class) in PERCENTILES.into_iter().rev() { path class=(class) d=(line(percent)) {} }
            }
            div.axis aria-hidden="true" { @for (start, _) in marks { (time(*start, time_style)) } }
            figcaption { @for (percent, class) in PERCENTILES { span class={ "badge " (class) } { "p" (percent) " " (of(&whole).percentile(percent).map(span).unwrap_or_default()) } " " } }
        }
    }
}

/// The least round number, with a whole half, that is not below `count`.
fn round_up(count: u64) -> u64 {
    let steps = (0..18).flat_map(|power| [2, 4, 6, 10].map(|step| step * 10_u64.pow(power)));
    steps.into_iter().find(|step| *step >= count).unwrap_or(count)
}
