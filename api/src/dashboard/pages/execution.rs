//! One attempt of a job.

use std::collections::BTreeSet;

use maud::{Markup, html};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{
    DeadLetter, DeadLetterFilter, Execution, ExecutionFilter, Failure, FailureKind, LogEntry,
    Manifest, Parameters, TrainState,
};

use super::{chain, runs};
use crate::dashboard::fields::link;
use crate::dashboard::reply::{Answer, Page, Problem};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

const MAX_LOG_LINES: usize = 1001;

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    let (trax, id) = (visit.trax(), visit.query.required("id")?);
    let run = trax.execution(id).await?.ok_or_else(|| Problem::missing("execution"))?;
    let attempts = trax.executions(ExecutionFilter::new().job(run.job_id).limit(PAGE)).await?;
    let children = trax.executions(ExecutionFilter::new().parent(id).limit(PAGE)).await?;
    let letter = trax.dead_letters().list(DeadLetterFilter::open().job(run.job_id)).await?.pop();
    let (saved, logs) = (trax.parameters(id).await?.unwrap_or_default(), trax.logs(id).await?);
    let manifests = Vec::from_iter(run.manifest_id);
    let (detail, manifests) = visit
        .read(async move |store| {
            Ok((store.attempt_detail(id).await?, store.manifests_numbered(&manifests).await?))
        })
        .await?;
    let is_queued = attempts.first().is_some_and(|latest| !latest.state.is_finished());
    let queues = if attempts.iter().chain(&children).any(|run| run.state == TrainState::Pending) {
        visit.queues().await?
    } else {
        Default::default()
    };
    let is_latest = attempts.first().is_some_and(|latest| latest.id == id);
    let train = visit.train(&run.train);
    let actions = match (is_queued, &letter, &saved.input) {
        (true, ..) if train.is_some_and(|train| train.chain.needs_queue()) => {
            buttons(&visit, id, &[("cancel", "Cancel job"), ("abandon", "Cancel without undoing")])
        }
        (true, ..) => buttons(&visit, id, &[("cancel", "Cancel job")]),
        (_, Some(letter), _) => buttons(&visit, letter.id, &[("requeue-letter", "Requeue")]),
        (.., Some(_)) if is_latest && run.manifest_id.is_none() => {
            buttons(&visit, id, &[("requeue", "Queue as a new job")])
        }
        _ => html! {},
    };
    let title = format!("{} #{id}", run.train);
    let body = html! {
        div.heading { h1 { (title) " " (badge(tone(run.state))) } (actions) }
        div #notes { (notes(&run, attempts.first(), letter.as_ref(), runs::why_waiting(&run, &queues))) }
        @if let Some(chain) = chain::of_run(train, &run, &detail) { section.card data-key="chain" { h2 { "Junctions" } (chain) (runs::progress(&run)) } }
        @if let Some(train) = train.filter(|_| is_queued && visit.can_act) { (signal_forms(&visit, train, &run)) }
        @if let Some(failure) = &run.failure { (error(failure)) }
        section.card data-key="facts" { h2 { "Facts" } (facts(&run, manifests.first())) }
        (parameters(&run, &saved, train.is_some_and(|train| train.sensitive)))
        section.card data-key="logs" { h2 { "Logs" } (log(&logs)) }
        @if attempts.len() > 1 { section.card data-key="attempts" { h2 { "Attempts" } (runs::table(&visit, &attempts, &queues, false)) } }
        @if !children.is_empty() {
            section.card data-key="children" { h2 { "Children " a.quiet href=(link("executions", "parent", id)) { "all" } } (runs::table(&visit, &children, &queues, false)) }
        }
    };
    Page::new("executions", title, body).into()
}

fn notes(
    run: &Execution,
    latest: Option<&Execution>,
    letter: Option<&DeadLetter>,
    why_waiting: Markup,
) -> Markup {
    html! {
        @if run.state == TrainState::Pending { p.notice.warning { (why_waiting) "." } }
        @if let Some(letter) = letter {
            p.notice.trouble { "This job gave up, and is a " a href=(link("dead-letter", "id", letter.id)) { "dead letter" } "." }
        } @else if let Some(latest) = latest.filter(|latest| latest.id != run.id) {
            p.notice { "The job's latest attempt is " (execution_link(latest.id)) " " (badge(tone(latest.state))) }
        }
    }
}

fn signal_forms(visit: &Visit, train: &TrainEntry, run: &Execution) -> Markup {
    let signals: BTreeSet<_> = train.chain.signals().map(|signal| signal.name).collect();
    html! {
        @for (number, name) in signals.into_iter().enumerate() {
            form.card.stack method="post" action="act" data-key={ "signal-" (number) } {
                h2 { "Send the signal " (name) }
                (return_here(visit))
                input type="hidden" name="id" value=(run.id);
                input type="hidden" name="signal" value=(name);
                label { "Payload, as JSON" textarea name="payload" rows="3" {} }
                div.buttons { button name="action" value="signal" { "Send " (name) } }
            }
        }
    }
}

pub(super) fn error(failure: &Failure) -> Markup {
    html! {
        section.card.error data-key="error" {
            h2 { (heading(failure.kind)) " " span.quiet { @if let Some(junction) = &failure.junction { "in " (junction) " " } @if failure.is_permanent { "(permanent)" } } }
            (code(&failure.message))
            @if !failure.sources.is_empty() { h3 { "Caused by" } ol.sources { @for source in &failure.sources { li { (source) } } } }
            @if let Some(name) = &failure.error_type { p.quiet { "Of type " code { (name) } } }
            @if let Some(backtrace) = &failure.backtrace { details { summary { "Backtrace" } (code(backtrace)) } }
        }
    }
}

fn heading(kind: FailureKind) -> &'static str {
    match kind {
        FailureKind::Panic => "Panic",
        FailureKind::Timeout => "Timeout",
        FailureKind::WorkerLost => "Its worker was lost",
        FailureKind::Input => "Its input does not fit",
        FailureKind::Effect => "An effect failed",
        FailureKind::Checkpoint => "A checkpoint failed",
        FailureKind::Dispatch => "No runner took it",
        _ => "Error",
    }
}

fn facts(run: &Execution, manifest: Option<&Manifest>) -> Markup {
    let full = |at: Option<_>| or_dash(at.map(|at| time(at, "full")));
    html! {
        dl.facts {
            (fact("Train", train_link(&run.train)))
            (fact("Job", html! { a.id href=(link("executions", "id", run.job_id)) { (run.job_id) } }))
            (fact("Attempt", html! { (run.attempt) @if run.is_direct { ", run directly" } @else { ", at priority " (run.priority) } }))
            (fact("Took", or_dash(runs::took(run).map(span))))
            (fact("Queued", full(Some(run.created_at))))
            (fact("Due", full(Some(run.run_at))))
            (fact("Started", full(run.started_at)))
            (fact("Finished", full(run.finished_at)))
            (fact("Host", or_dash(run.host.as_ref().map(|host| html! { (host.instance_id) " " span.quiet { (host.environment) @for (name, value) in &host.labels { ", " (name) "=" (value) } } }))))
            @if let Some(caller) = &run.principal { (fact("On behalf of", html! { (caller.display_name()) " " span.quiet { (caller.kind().unwrap_or_default()) } })) }
            @if let Some(manifest) = manifest { (fact("Manifest", html! { a href=(link("manifest", "name", &manifest.external_id)) { (manifest.external_id) } })) }
            @if let Some(batch) = run.batch_id { (fact("Batch", html! { a href=(link("executions", "batch", batch)) { (batch) } })) }
            @if let Some(parent) = run.parent_id { (fact("Parent", execution_link(parent))) }
            @if run.workers_lost > 0 { (fact("Workers lost", run.workers_lost)) }
        }
    }
}

fn parameters(run: &Execution, saved: &Parameters, is_sensitive: bool) -> Markup {
    let unsaved = if is_sensitive {
        "This train is sensitive, so it is never saved."
    } else {
        "Not saved. Switch on saving inputs and outputs in the settings."
    };
    let no_output = saved
        .output_omitted
        .as_deref()
        .unwrap_or(if run.state == TrainState::Completed { unsaved } else { "There is none." });
    html! {
        div.columns data-key="parameters" {
            @for (name, value, nothing) in [("Input", &saved.input, unsaved), ("Output", &saved.output, no_output)] {
                section.card { h2 { (name) } @if let Some(value) = value { (code(&pretty(value))) } @else { p.quiet { (nothing) } } }
            }
        }
    }
}

fn log(lines: &[LogEntry]) -> Markup {
    html! {
        @if lines.is_empty() { p.quiet { "None were stored. That needs stored logs switched on, and " code { "LogLayer" } " in the tracing subscriber." } }
        @else {
            ol.log {
                @for line in lines.iter().skip(lines.len().saturating_sub(MAX_LOG_LINES)) {
                    li {
                        (time(line.logged_at, "precise")) " " span class={ "level " (line.level.as_str().to_lowercase()) } { (line.level) } " " (line.message)
                        @for (name, value) in &line.fields { " " span.quiet { (name) "=" (value) } }
                    }
                }
            }
        }
    }
}
