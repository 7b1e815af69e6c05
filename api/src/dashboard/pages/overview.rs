//! How the whole cluster is doing.

use std::cmp::Reverse;

use maud::{Markup, Render, html};
use trax_engine::__internal::store::{Period, Tally};
use trax_engine::{DeadLetterFilter, ExecutionFilter, HealthReason, QueueStatus, TrainState};

use super::runs;
use crate::dashboard::chart;
use crate::dashboard::fields::link;
use crate::dashboard::reply::{Answer, Page, sentence};
use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// Each with its name in the address, how its times are written, and what one bar stands for.
const PERIODS: [(&str, Period, &str, &str); 3] = [
    ("hour", Period::HOUR, "clock", "minute"),
    ("day", Period::DAY, "clock", "half hour"),
    ("week", Period::WEEK, "day", "three hours"),
];
const TOP: usize = 5;

pub(in crate::dashboard) async fn show(visit: Visit) -> Answer {
    let [hour, ..] = PERIODS;
    let (name, period, time_style, bar) = PERIODS
        .into_iter()
        .find(|(name, ..)| visit.query.text("period") == Some(name))
        .unwrap_or(hour);
    let throughput = visit.read(async move |store| store.throughput(period).await).await?;
    let (queues, trax) = (visit.queues().await?, visit.trax());
    let dead_letters = trax.dead_letters().count(DeadLetterFilter::open()).await?;
    let failures =
        trax.executions(ExecutionFilter::new().state(TrainState::Failed).limit(TOP)).await?;
    let is_paused = trax.scheduler().settings().await?.is_paused;
    let durations = visit.read(async move |store| store.durations(period).await).await?;
    let reasons = trax.diagnose().await.reasons;
    let mut total = Tally::default();
    throughput.by_train.iter().for_each(|(_, tally)| total += *tally);
    let body = html! {
        div.heading {
            h1 { "Overview" }
            nav.tabs aria-label="Period" {
                @for (other, ..) in PERIODS { a href=(link("./", "period", other)) aria-current=[(other == name).then_some("true")] { "Last " (other) } }
            }
        }
        div #warnings { (attention(&reasons)) (warnings(&queues, &reasons, is_paused)) }
        (figures(&queues, total, dead_letters))
        div.columns {
            section.card { h2 { "Throughput " span.quiet { "attempts per " (bar) } } (chart::bars("Attempts", &throughput.by_time, &chart::ALL, time_style)) }
            section.card { h2 { "Failures " span.quiet { "per " (bar) } } (chart::bars("Failures", &throughput.by_time, &chart::ALL[2..], time_style)) }
            section.card { h2 { "Wait " span.quiet { "from due to started" } } (chart::percentiles("Wait", &durations, |span| &span.waits, time_style)) }
            section.card { h2 { "Run time" } (chart::percentiles("Run time", &durations, |span| &span.runs, time_style)) }
            section.card { h2 { "Busiest trains" } (ranking(&throughput.by_train, Tally::total, "", "Nothing has run in this period.")) }
            section.card { h2 { "Most-failing trains" } (ranking(&throughput.by_train, |tally| tally.failed, "&state=failed", "Nothing has failed in this period.")) }
        }
        @if !failures.is_empty() { section.card { h2 { "Latest failures" } (runs::table(&visit, &failures, &queues, false)) } }
    };
    Page::new("./", "Overview", body).into()
}

fn figures(queues: &[QueueStatus], total: Tally, dead_letters: u64) -> Markup {
    let sum = |count: fn(&QueueStatus) -> u64| queues.iter().map(count).sum::<u64>();
    let oldest = queues.iter().filter_map(|queue| queue.oldest_ready).max();
    let age = oldest.map_or("None is ready to start".to_owned(), |age| {
        format!("{} ready, the oldest for {}", number(sum(|queue| queue.ready)), span(age))
    });
    let figure = |to: &str, name: &str, value: String, note: &dyn Render, is_trouble: bool| html! { a.card.figure.trouble[is_trouble] href=(to) { span { (name) } strong { (value) } small { (note) } } };
    let running = match Vec::from_iter(queues.iter().filter(|queue| queue.in_progress > 0))[..] {
        [] => "Nothing is running".to_owned(),
        [only] => format!("All in {}", only.train),
        ref all => format!("Across {} trains", all.len()),
    };
    html! {
        div.figures {
            (figure("jobs?state=in_progress", "Running now", number(sum(|queue| queue.in_progress)), &running, false))
            (figure("jobs?state=pending", "In the queue", number(sum(|queue| queue.waiting + queue.ready)), &age, false))
            (figure("executions?state=failed", "Success rate", percent(total.success_rate()), &format!("{} completed, {} failed", number(total.completed), number(total.failed)), false))
            (figure("dead-letters", "Open dead letters", number(dead_letters), &if dead_letters > 0 { "They need a decision" } else { "Nothing needs you" }, dead_letters > 0))
        }
    }
}

fn attention(reasons: &[HealthReason]) -> Markup {
    html! {
        @if !reasons.is_empty() {
            section.card.error {
                h2 { "Needs attention" }
                @for reason in reasons.iter().take(2 * TOP) { p { strong { (reason.subject) ": " } (reason.detail) br; span.quiet { (sentence(reason.kind.advice().trim_end_matches('.'))) } } }
                @if reasons.len() > 2 * TOP { p.quiet { "And " (reasons.len() - 2 * TOP) " more, which " code { "trax status" } " lists." } }
            }
        }
    }
}

/// What the health does not count as trouble, or not yet.
fn warnings(queues: &[QueueStatus], reasons: &[HealthReason], is_paused: bool) -> Markup {
    let is_stranded =
        |queue: &QueueStatus| queue.ready > 0 && queue.worker_nodes == 0 && !queue.is_remote;
    let is_new = |queue: &QueueStatus| reasons.iter().all(|reason| reason.subject != queue.train);
    html! {
        @if is_paused { p.notice.warning { "Scheduling is paused, so no manifest fires by itself. " a href="settings" { "Settings" } } }
        @for queue in queues.iter().filter(|queue| queue.is_paused || is_stranded(queue) && is_new(queue)).take(TOP) {
            p.notice.warning { (train_link(&queue.train)) @if queue.is_paused { " is paused." } @else { " has jobs, and no live worker knows it." } }
        }
    }
}

fn ranking(
    trains: &[(String, Tally)],
    count: fn(&Tally) -> u64,
    filter: &str,
    nothing: &str,
) -> Markup {
    let mut ranked: Vec<_> = trains.iter().filter(|(_, tally)| count(tally) > 0).collect();
    ranked.sort_by_key(|(_, tally)| Reverse(count(tally)));
    let Some(most) = ranked.first().map(|(_, tally)| count(tally)) else {
        return html! { p.quiet { (nothing) } };
    };
    html! {
        ol.ranking {
            @for (train, tally) in ranked.into_iter().take(TOP) {
                li {
                    a href={ (link("executions", "train", train)) (filter) } { (train) }
                    progress.failed[!filter.is_empty()] max=(most) value=(count(tally)) aria-hidden="true" {}
                    span { (number(count(tally))) }
                }
            }
        }
    }
}
