//! Executions and the queue, filtered.

use chrono::{DateTime, NaiveDateTime, Utc};
use maud::{Markup, html};
use trax_engine::__internal::store::Refinement;
use trax_engine::{ExecutionFilter, ExecutionId, TrainState};

use super::runs;
use crate::dashboard::fields::{Fields, link, parse};
use crate::dashboard::reply::{Answer, Page, Problem, Reply};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

pub(super) const STATES: [TrainState; 5] = [
    TrainState::Pending,
    TrainState::InProgress,
    TrainState::Completed,
    TrainState::Failed,
    TrainState::Cancelled,
];
/// No index finds text, so one request searches this many failures and links to the next.
const SEARCHED: usize = 500;

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    if let Some(id) =
        visit.query.text("id").and_then(|id| id.trim_start_matches('#').parse::<ExecutionId>().ok())
    {
        return Ok(Reply::Redirect { to: link("execution", "id", id), notice: None });
    }
    let (mut filter, mut unsearched) = (filter(&visit, &visit.query).await?, None);
    if let Some(text) = visit.query.text("text") {
        filter = filter.state(TrainState::Failed);
        unsearched = visit
            .trax()
            .executions(filter.clone().skip(SEARCHED).limit(1))
            .await?
            .pop()
            .map(|run| run.id);
        filter = unsearched.into_iter().fold(filter, ExecutionFilter::after).failure_text(text);
    }
    let found = visit.trax().executions(filter.limit(PAGE)).await?;
    let queues = visit.queues_for(&found).await?;
    let older = cursor(&found, |run| run.id).or(unsearched.map(|id| (i64::from(id) + 1).into()));
    let body = html! {
        div.heading { h1 { "Executions" } }
        (filters(&visit))
        form.card method="post" action="act" {
            @if found.is_empty() { (nothing(&visit, older)) } @else {
                (toolbar(&visit))
                (runs::table(&visit, &found, &queues, true))
            }
        }
        (pager(&visit, "executions", older))
    };
    Page::new("jobs", "Executions", body).into()
}

pub(super) fn toolbar(visit: &Visit) -> Markup {
    html! {
        @if visit.can_act {
            div.toolbar { (return_here(visit)) span.quiet data-count { "With the selected" } button name="action" value="requeue" data-needs-selection { "Requeue" } button name="action" value="cancel" data-needs-selection { "Cancel" } }
        }
    }
}

pub(super) async fn filter(visit: &Visit, query: &Fields) -> Result<ExecutionFilter, Problem> {
    let state = query.text("state").map(|name| {
        STATES
            .into_iter()
            .find(|state| state.as_str() == name)
            .ok_or_else(|| Problem::invalid("There is no such state."))
    });
    let mut filter =
        state.transpose()?.into_iter().fold(ExecutionFilter::new(), ExecutionFilter::state);
    filter = query.text("train").into_iter().fold(filter, ExecutionFilter::train);
    filter = query.text("tag").into_iter().fold(filter, ExecutionFilter::tag);
    filter = filter.__refine(query.text("at").map(|step| Refinement::WaitingAt(step.to_owned())));
    filter = query.parsed("id")?.into_iter().fold(filter, ExecutionFilter::job);
    filter = query.parsed("batch")?.into_iter().fold(filter, ExecutionFilter::batch);
    filter = query.parsed("parent")?.into_iter().fold(filter, ExecutionFilter::parent);
    filter = query.parsed("before")?.into_iter().fold(filter, ExecutionFilter::before);
    filter = query
        .text("since")
        .map(moment)
        .transpose()?
        .into_iter()
        .fold(filter, ExecutionFilter::since);
    filter = query
        .text("until")
        .map(moment)
        .transpose()?
        .into_iter()
        .fold(filter, ExecutionFilter::until);
    match query.text("manifest") {
        Some(name) => Ok(filter.manifest(visit.manifest(name).await?.id)),
        None => Ok(filter),
    }
}

/// The script sends a time with its zone. Without the script, it is taken as UTC.
fn moment(text: &str) -> Result<DateTime<Utc>, Problem> {
    NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%M")
        .map(|time| time.and_utc())
        .or_else(|_| parse("time", text))
}

fn filters(visit: &Visit) -> Markup {
    let value = |name| visit.query.text(name).unwrap_or_default();
    let states = [("", "Any")]
        .into_iter()
        .chain(STATES.map(|state| (state.as_str(), tone(state).1)))
        .collect();
    let when = |name| {
        let utc = moment(value(name)).ok().map(|time| time.format("%Y-%m-%dT%H:%M").to_string());
        move |_| html! { input type="datetime-local" name=(name) value=[&utc]; }
    };
    html! {
        form.filters method="get" action="executions" role="search" {
            (train_filter(visit))
            (field("state", "State", select("state", value("state"), states), None, None))
            (field("text", "Failure text", input("text", value("text"), "search"), None, None))
            (field("id", "Execution or job id", input("id", value("id"), "text"), None, None))
            (field("manifest", "Manifest", input("manifest", value("manifest"), "text"), None, None))
            (field("since", "Queued from", when("since"), None, None))
            (field("until", "Until", when("until"), None, None))
            div.buttons {
                @for name in ["batch", "parent", "tag", "at"].into_iter().filter(|name| !value(name).is_empty()) {
                    input type="hidden" name=(name) value=(value(name));
                    span.badge { (name) " " (value(name)) }
                }
                button.primary { "Filter" }
                @if is_filtered(visit) { a.button href="executions" { "Clear" } }
            }
        }
    }
}

fn is_filtered(visit: &Visit) -> bool {
    visit.query.pairs().any(|(_, value)| !value.is_empty())
}

fn nothing(visit: &Visit, older: Option<ExecutionId>) -> Markup {
    match older {
        Some(_) => empty(
            &format!("Not in these {SEARCHED} failures"),
            html! { a data-follow href=(visit.query.link("executions", "before", older)) { "Search older ones" } },
        ),
        None if is_filtered(visit) => empty("Nothing matches", "Widen the filters, or clear them."),
        None => empty(
            "Nothing has been run or queued yet",
            html! { "Start with one of the " a href="trains" { "trains" } "." },
        ),
    }
}
