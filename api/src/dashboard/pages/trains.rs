//! The trains that this process knows, and running one.

use std::sync::Arc;
use std::time::Duration;

use actix_web::http::StatusCode;
use maud::{Markup, html};
use serde_json::Value;
use trax_engine::__internal::store::Period;
use trax_engine::__internal::text::short_type_name;
use trax_engine::__internal::train::{Bounds, Operation, Requirement, TrainEntry};
use trax_engine::{Error, QueueStatus};

use super::chain;
use crate::dashboard::fields::link;
use crate::dashboard::form::{Errors, Form, error_of, read_json, schema_of};
use crate::dashboard::reply::{Answer, Page, Problem, done, sentence};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// How long a page waits for a direct run, which goes on afterwards.
const RUN_PATIENCE: Duration = Duration::from_secs(10);

pub(in crate::dashboard) async fn list(visit: Visit) -> Answer {
    let (queues, day) = (
        visit.queues().await?,
        visit.read(async |store| store.throughput(Period::DAY).await).await?,
    );
    let mut names: Vec<_> = visit
        .trax()
        .__registry()
        .entries()
        .map(|train| train.name)
        .chain(queues.iter().map(|queue| &*queue.train))
        .collect();
    names.sort_unstable();
    names.dedup();
    let body = html! {
        div.heading { h1 { "Trains" } }
        section.card {
            @if names.is_empty() { (empty("No trains are registered", html! { "Add one to the builder with " code { ".train::<T>()" } "." })) } @else {
                table {
                    thead { tr { th { "Train" } th.grow.wide { "Types" } th.wide { "Who may run it" } th.number { "Queued" } th.number { "Running" } th.number.wide { "Last day" } th.number { "Success" } } }
                    tbody { @for name in names {
                        @let (train, queue) = (visit.train(name), queues.iter().find(|queue| queue.train == name));
                        @let tally = day.by_train.iter().find(|(train, _)| train == name).map(|(_, tally)| *tally).unwrap_or_default();
                        tr data-key=(name) {
                            td { (train_link(name)) " " (flags(queue)) }
                            td.grow.wide { (or_dash(train.map(types))) }
                            td.wide { (or_dash(train.map(rules))) }
                            td.number { (number(queue.map_or(0, |queue| queue.waiting + queue.ready))) }
                            td.number { (number(queue.map_or(0, |queue| queue.in_progress))) }
                            td.number.wide { (number(tally.total())) }
                            td.number { (percent(tally.success_rate())) }
                        }
                    } }
                }
            }
        }
    };
    Page::new("trains", "Trains", body).into()
}

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    page(&visit, &Errors::new(), html! {}).await?.into()
}

pub(in crate::dashboard) async fn submit(visit: Visit) -> Answer {
    let name: String = visit.query.required("name")?;
    visit.authorize(&name).await?;
    let form = Form::of(visit.train(&name).ok_or_else(|| Problem::missing("train"))?.input_schema);
    let input = visit.form.raw("json").map_or_else(
        || form.read(&visit.form),
        |text| read_json(text).map_err(|error| vec![("json".to_owned(), error)]),
    );
    let errors = match input {
        Err(errors) => errors,
        Ok(input) => match start(&visit, &name, input).await {
            Ok(answer) => return answer,
            Err(error) => vec![blame(&visit, &form, error)?],
        },
    };
    page(&visit, &errors, html! {}).await?.with_status(StatusCode::UNPROCESSABLE_ENTITY).into()
}

async fn start(visit: &Visit, train: &str, input: Value) -> Result<Answer, Error> {
    let (trax, caller) = (visit.trax(), visit.principal.iter().cloned());
    if visit.form.text("mode") != Some("run") {
        let job = caller
            .fold(trax.queue_by_name(train, input), |request, caller| request.principal(caller))
            .await?;
        visit.log("queue", job.is_new.into(), Some(train));
        visit.forget().await;
        let notice = if job.is_new {
            "Queued."
        } else {
            "Nothing was queued, because this job has the same unique key."
        };
        return Ok(done(link("execution", "id", job.execution_id), notice));
    }
    visit.log("run", 1, Some(train));
    let run = actix_web::rt::spawn(
        caller
            .fold(trax.run_by_name(train, input), |request, caller| request.principal(caller))
            .with_ids(),
    );
    let ended = |id, notice| Ok(done(link("execution", "id", id), notice));
    match tokio::time::timeout(RUN_PATIENCE, run)
        .await
        .map(|joined| joined.unwrap_or(Err(Error::Stopped)))
    {
        Ok(Ok(run)) => {
            // The output may not be saved, so this is the one place where it can be read.
            let result = html! { section.card.success role="status" { h2 { "Completed as " (execution_link(run.execution_id)) } (code(&pretty(&run.output))) } };
            Ok(page(visit, &Errors::new(), result).await.and_then(Into::into))
        }
        Ok(Err(Error::Train(failed))) => ended(failed.execution_id(), "It ran, and failed."),
        Ok(Err(Error::Cancelled(job))) => ended(job.execution_id, "It was cancelled."),
        Ok(Err(error)) => Err(error),
        Err(_) => Ok(done(link("executions", "train", train), "It is still running.")),
    }
}

/// The control that an error is about, and what to say there. The empty name is the form as a whole.
fn blame(visit: &Visit, form: &Form, error: Error) -> Result<(String, String), Problem> {
    match error {
        Error::InvalidInput { path, reason, .. } if visit.form.raw("json").is_some() => {
            Ok(("json".to_owned(), at_path(&path, &reason)))
        }
        Error::InvalidInput { path, reason, .. } => Ok(match form.control_for(&path) {
            Some(control) if control.ends_with(&path) => (control, sentence(&reason)),
            control => (control.unwrap_or_default(), at_path(&path, &reason)),
        }),
        Error::InputTooLarge { .. } | Error::InvalidOption { .. } => {
            Ok((String::new(), sentence(&error.to_string())))
        }
        error => Err(error.into()),
    }
}

pub(super) fn at_path(path: &str, reason: &str) -> String {
    if path == "." { sentence(reason) } else { format!("At {path}: {reason}.") }
}

async fn page(visit: &Visit, errors: &Errors, result: Markup) -> Result<Page, Problem> {
    let (name, queues): (String, _) = (visit.query.required("name")?, visit.queues().await?);
    let (train, queue) = (visit.train(&name), queues.iter().find(|queue| queue.train == name));
    let switch = if queue.is_some_and(|queue| queue.is_paused) {
        ("resume", "Resume queue")
    } else {
        ("pause", "Pause queue")
    };
    let refusal = visit.authorize(&name).await.err();
    let waits = if train.is_some_and(|train| train.chain.needs_queue()) {
        visit.waits().await?
    } else {
        Arc::default()
    };
    let waiting = waits
        .iter()
        .filter(|(train, ..)| *train == name)
        .map(|(_, step, count)| (step.as_str(), *count))
        .collect();
    let default_timeout = visit.trax().__own_defaults()?.timeout;
    let body = html! {
        div.heading {
            h1 { (name) " " (flags(queue)) }
            div.buttons { a.button href=(link("jobs", "train", &name)) { "Jobs" } (buttons(visit, &name, &[switch])) }
        }
        (result)
        @if let Some(train) = train {
            section.card { h2 { "Route" } (chain::of_train(train, &waiting)) }
            div.columns {
                section.card { h2 { "Facts" } (facts(train, default_timeout)) }
                section.card {
                    h2 { "Run it" }
                    @if !visit.can_act { p.quiet { "You may look, but not run trains." } }
                    @else if let Some(refusal) = refusal { p.quiet { (refusal.message) } }
                    @else { (forms(visit, train, errors)) }
                }
            }
        } @else { section.card { (empty("This process has not registered the train", "Its junctions and types are known only where it is.")) } }
    };
    Ok(Page::new("trains", &name, body))
}

fn forms(visit: &Visit, train: &TrainEntry, errors: &Errors) -> Markup {
    let (form, typed) = (Form::of(train.input_schema), visit.form.raw("json"));
    let json = typed.map_or_else(|| pretty(&Form::example(train.input_schema)), str::to_owned);
    let posted = |fields: Markup| {
        html! {
            form.stack method="post" action=(visit.here()) {
                (fields)
                div.buttons { button.primary name="mode" value="queue" { "Queue" } @if !train.chain.needs_queue() { button name="mode" value="run" { "Run now" } } }
            }
        }
    };
    let raw = posted(field(
        "json",
        "Input as JSON",
        text_area("json", &json, 8),
        None,
        error_of(errors, "json"),
    ));
    html! {
        @if let Some(error) = error_of(errors, "") { p.notice.trouble role="alert" { (error) } }
        @if form.is_empty() { (raw) } @else {
            (posted(form.render(&visit.form, errors)))
            details open[typed.is_some()] { summary { "Enter raw JSON instead" } (raw) }
        }
    }
}

fn facts(train: &TrainEntry, default_timeout: Duration) -> Markup {
    let limits: Vec<_> =
        [limit(train.limits.overall, ""), limit(train.limits.per_key, " per key")].concat();
    let api = match train.exposure.operation {
        None => "Not exposed",
        Some(Operation::Query) => "A query",
        Some(Operation::Mutation { .. }) => "A mutation",
    };
    html! {
        @if let Some(description) = train.exposure.description.as_deref().or(schema_of(train.input_schema)["description"].as_str()) { p { (description) } }
        dl.facts {
            (fact("Types", types(train)))
            (fact("Who may run it", rules(train)))
            (fact("Attempts", html! { (train.retry.max_attempts) ", at priority " (train.priority) @if let Some(wait) = train.promote_after { ", promoted after " (span(wait)) } }))
            (fact("Timeout", train.timeout.map_or_else(|| format!("{}, by default", span(default_timeout)), span)))
            (fact("Limits", html! {
                @if train.limits.is_ordered { div { "In order per key" } }
                @if train.limits.takes_turns { div { "Keys take turns" } }
                @if train.limits.is_empty() { "None" }
                @for limit in &limits { div { (limit) } }
            }))
            (fact("GraphQL", html! { (api) @if train.exposure.broadcast { ", with events" } }))
        }
        @for (name, schema) in [("Input schema", train.input_schema), ("Output schema", train.output_schema)] { details { summary { (name) } (code(&pretty(&schema_of(schema)))) } }
    }
}

fn limit(Bounds { concurrency, rate }: Bounds, scope: &str) -> Vec<String> {
    let rate = rate.map(|rate| format!("{} starts in {}{scope}", rate.starts, span(rate.period)));
    concurrency.map(|limit| format!("{limit} at once{scope}")).into_iter().chain(rate).collect()
}

fn types(train: &TrainEntry) -> Markup {
    html! { code { (short_type_name(train.type_name)) " → " (short_type_name(train.output_type_name)) } }
}

fn rules(train: &TrainEntry) -> String {
    let words = train.exposure.requirements.iter().map(|requirement| match requirement {
        Requirement::AnyRole(roles) => format!("Role {}", roles.join(" or ")),
        Requirement::Policy(name) => format!("Policy {name}"),
    });
    Some(words.collect::<Vec<_>>().join(", and "))
        .filter(|words| !words.is_empty())
        .unwrap_or_else(|| "Any caller".to_owned())
}

fn flags(queue: Option<&QueueStatus>) -> Markup {
    html! {
        @if let Some(queue) = queue {
            @if queue.is_paused { (badge(("waiting", "Paused"))) }
            @if queue.is_remote { (badge(("", "Remote"))) } @else if queue.worker_nodes == 0 { (badge(("failed", "No worker"))) }
        }
    }
}
