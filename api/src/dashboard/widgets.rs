//! The small parts that pages share.

use std::fmt::Display;
use std::time::Duration;

use chrono::{DateTime, SecondsFormat, Utc};
use maud::{Markup, Render, html};
use serde_json::Value;
use trax_engine::__internal::chain::is_unnamed;
use trax_engine::__internal::text::bounded;
use trax_engine::{ExecutionId, TrainState};

use super::fields::link;
use super::visit::Visit;

pub(super) const PAGE: usize = 50;
/// More JSON than this would make a page slow to load.
const MAX_SHOWN_BYTES: usize = 256 << 10;

/// 1234567 as `1,234,567`.
pub(super) fn number(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// As in `1 job` and `2 jobs`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", number(count as u64), if count == 1 { "" } else { "s" })
}

/// A share as a percentage, rounded down so that a single failure never shows as 100%.
pub(super) fn percent(share: Option<f64>) -> String {
    share.map_or("–".to_owned(), |share| format!("{}%", (share * 1000.0).floor() / 10.0))
}

pub(super) fn span(time: Duration) -> String {
    match time.as_secs() {
        0 if time.as_millis() == 0 => format!("{} µs", time.as_micros()),
        0 => format!("{} ms", time.as_millis()),
        1..60 => format!("{} s", (time.as_millis() / 100) as f64 / 10.0),
        seconds @ 60..3600 => {
            format!("{} min {} s", seconds / 60, seconds % 60).replace(" 0 s", "")
        }
        seconds @ 3600..86_400 => {
            format!("{} h {} min", seconds / 3600, seconds % 3600 / 60).replace(" 0 min", "")
        }
        seconds => {
            format!("{} d {} h", seconds / 86_400, seconds % 86_400 / 3600).replace(" 0 h", "")
        }
    }
}

/// The script rewrites it in the viewer's zone: `style` is `full`, `exact`, `precise`, `relative`, `clock` or `day`.
pub(super) fn time(at: DateTime<Utc>, style: &str) -> Markup {
    html! { time datetime=(at.to_rfc3339_opts(SecondsFormat::Millis, true)) data-style=(style) { (at.format("%Y-%m-%d %H:%M:%S UTC")) } }
}

pub(super) fn ago(at: impl Into<Option<DateTime<Utc>>>) -> Markup {
    or_dash(at.into().map(|at| time(at, "relative")))
}

pub(super) fn or_dash(value: Option<impl Render>) -> Markup {
    html! { @if let Some(value) = value { (value) } @else { span.quiet { "–" } } }
}

/// Its colour and its word.
pub(super) fn tone(state: TrainState) -> (&'static str, &'static str) {
    match state {
        TrainState::InProgress => ("running", "Running"),
        TrainState::Completed => ("completed", "Completed"),
        TrainState::Failed => ("failed", "Failed"),
        TrainState::Cancelled => ("cancelled", "Cancelled"),
        _ => ("waiting", "Waiting"),
    }
}

pub(super) fn badge((class, word): (&str, &str)) -> Markup {
    html! { span class={ "badge " (class) } { (word) } }
}

pub(super) fn execution_link(id: ExecutionId) -> Markup {
    html! { a.id href=(link("execution", "id", id)) { "#" (id) } }
}

pub(super) fn train_link(name: &str) -> Markup {
    html! { a href=(link("train", "name", name)) { (name) } }
}

/// A closure has no name of its own.
pub(super) fn junction_name(name: &str) -> &str {
    if is_unnamed(name) { "an unnamed step" } else { name }
}

pub(super) fn tags(tags: &[String]) -> Markup {
    html! { @for tag in tags { a.badge.tag href=(link("jobs", "tag", tag)) { (tag) } " " } }
}

/// One line of a list of facts.
pub(super) fn fact(name: &str, value: impl Render) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

pub(super) fn empty(title: &str, hint: impl Render) -> Markup {
    html! { div.empty { strong { (title) } p { (hint) } } }
}

pub(super) fn pretty(value: &Value) -> String {
    serde_json::to_string_pretty(value).unwrap_or_default()
}

pub(super) fn code(text: &str) -> Markup {
    html! { pre tabindex="0" { (bounded(text, MAX_SHOWN_BYTES)) } }
}

/// The start of a form for [`act`](super::actions::act), which comes back to this page.
pub(super) fn return_here(visit: &Visit) -> Markup {
    html! { input type="hidden" name="back" value=(visit.here()); }
}

/// Buttons for actions on one thing, as their names and labels. Someone who may only look gets none.
pub(super) fn buttons(visit: &Visit, id: impl Display, actions: &[(&str, &str)]) -> Markup {
    html! {
        @if visit.can_act && !actions.is_empty() {
            form.buttons method="post" action="act" {
                (return_here(visit))
                input type="hidden" name="id" value=(id);
                @for (action, label) in actions { button name="action" value=(action) { (label) } }
            }
        }
    }
}

pub(super) fn select_all(visit: &Visit) -> Markup {
    html! { @if visit.can_act { th.pick { input type="checkbox" data-all aria-label="Select all" hidden; } } }
}

pub(super) fn select_one(visit: &Visit, id: impl Display) -> Markup {
    html! { @if visit.can_act { td.pick { input type="checkbox" name="id" value=(id) aria-label={ "Select #" (id) }; } } }
}

/// Links to the newest page and to the one before `cursor`.
pub(super) fn pager(visit: &Visit, page: &str, cursor: Option<impl Display>) -> Markup {
    html! {
        nav.pager aria-label="Pages" {
            @if visit.query.text("before").is_some() { a.button href=(visit.query.link(page, "before", None::<&str>)) { "Newest" } }
            @if cursor.is_some() { a.button rel="next" href=(visit.query.link(page, "before", cursor)) { "Older" } }
        }
    }
}

/// The id of the last item, if the page is full.
pub(super) fn cursor<T, Id>(items: &[T], id: impl Fn(&T) -> Id) -> Option<Id> {
    items.get(PAGE - 1).map(id)
}

/// A labelled control, with a hint or with what is wrong with it.
pub(super) fn field(
    name: &str,
    label: impl Render,
    control: impl Fn(Described) -> Markup,
    hint: Option<&str>,
    error: Option<&str>,
) -> Markup {
    let note = format!("{}-note", super::fields::encode(name));
    html! {
        div.field {
            label { span { (label) } (control(Described { by: error.or(hint).map(|_| note.clone()), invalid: error.map(|_| "true") })) }
            @if let Some(text) = error.or(hint) { small id=(note) .error[error.is_some()] { (text) } }
        }
    }
}

/// The values of a control's `aria-describedby` and `aria-invalid`.
pub(super) struct Described {
    pub(super) by: Option<String>,
    pub(super) invalid: Option<&'static str>,
}

pub(super) fn input(name: &str, value: &str, mode: &str) -> impl Fn(Described) -> Markup {
    move |aria| html! { input name=(name) value=(value) inputmode=(mode) autocomplete="off" aria-describedby=[aria.by] aria-invalid=[aria.invalid]; }
}

/// A browser drops one line break at the start of a text area.
pub(super) fn text_area(name: &str, value: &str, rows: usize) -> impl Fn(Described) -> Markup {
    move |aria| html! { textarea name=(name) rows=(rows) spellcheck="false" aria-describedby=[aria.by] aria-invalid=[aria.invalid] { "\n" (value) } }
}

pub(super) fn train_filter(visit: &Visit) -> Markup {
    html! {
        (field("train", "Train", |_| html! { input name="train" value=[visit.query.text("train")] list="trains" autocomplete="off"; }, None, None))
        datalist #trains { @for train in visit.trax().__registry().entries() { option value=(train.name) {} } }
    }
}

/// The options are values and labels.
pub(super) fn select(
    name: &str,
    chosen: &str,
    options: Vec<(&str, &str)>,
) -> impl Fn(Described) -> Markup {
    move |aria| {
        html! {
            select name=(name) aria-describedby=[aria.by] aria-invalid=[aria.invalid] {
                @for (value, label) in &options { option value=(value) selected[*value == chosen] { (label) } }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_read_easily() {
        assert_eq!(
            [number(999), number(1_234_567), percent(Some(0.99999)), percent(Some(1.0))],
            ["999", "1,234,567", "99.9%", "100%"]
        );
        let spans = [0, 250, 1_550, 60_000, 600_000, 5_400_000, 90_000_000]
            .map(|ms| span(Duration::from_millis(ms)));
        assert_eq!(spans, ["0 µs", "250 ms", "1.5 s", "1 min", "10 min", "1 h 30 min", "1 d 1 h"]);
    }
}
