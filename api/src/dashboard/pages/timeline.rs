//! All that has happened to a job, in order.

use chrono::{DateTime, Utc};
use maud::{Markup, html};
use trax_engine::__internal::chain::{Outline, StepKind};
use trax_engine::__internal::store::{Happening, StoryEvent};
use trax_engine::__internal::text::bounded;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Execution, TrainState};

use crate::dashboard::fields::link;
use crate::dashboard::widgets::*;

const SHOWN_CHILDREN: usize = 5;

struct Entry {
    at: DateTime<Utc>,
    tone: &'static str,
    text: Markup,
}

/// `attempts` and `children` are newest first.
pub(super) fn of_job(
    train: Option<&TrainEntry>,
    attempts: &[Execution],
    children: &[Execution],
    story: &[StoryEvent],
) -> Markup {
    let outline = train.map(|train| train.chain.outline()).unwrap_or_default();
    let steps = Vec::from_iter(outline.iter().flat_map(Outline::with_inner));
    let mut entries = Vec::from_iter(attempts.iter().rev().flat_map(|run| of_attempt(run, story)));
    entries.extend(story.iter().filter_map(|event| of_event(event, &steps)));
    entries.extend(of_children(children));
    entries.sort_by_key(|entry| entry.at);
    html! {
        ol.timeline {
            @for Entry { at, tone, text } in entries { li class=(tone) { (time(at, "exact")) div { (text) } } }
        }
    }
}

fn of_attempt(run: &Execution, story: &[StoryEvent]) -> Vec<Entry> {
    let attempt = html! { a href=(link("execution", "id", run.id)) { "Attempt " (run.attempt) } };
    let caller = run.principal.as_ref().map(|caller| caller.display_name());
    let queued = (run.attempt == 1 && !run.is_direct).then(|| Entry {
        at: run.created_at,
        tone: "",
        text: html! { "Queued" @if let Some(caller) = caller { " by " (caller) } },
    });
    // An attempt that has slept or snoozed knows only when it last started.
    let started = run.started_at.map(|at| {
        let has_run = story.iter().any(|event| {
            event.execution.is_none_or(|id| id == run.id)
                && run.run_at.min(run.created_at) <= event.at
                && event.at < at
        });
        Entry {
            at,
            tone: "running",
            text: html! { (attempt) @if has_run { " went on" } @else { " started" } },
        }
    });
    let (tone, word) = tone(run.state);
    let ended = run.finished_at.map(|at| Entry {
        at,
        tone,
        text: html! {
            (attempt) @if run.state == TrainState::Cancelled { " was" } " " (word.to_lowercase())
            @if let Some(failure) = &run.failure { span.clip.quiet { (bounded(failure, 300)) } }
        },
    });
    [queued, started, ended].into_iter().flatten().collect()
}

fn of_event(event: &StoryEvent, steps: &[&Outline]) -> Option<Entry> {
    let step = |name: &str| steps.iter().find(|step| step.name == name);
    let name = html! { strong { (junction_name(&event.name)) } };
    let until = html! { @if let Some(until) = event.until { ", until " (time(until, "full")) } };
    let (tone, text) = match event.kind {
        Happening::Started => return None,
        Happening::Wait => ("waiting", html! { "Came to " (name) (until) }),
        Happening::Snooze => {
            ("waiting", html! { "Snooze " (event.position) ", in " (name) (until) })
        }
        Happening::Undone => {
            let undo = step(&event.name).and_then(|step| step.undo);
            (
                "cancelled",
                html! { "Undid " (name) @if let Some(undo) = undo { " with " strong { (junction_name(undo)) } } },
            )
        }
        Happening::Arm => {
            let (choice, arm) = event.name.rsplit_once('/')?;
            let label = step(choice)
                .and_then(|step| step.branches.get(arm.parse::<usize>().ok()?))
                .map(|branch| branch.label);
            (
                "completed",
                html! { strong { (junction_name(choice)) } " chose " @if let Some(label) = label.filter(|label| !label.is_empty()) { code { (label) } } @else { "its way" } },
            )
        }
        Happening::Value => {
            ("completed", of_value(event, &name, step(&event.name).map(|step| step.kind)))
        }
    };
    Some(Entry { at: event.at, tone, text })
}

fn of_value(event: &StoryEvent, name: &Markup, kind: Option<StepKind>) -> Markup {
    html! {
        @match (event.sender.as_deref(), kind) {
            (Some(""), _) => { "The signal for " (name) " came" },
            (Some(sender), _) => { "The signal for " (name) " came from " (sender) },
            (None, Some(StepKind::Signal(_))) => { "No signal came in time for " (name) },
            (None, Some(StepKind::Sleep)) => { "Woke from " (name) },
            (None, Some(StepKind::FanOut(_))) => { "The children of " (name) " ended" },
            _ => { (name) " finished" },
        }
        @if let Some(value) = event.value.as_ref().filter(|value| *value != "null") { code.clip { (value) } }
    }
}

fn of_children(children: &[Execution]) -> Vec<Entry> {
    let firsts = Vec::from_iter(children.iter().rev().filter(|child| child.attempt == 1));
    let one = |child: &&Execution| Entry {
        at: child.created_at,
        tone: "",
        text: html! { "Started the child " a href=(link("job", "id", child.job_id)) { (child.train) } " " (badge(tone(child.state))) },
    };
    match firsts[..] {
        [first, ..] if firsts.len() > SHOWN_CHILDREN => {
            let more = if children.len() == PAGE { " or more" } else { "" };
            let all = first.parent_id.map(|parent| link("jobs", "parent", parent));
            vec![Entry {
                at: first.created_at,
                tone: "",
                text: html! { "Started " a href=[all] { (firsts.len()) (more) " children" } },
            }]
        }
        _ => firsts.iter().map(one).collect(),
    }
}
