//! One attempt of a job, with the story of that job.

use actix_web::http::StatusCode;
use chrono::Utc;
use maud::{Markup, html};
use trax_engine::__internal::store::{AttemptDetail, Happening, StoryEvent};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{
    DeadLetter, DeadLetterFilter, Execution, ExecutionFilter, Failure, FailureKind, LogEntry,
    Manifest, Parameters, TrainState, Wait,
};

use super::timeline::{Timeline, first_start};
use super::{chain, logs, runs, signals};
use crate::dashboard::fields::link;
use crate::dashboard::form::Errors;
use crate::dashboard::reply::{Answer, Page, Problem, done};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

const MAX_LOG_LINES: usize = 1001;
const MAX_FAMILIES: usize = 5;

/// An attempt, and all that its page tells of its job.
struct Records {
    run: Execution,
    /// Newest first.
    attempts: Vec<Execution>,
    /// The children of this attempt, and then those of the latest few others.
    families: Vec<Vec<Execution>>,
    letters: Vec<DeadLetter>,
    /// The signals that no wait has taken yet.
    mail: Vec<String>,
    saved: Parameters,
    logs: Vec<LogEntry>,
    detail: AttemptDetail,
    manifest: Option<Manifest>,
    story: Vec<StoryEvent>,
    shows_values: bool,
}

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    page(&visit, find(&visit).await?, &Errors::new()).await?.into()
}

pub(in crate::dashboard) async fn signal(visit: Visit) -> Answer {
    let run = find(&visit).await?;
    let errors = signals::send(&visit, &run).await?;
    if errors.is_empty() {
        return done(visit.here(), "Sent the signal.");
    }
    page(&visit, run, &errors).await?.with_status(StatusCode::UNPROCESSABLE_ENTITY).into()
}

/// The page of a job is that of its latest attempt, whichever that is at the moment.
async fn find(visit: &Visit) -> Result<Execution, Problem> {
    if visit.request.path().ends_with("/job") {
        let latest = ExecutionFilter::new().job(visit.query.required("id")?).limit(1);
        visit.trax().executions(latest).await?.pop().ok_or_else(|| Problem::missing("job"))
    } else {
        visit
            .trax()
            .execution(visit.query.required("id")?)
            .await?
            .ok_or_else(|| Problem::missing("execution"))
    }
}

impl Records {
    async fn read(visit: &Visit, run: Execution) -> Result<Self, Problem> {
        let (trax, id, job, manifests) =
            (visit.trax(), run.id, run.job_id, Vec::from_iter(run.manifest_id));
        let attempts = trax.executions(ExecutionFilter::new().job(job).limit(PAGE)).await?;
        let (ids, shows_values) = (
            Vec::from_iter(attempts.iter().map(|run| run.id)),
            visit.may_see_values(&run.train).await,
        );
        let stored = visit.read(async move |store| {
            let story = store.story(job, &ids, shows_values).await?;
            Ok((
                store.attempt_detail(id).await?,
                store.manifests_numbered(&manifests).await?.pop(),
                story,
            ))
        });
        let (detail, manifest, story) = stored.await?;
        let (others, mut families) =
            (attempts.iter().map(|run| run.id).filter(|other| *other != id), Vec::new());
        for parent in [id].into_iter().chain(others).take(MAX_FAMILIES) {
            families
                .push(trax.executions(ExecutionFilter::new().parent(parent).limit(PAGE)).await?);
        }
        let is_waiting = !run.state.is_finished();
        Ok(Self {
            letters: trax.dead_letters().list(DeadLetterFilter::new().job(job).limit(PAGE)).await?,
            mail: if is_waiting {
                trax.workflow(job).await?.map(|status| status.signals).unwrap_or_default()
            } else {
                Vec::new()
            },
            families,
            saved: trax.parameters(id).await?.unwrap_or_default(),
            logs: trax.logs(id).await?,
            run,
            attempts,
            detail,
            manifest,
            story,
            shows_values,
        })
    }

    fn open_letter(&self) -> Option<&DeadLetter> {
        self.letters.iter().find(|letter| letter.resolved_at.is_none())
    }

    /// The attempt that is in the queue.
    fn unfinished(&self) -> Option<&Execution> {
        self.attempts.first().filter(|latest| !latest.state.is_finished())
    }
}

async fn page(visit: &Visit, run: Execution, errors: &Errors) -> Result<Page, Problem> {
    let records = Records::read(visit, run).await?;
    let Records { run, attempts, families, letters, detail, story, .. } = &records;
    let children = families.first().map_or(&[][..], Vec::as_slice);
    let (train, queues) =
        (visit.train(&run.train), visit.queues_for(attempts.iter().chain(children)).await?);
    let stores_logs = !records.logs.is_empty() || visit.trax().__stores_logs().await?;
    let signalled = train.zip(records.unfinished()).filter(|_| visit.can_act);
    let junctions = (run.id, &detail.junction_times[..]);
    let timeline = Timeline { train, attempts, junctions, children: families, letters, story };
    let title = format!("{} #{}", run.train, run.id);
    let body = html! {
        div.heading { div { h1 { (title) " " (badge(tone(run.state))) } (tags(&run.tags)) } (actions(visit, train, &records)) }
        div #notes {
            (notes(run, attempts.first(), records.open_letter(), runs::why_waiting(run, &queues)))
            @if !records.mail.is_empty() { p.notice { "These signals have come, and are kept for its next waits: " (records.mail.join(", ")) "." } }
            @if signalled.is_none() { @for (_, error) in errors { p.notice.trouble role="alert" { (error) } } }
        }
        @if let Some((train, latest)) = signalled { (signals::forms(visit, train, latest, errors)) }
        @if let Some(failure) = &run.failure { (error(failure)) }
        div.columns.single[train.is_none_or(|train| !train.chain.needs_queue())] data-key="story" {
            @if let Some(chain) = chain::of_run(train, run, detail, story) { section.card data-key="chain" { h2 { "Route" } (chain) (runs::progress(run)) } }
            section.card data-key="timeline" { h2 { "Timeline" } (timeline.draw()) }
        }
        section.card data-key="facts" { h2 { "Facts" } (facts(run, records.manifest.as_ref(), story)) }
        (parameters(run, &records.saved, train.is_some_and(|train| train.sensitive)))
        @if records.shows_values && !detail.checkpoints.is_empty() {
            section.card data-key="checkpoints" { h2 { "Checkpoints" } @for (name, value) in &detail.checkpoints { h3 { (name) } (code(value.get())) } }
        }
        section.card data-key="logs" { h2 { "Logs" } (log(&records.logs, stores_logs)) }
        @if attempts.len() > 1 { section.card data-key="attempts" { h2 { "Attempts" } (runs::table(visit, attempts, &queues, false)) } }
        @if !children.is_empty() {
            section.card data-key="children" { h2 { "Children " a.quiet href=(link("jobs", "parent", run.id)) { "all" } } (runs::table(visit, children, &queues, false)) }
        }
    };
    Ok(Page::new("jobs", title, body))
}

fn actions(visit: &Visit, train: Option<&TrainEntry>, records: &Records) -> Markup {
    let Records { run, attempts, saved, .. } = records;
    let is_latest = attempts.first().is_some_and(|latest| latest.id == run.id);
    match (records.unfinished(), records.open_letter(), &saved.input) {
        (Some(latest), ..) => {
            let is_early = latest.waiting_for == Some(Wait::Time) && latest.run_at > Utc::now();
            let undoes = train.is_some_and(|train| train.chain.needs_queue());
            let offered = [
                is_early.then_some(("run-now", "Run now")),
                Some(("cancel", "Cancel job")),
                undoes.then_some(("abandon", "Cancel without undoing")),
            ];
            buttons(visit, run.id, &Vec::from_iter(offered.into_iter().flatten()))
        }
        (_, Some(letter), _) => buttons(visit, letter.id, &[("requeue-letter", "Requeue")]),
        (.., Some(_)) if is_latest && run.manifest_id.is_none() => {
            buttons(visit, run.id, &[("requeue", "Queue as a new job")])
        }
        _ => html! {},
    }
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

pub(super) fn error(failure: &Failure) -> Markup {
    html! {
        section.card.error data-key="error" {
            h2 { (heading(failure.kind)) " " span.quiet { @if let Some(junction) = &failure.junction { "in " (junction_name(junction)) " " } @if failure.is_permanent { "(permanent)" } } }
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

fn facts(run: &Execution, manifest: Option<&Manifest>, story: &[StoryEvent]) -> Markup {
    let snoozes = story
        .iter()
        .filter(|event| event.kind == Happening::Snooze && event.execution == Some(run.id));
    let (snoozes, started) = (snoozes.map(|event| event.position).max(), first_start(run, story));
    let took =
        started.and_then(|start| (run.finished_at.unwrap_or_else(Utc::now) - start).to_std().ok());
    let full = |at: Option<_>| or_dash(at.map(|at| time(at, "full")));
    html! {
        dl.facts {
            (fact("Train", train_link(&run.train)))
            (fact("Job", html! { a.id href=(link("job", "id", run.job_id)) { (run.job_id) } }))
            (fact("Attempt", html! { (run.attempt) @if run.is_direct { ", run directly" } @else { ", at priority " (run.priority) } }))
            (fact(if run.state.is_finished() { "Took" } else { "So far" }, or_dash(took.map(span))))
            (fact("Queued", full(Some(run.created_at))))
            @if run.suspension.is_none() { (fact("Due", full(Some(run.run_at)))) }
            (fact("Started", full(started)))
            (fact("Finished", full(run.finished_at)))
            (fact("Host", or_dash(run.host.as_ref().map(|host| html! { (host.instance_id) " " span.quiet { (host.environment) @for (name, value) in &host.labels { ", " (name) "=" (value) } } }))))
            @if let Some(caller) = &run.principal { (fact("On behalf of", html! { (caller.display_name()) " " span.quiet { (caller.kind().unwrap_or_default()) } })) }
            @if let Some(manifest) = manifest { (fact("Manifest", html! { a href=(link("manifest", "name", &manifest.external_id)) { (manifest.external_id) } })) }
            @if let Some(batch) = run.batch_id { (fact("Batch", html! { a href=(link("jobs", "batch", batch)) { (batch) } })) }
            @if let Some(parent) = run.parent_id { (fact("Parent", execution_link(parent))) }
            @if let Some(count) = snoozes { (fact("Snoozes", count)) }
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
    let no_output = saved.output_omitted.as_deref().unwrap_or(match run.state {
        TrainState::Completed => unsaved,
        TrainState::Pending | TrainState::InProgress => "The attempt has not finished yet.",
        _ => "The attempt ended without an output.",
    });
    html! {
        div.columns data-key="parameters" {
            @for (name, value, nothing) in [("Input", &saved.input, unsaved), ("Output", &saved.output, no_output)] {
                section.card { h2 { (name) } @if let Some(value) = value { (code(&pretty(value))) } @else { p.quiet { (nothing) } } }
            }
        }
    }
}

fn log(lines: &[LogEntry], is_on: bool) -> Markup {
    html! {
        @if !lines.is_empty() {
            ol.log { @for line in lines.iter().skip(lines.len().saturating_sub(MAX_LOG_LINES)) { li { (time(line.logged_at, "precise")) " " (logs::line(line)) } } }
        } @else if is_on { p.quiet { "This attempt has logged nothing." } }
        @else { p.quiet { (logs::how_to_store()) } }
    }
}
