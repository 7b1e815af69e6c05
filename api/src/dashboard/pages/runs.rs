//! Executions as a table, wherever they are listed.

use std::time::Duration;

use chrono::Utc;
use maud::{Markup, html};
use trax_engine::__internal::text::bounded;
use trax_engine::workflow::Suspension;
use trax_engine::{Execution, QueueStatus, TrainState, Wait};

use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

pub(super) fn table(
    visit: &Visit,
    runs: &[Execution],
    queues: &[QueueStatus],
    is_selectable: bool,
) -> Markup {
    html! {
        table.runs {
            thead { tr {
                @if is_selectable { (select_all(visit)) }
                th { "Execution" } th { "Train" } th { "State" } th.grow { "Detail" } th.wide.number { "Attempt" } th.wide { "Queued" } th.wide.number { "Took" }
            } }
            tbody {
                @for run in runs {
                    tr data-key=(run.id) {
                        @if is_selectable { (select_one(visit, run.id)) }
                        td { (execution_link(run.id)) }
                        td { (train_link(&run.train)) }
                        td { (badge(tone(run.state))) }
                        td.grow { (detail(run, queues)) }
                        td.wide.number { (run.attempt) }
                        td.wide { (ago(run.created_at)) }
                        td.wide.number { (or_dash(took(run).map(span))) }
                    }
                }
            }
        }
    }
}

/// How long an attempt ran, or has run so far.
pub(super) fn took(run: &Execution) -> Option<Duration> {
    Some((run.finished_at.unwrap_or_else(Utc::now) - run.started_at?).to_std().unwrap_or_default())
}

pub(super) fn detail(run: &Execution, queues: &[QueueStatus]) -> Markup {
    html! {
        @match (run.state, &run.failure) {
            (TrainState::Pending, _) => span.quiet { (why_waiting(run, queues)) },
            (TrainState::InProgress, _) => (progress(run)),
            (TrainState::Failed, Some(failure)) => span.clip { (bounded(failure, 300)) },
            _ => {},
        }
    }
}

pub(super) fn progress(run: &Execution) -> Markup {
    html! {
        @if run.cancellation_requested && !run.state.is_finished() { span.quiet { "Being cancelled" } }
        @else if let Some(progress) = &run.progress { span.progress { progress value=(progress.fraction) aria-label="Progress" {} span.clip { (progress.message) } } }
        @else if let Some(junction) = &run.current_junction { span.quiet { "In " (junction_name(junction)) } }
    }
}

pub(super) fn why_waiting(run: &Execution, queues: &[QueueStatus]) -> Markup {
    if let Some(suspension) = &run.suspension {
        return why_asleep(run.waiting_for, suspension);
    }
    let queue = queues.iter().find(|queue| queue.train == run.train);
    html! {
        @match (run.waiting_for, queue) {
            (Some(Wait::Batch), _) => "Follows a batch that has not finished",
            (Some(Wait::Time), _) if run.run_at > Utc::now() => { @if run.attempt > 1 { "Retries " } @else { "Due " } (ago(run.run_at)) },
            (_, Some(queue)) if queue.is_paused => "Its train is paused",
            (_, Some(queue)) if queue.worker_nodes == 0 && !queue.is_remote => "No live worker knows its train",
            (Some(Wait::Key), _) => "Held by the limit of its key",
            (Some(Wait::Limit), _) if run.manifest_id.is_some() => "Held by a limit, by its group's switch or by its manifest's last job",
            (Some(Wait::Limit), _) => "Held by a limit",
            (_, Some(queue)) if queue.is_remote => "Waiting for a runner to take it",
            _ => "Waiting for a free worker",
        }
    }
}

fn why_asleep(wait: Option<Wait>, Suspension { name, signal, until, .. }: &Suspension) -> Markup {
    html! {
        @match (wait, signal) {
            (_, Some(signal)) => { "Waits for the signal " (signal) },
            (Some(Wait::Children), _) if name.is_empty() => "Is to be undone once its children have ended",
            (Some(Wait::Children), _) => { "Waits for the children of " (name) },
            (Some(Wait::Code), _) => { "Waits for other code, because " (name) },
            _ => { "Waits at " (name) },
        }
        @if let Some(until) = until { @if signal.is_some() { ", and gives up " } @else { ", and goes on " } (ago(*until)) }
    }
}
