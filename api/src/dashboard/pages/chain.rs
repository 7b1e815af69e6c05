//! A train's route as a picture.

use std::collections::HashMap;

use maud::{Markup, html};
use trax_engine::__internal::chain::{Branch, Outline, StepKind};
use trax_engine::__internal::store::{AttemptDetail, StoryEvent};
use trax_engine::__internal::train::TrainEntry;
use trax_engine::Execution;

use super::path::{Mark, Path, Stop, recorded};
use crate::dashboard::fields::{encode, link};
use crate::dashboard::widgets::{counted, junction_name, span, train_link};

/// What is written beside the steps.
enum Notes<'a> {
    /// How many jobs are at each wait of the train with this name.
    Waiting(&'a str, &'a HashMap<&'a str, u64>),
    Path(&'a Path<'a>),
}

pub(super) fn of_train(train: &TrainEntry, waiting: &HashMap<&str, u64>) -> Markup {
    picture(&train.chain.outline(), &Notes::Waiting(train.name, waiting))
}

/// Nothing if the train is unknown here and its junctions were not recorded.
pub(super) fn of_run(
    train: Option<&TrainEntry>,
    run: &Execution,
    detail: &AttemptDetail,
    story: &[StoryEvent],
) -> Option<Markup> {
    let outline = train.map(|train| train.chain.outline()).unwrap_or_default();
    match Path::of(&outline, run, detail, story) {
        Some(path) => Some(picture(&outline, &Notes::Path(&path))),
        None if detail.junction_times.is_empty() => None,
        None => Some(html! {
            ol.chain { @for (name, stop) in recorded(run, detail) { li class=(tone(stop.mark).0) { (caption(name, stop)) } } }
        }),
    }
}

/// A route with branches runs down the page, so that they can stand side by side.
fn picture(steps: &[Outline], notes: &Notes) -> Markup {
    let is_tree = steps.iter().any(|step| !step.branches.is_empty());
    html! { ol.chain.tree[is_tree] { @for step in steps { (draw(step, notes)) } } }
}

fn draw(step: &Outline, notes: &Notes) -> Markup {
    let stop = match notes {
        Notes::Path(path) => path.stop(step),
        Notes::Waiting(..) => Stop::default(),
    };
    html! {
        li class=(tone(stop.mark).0) {
            (caption(step.name, stop))
            @match step.kind {
                StepKind::Checkpoint => span.badge.checkpoint { "Checkpoint" },
                StepKind::Sleep => span.badge.waiting { "Sleeps" },
                StepKind::Signal(_) => span.badge.waiting { "Signal" },
                StepKind::FanOut(train) => span.quiet { "One " (train_link(train)) " for each item" },
                StepKind::Parallel => span.quiet { "All at once" },
                StepKind::Junction | StepKind::Choice | StepKind::Section => {},
            }
            @if let Some(undo) = step.undo { span.quiet { "↩ " (junction_name(undo)) } }
            @if let Notes::Waiting(train, counts) = notes && let Some(count) = counts.get(step.name) {
                a href={ (link("jobs", "train", train)) "&at=" (encode(step.name)) } { (counted(*count as usize, "job")) " here" }
            }
            @if !step.branches.is_empty() { div.branches { @for branch in &step.branches { (draw_branch(branch, notes)) } } }
        }
    }
}

fn draw_branch(branch: &Branch, notes: &Notes) -> Markup {
    html! {
        div.branch {
            @if !branch.label.is_empty() { code { (branch.label) } }
            @if branch.steps.is_empty() { p.quiet { "Nothing" } }
            @else { ol.chain.tree { @for step in &branch.steps { (draw(step, notes)) } } }
        }
    }
}

fn caption(name: &str, stop: Stop) -> Markup {
    html! {
        strong { (junction_name(name)) }
        small { (tone(stop.mark).1) @if let Some(took) = stop.took { " · " (span(took)) } }
    }
}

fn tone(mark: Mark) -> (&'static str, &'static str) {
    match mark {
        Mark::Unknown => ("", ""),
        Mark::Finished => ("completed", "Finished"),
        Mark::Stored => ("completed", "From its checkpoint"),
        Mark::Current => ("running", "Running"),
        Mark::Waiting => ("waiting", "Waiting"),
        Mark::Failed => ("failed", "Failed"),
        Mark::Stopped => ("cancelled", "Cancelled"),
        Mark::Undone => ("cancelled", "Undone"),
        Mark::Undid => ("cancelled", "Ran as an undo"),
        Mark::NotTaken => ("skipped", "Not taken"),
        Mark::NotReached => ("skipped", "Not reached"),
    }
}
