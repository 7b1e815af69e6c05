//! The jobs that gave up.

use actix_web::http::StatusCode;
use maud::{Markup, html};
use trax_engine::__internal::text::bounded;
use trax_engine::{DeadLetter, DeadLetterFilter, DeadLetterStatus, Error, ExecutionFilter};

use super::{causes, execution, runs, trains};
use crate::dashboard::fields::link;
use crate::dashboard::form::read_json;
use crate::dashboard::reply::{Answer, Page, Problem, done, sentence};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// Each with its name in the address, its colour and its word.
const STATUSES: [(DeadLetterStatus, &str, (&str, &str)); 3] = [
    (DeadLetterStatus::AwaitingIntervention, "open", ("failed", "Open")),
    (DeadLetterStatus::Retried, "requeued", ("running", "Requeued")),
    (DeadLetterStatus::Acknowledged, "acknowledged", ("cancelled", "Acknowledged")),
];

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let [open, ..] = STATUSES;
    let (status, name, _) = STATUSES
        .into_iter()
        .find(|(_, name, _)| visit.query.text("status") == Some(name))
        .unwrap_or(open);
    let (query, is_open) = (&visit.query, status == open.0);
    let mut filter = query
        .parsed("before")?
        .into_iter()
        .fold(DeadLetterFilter::new().status(status), DeadLetterFilter::before);
    filter = query.text("train").into_iter().fold(filter, DeadLetterFilter::train);
    filter = query.text("tag").into_iter().fold(filter, DeadLetterFilter::tag);
    filter = query.text("text").into_iter().fold(filter, DeadLetterFilter::reason_containing);
    let is_filtered = ["train", "tag", "text"].into_iter().any(|name| query.text(name).is_some());
    let is_grouped = is_open && query.text("before").is_none();
    let newest = visit
        .trax()
        .dead_letters()
        .list(filter.limit(if is_grouped { causes::GROUPED } else { PAGE }))
        .await?;
    let (letters, value) =
        (&newest[..newest.len().min(PAGE)], |name| query.text(name).unwrap_or_default());
    let body = html! {
        div.heading {
            h1 { "Dead letters" }
            nav.tabs aria-label="Status" {
                @for (_, other, (_, word)) in STATUSES { a href=(query.without(&["before"]).link("dead-letters", "status", Some(other))) aria-current=[(other == name).then_some("true")] { (word) } }
            }
        }
        form.filters method="get" action="dead-letters" role="search" {
            input type="hidden" name="status" value=(value("status"));
            (train_filter(&visit))
            (field("tag", "Tag", input("tag", value("tag"), "text"), None, None))
            (field("text", "Reason", input("text", value("text"), "search"), None, None))
            div.buttons { button.primary { "Filter" } @if is_filtered { a.button href="dead-letters" { "Clear" } } }
        }
        @if is_grouped && newest.len() > 1 { (causes::table(&visit, &newest)) }
        form.card method="post" action="act" {
            @if letters.is_empty() && is_filtered { (empty("Nothing matches", "Widen the filters, or clear them.")) }
            @else if letters.is_empty() { (empty(&format!("No dead letter is {name}"), "A job becomes one when it runs out of attempts or fails permanently.")) } @else {
                @if is_open && visit.can_act { (toolbar(&visit, is_filtered)) }
                (table(&visit, letters, is_open))
            }
        }
        (pager(&visit, "dead-letters", cursor(letters, |letter| letter.id)))
    };
    Page::new("dead-letters", "Dead letters", body).into()
}

/// "All" would reach beyond a filter, so it is not offered under one.
fn toolbar(visit: &Visit, is_filtered: bool) -> Markup {
    html! {
        div.toolbar {
            (return_here(visit))
            span.quiet data-count { "With the selected" }
            button name="action" value="requeue-letter" data-needs-selection { "Requeue" }
            button name="action" value="acknowledge" data-needs-selection { "Acknowledge" }
            @if !is_filtered {
                span.spacer {}
                button name="action" value="requeue-letter-all" { "Requeue all" }
                button name="action" value="acknowledge-all" { "Acknowledge all" }
            }
        }
    }
}

fn table(visit: &Visit, letters: &[DeadLetter], is_open: bool) -> Markup {
    html! {
        table.runs {
            thead { tr { @if is_open { (select_all(visit)) } th { "Letter" } th { "Train" } th.grow { "Reason" } th.wide.number { "Attempts" } th.wide { "Gave up" } } }
            tbody { @for letter in letters {
                tr data-key=(letter.id) {
                    @if is_open { (select_one(visit, letter.id)) }
                    td { a.id href=(link("dead-letter", "id", letter.id)) { "#" (letter.id) } }
                    td { (train_link(&letter.train)) }
                    td.grow { (tags(&letter.tags)) span.clip { (bounded(&letter.reason, 300)) } }
                    td.wide.number { (letter.attempts) }
                    td.wide { (ago(letter.created_at)) }
                }
            } }
        }
    }
}

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    page(&visit, None).await?.into()
}

pub(in crate::dashboard) async fn requeue_edited(visit: Visit) -> Answer {
    let letter = find(&visit).await?;
    visit.authorize(&letter.train).await?;
    let letters = visit.trax().dead_letters().on_behalf_of(visit.principal.as_ref());
    let error = match read_json(visit.form.raw("json").unwrap_or_default()) {
        Err(error) => error,
        Ok(input) => match letters.requeue_with(letter.id, input).await {
            Ok(job) => {
                visit.log("requeue-edited", 1, Some(&letter.id.to_string()));
                return done(
                    link("execution", "id", job.execution_id),
                    "Requeued with the new input.",
                );
            }
            Err(Error::InvalidInput { path, reason, .. }) => trains::at_path(&path, &reason),
            Err(error @ (Error::InputTooLarge { .. } | Error::InvalidOption { .. })) => {
                sentence(&error.to_string())
            }
            Err(error) => return Err(error.into()),
        },
    };
    page(&visit, Some(&error)).await?.with_status(StatusCode::UNPROCESSABLE_ENTITY).into()
}

async fn find(visit: &Visit) -> Result<DeadLetter, Problem> {
    visit
        .trax()
        .dead_letters()
        .get(visit.query.required("id")?)
        .await?
        .ok_or_else(|| Problem::missing("dead letter"))
}

async fn page(visit: &Visit, error: Option<&str>) -> Result<Page, Problem> {
    let (letter, trax) = (find(visit).await?, visit.trax());
    let attempts = trax.executions(ExecutionFilter::new().job(letter.job_id).limit(PAGE)).await?;
    let failure = trax.execution(letter.execution_id).await?.and_then(|last| last.failure);
    // A dead letter keeps its input whether or not inputs are saved.
    let may_edit = visit.can_act
        && visit.train(&letter.train).is_some_and(|train| !train.sensitive)
        && visit.authorize(&letter.train).await.is_ok();
    let input = if may_edit {
        trax.dead_letters().input(letter.id).await?
    } else {
        trax.parameters(letter.execution_id).await?.and_then(|saved| saved.input)
    };
    let input = input.map(|input| pretty(&input));
    let (is_open, queues) =
        (letter.status == DeadLetterStatus::AwaitingIntervention, visit.queues().await?);
    let title = format!("Dead letter #{}", letter.id);
    let body = html! {
        div.heading {
            h1 { (title) " " (or_dash(STATUSES.into_iter().find(|(status, ..)| *status == letter.status).map(|(.., tone)| badge(tone)))) }
            @if is_open { (buttons(visit, letter.id, &[("requeue-letter", "Requeue")])) }
        }
        section.card { (facts(&letter)) }
        @if let Some(failure) = &failure { (execution::error(failure)) } @else { section.card.error { h2 { "Error" } (code(&letter.reason)) } }
        @if is_open && visit.can_act { (decisions(visit, &letter, input.as_deref(), error)) }
        @else if let Some(input) = &input { section.card data-key="input" { h2 { "Input" } (code(input)) } }
        section.card data-key="history" { h2 { "History" } @if attempts.is_empty() { p.quiet { "Its records have been deleted." } } @else { (runs::table(visit, &attempts, &queues, false)) } }
    };
    Ok(Page::new("dead-letters", title, body))
}

fn facts(letter: &DeadLetter) -> Markup {
    html! {
        dl.facts {
            (fact("Train", train_link(&letter.train)))
            (fact("Gave up", html! { (time(letter.created_at, "full")) " after " (counted(letter.attempts as usize, "attempt")) }))
            (fact("Last attempt", execution_link(letter.execution_id)))
            @if let Some(at) = letter.resolved_at { (fact("Resolved", html! { (time(at, "full")) @if let Some(by) = &letter.resolved_by { " by " (by) } })) }
            @if let Some(note) = letter.resolution_note.as_ref().filter(|note| !note.is_empty()) { (fact("Note", note)) }
            @if let Some(retry) = letter.retry_execution_id { (fact("Requeued as", execution_link(retry))) }
        }
    }
}

fn decisions(
    visit: &Visit,
    letter: &DeadLetter,
    stored: Option<&str>,
    error: Option<&str>,
) -> Markup {
    let hint = if stored.is_some() {
        "The job keeps its checkpoints, so what they cover is not done again."
    } else {
        "The stored input is not shown: the train is sensitive, unknown here, or not yours to run."
    };
    html! {
        div.columns data-key="decisions" {
            form.card.stack method="post" action=(visit.here()) {
                h2 { "Requeue with another input" }
                (field("json", "Input as JSON", text_area("json", visit.form.raw("json").or(stored).unwrap_or_default(), 8), Some(hint), error))
                div.buttons { button { "Requeue with this input" } }
            }
            form.card.stack method="post" action="act" {
                h2 { "Close it without a retry" }
                (return_here(visit))
                input type="hidden" name="id" value=(letter.id);
                (field("note", "Note", input("note", "", "text"), Some("Why no retry is needed."), None))
                div.buttons { button name="action" value="acknowledge" { "Acknowledge" } }
            }
        }
    }
}
