//! All that has happened to a job, in order.

use chrono::{DateTime, Utc};
use maud::{Markup, html};
use trax_engine::__internal::chain::{JunctionTime, Outline, StepKind};
use trax_engine::__internal::store::{Happening, StoryEvent};
use trax_engine::__internal::text::bounded;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{DeadLetter, DeadLetterStatus, Execution, ExecutionId, TrainState};

use crate::dashboard::fields::link;
use crate::dashboard::widgets::*;

const SHOWN_CHILDREN: usize = 5;

struct Entry {
    at: DateTime<Utc>,
    tone: &'static str,
    text: Markup,
}

/// The records of one job. Each list of attempts is newest first.
pub(super) struct Timeline<'a> {
    pub(super) train: Option<&'a TrainEntry>,
    pub(super) attempts: &'a [Execution],
    /// The recorded junctions of the attempt that the page is about.
    pub(super) junctions: (ExecutionId, &'a [JunctionTime]),
    /// Those of each of its latest attempts.
    pub(super) children: &'a [Vec<Execution>],
    pub(super) letters: &'a [DeadLetter],
    pub(super) story: &'a [StoryEvent],
}

impl Timeline<'_> {
    pub(super) fn draw(&self) -> Markup {
        let outline = self.train.map(|train| train.chain.outline()).unwrap_or_default();
        let steps = Vec::from_iter(outline.iter().flat_map(Outline::with_inner));
        let junctions =
            |run: &Execution| if run.id == self.junctions.0 { self.junctions.1 } else { &[] };
        let mut entries = Vec::from_iter(self.letters.iter().filter_map(of_letter));
        entries.extend(
            self.attempts.iter().rev().flat_map(|run| of_attempt(run, junctions(run), self.story)),
        );
        entries.extend(self.story.iter().filter_map(|event| of_event(event, &steps)));
        entries.extend(self.children.iter().flat_map(|children| of_children(children)));
        entries.sort_by_key(|entry| entry.at);
        html! {
            ol.timeline {
                @for Entry { at, tone, text } in entries { li class=(tone) { (time(at, "exact")) div { (text) } } }
            }
        }
    }
}

/// An attempt that has slept or snoozed records only when it last started, so its story knows better.
pub(super) fn first_start(run: &Execution, story: &[StoryEvent]) -> Option<DateTime<Utc>> {
    let own = story.iter().filter(|event| event.execution.is_none_or(|id| id == run.id));
    let is_during =
        |at: &DateTime<Utc>| *at >= run.created_at && run.finished_at.is_none_or(|end| *at <= end);
    own.map(|event| event.at).filter(is_during).chain(run.started_at).min()
}

fn of_letter(letter: &DeadLetter) -> Option<Entry> {
    let deed = if letter.status == DeadLetterStatus::Retried { "requeued" } else { "acknowledged" };
    let text = html! {
        "Its " a href=(link("dead-letter", "id", letter.id)) { "letter" } " was " (deed)
        @if let Some(by) = &letter.resolved_by { " by " (by) }
        @if let Some(note) = &letter.resolution_note { span.clip.quiet { (note) } }
    };
    Some(Entry { at: letter.resolved_at?, tone: "", text })
}

fn of_attempt(run: &Execution, junctions: &[JunctionTime], story: &[StoryEvent]) -> Vec<Entry> {
    let attempt = html! { a href=(link("execution", "id", run.id)) { "Attempt " (run.attempt) } };
    let caller = run.principal.as_ref().map(|caller| caller.display_name());
    let queued = (run.attempt == 1 && !run.is_direct).then(|| Entry {
        at: run.created_at,
        tone: "",
        text: html! { "Queued" @if let Some(caller) = caller { " by " (caller) } },
    });
    let called =
        junctions.iter().filter(|time| !time.is_restored).map(|time| junction_name(&time.junction));
    let started = first_start(run, story).map(|at| Entry {
        at,
        tone: "running",
        text: html! { (attempt) " started" span.clip.quiet { (Vec::from_iter(called).join(" → ")) } },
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
        // The arm that it took says more.
        Happening::Value if step(&event.name).is_some_and(|step| step.kind == StepKind::Choice) => {
            return None;
        }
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
    // A signal is stored with all that is known of its sender.
    let value = event.value.as_deref().map(|value| match value.strip_prefix(r#"{"signal":"#) {
        Some(rest) if event.sender.is_some() => {
            rest.rsplit_once(r#","sender":"#).map_or(rest, |(signal, _)| signal)
        }
        _ => value,
    });
    html! {
        @match (event.sender.as_deref(), kind) {
            (Some(""), _) => { "The signal for " (name) " came" },
            (Some(sender), _) => { "The signal for " (name) " came from " (sender) },
            (None, Some(StepKind::Signal(_))) => { "No signal came in time for " (name) },
            (None, Some(StepKind::Sleep)) => { "Woke from " (name) },
            _ => { (name) " finished" },
        }
        @if let Some(value) = value.filter(|value| *value != "null") { code.clip { (value) } }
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
