//! A train drawn as its junctions.

use std::time::Duration;

use maud::{Markup, html};
use trax_engine::__internal::chain::Outline;
use trax_engine::__internal::store::AttemptDetail;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Execution, TrainState};

use crate::dashboard::widgets::span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mark {
    /// Nothing is known, or nothing has happened yet.
    None,
    Finished,
    /// Its value came from an earlier attempt, or is there for the next.
    Stored,
    Current,
    Waiting,
    Failed,
    Stopped,
    Undid,
    NotReached,
}

struct Stop<'a> {
    name: &'a str,
    is_checkpoint: bool,
    mark: Mark,
    took: Option<Duration>,
}

pub(super) fn of_train(train: &TrainEntry) -> Markup {
    draw(
        &train.chain.outline().map(|junction| Stop::new(&junction, Mark::None)).collect::<Vec<_>>(),
    )
}

/// Nothing if the train is unknown here and its junctions were not recorded.
pub(super) fn of_run(
    train: Option<&TrainEntry>,
    run: &Execution,
    detail: &AttemptDetail,
) -> Option<Markup> {
    let outline: Vec<_> = train.into_iter().flat_map(|train| train.chain.outline()).collect();
    let stops = if detail.junction_times.is_empty() {
        inferred(&outline, run, detail)
    } else {
        recorded(&outline, run, detail)
    };
    (!stops.is_empty()).then(|| draw(&stops))
}

impl<'a> Stop<'a> {
    fn new(junction: &Outline<'a>, mark: Mark) -> Self {
        Self { name: junction.name, is_checkpoint: junction.is_checkpoint, mark, took: None }
    }
}

/// The mark of the junction that an attempt is in, or ended in.
fn last_mark(run: &Execution) -> Mark {
    match run.state {
        TrainState::InProgress => Mark::Current,
        TrainState::Pending => Mark::Waiting,
        TrainState::Failed
            if run.failure.as_ref().is_some_and(|failure| failure.junction.is_some()) =>
        {
            Mark::Failed
        }
        TrainState::Cancelled => Mark::Stopped,
        _ => Mark::Finished,
    }
}

/// The junctions that were passed, then the rest of today's chain if it begins with those.
fn recorded<'a>(
    outline: &[Outline<'a>],
    run: &Execution,
    AttemptDetail { junction_times, .. }: &'a AttemptDetail,
) -> Vec<Stop<'a>> {
    let passed = junction_times.iter().enumerate().map(|(index, time)| {
        let mark = match index + 1 == junction_times.len() {
            _ if time.undoes.is_some() => Mark::Undid,
            true if last_mark(run) != Mark::Finished => last_mark(run),
            _ if time.is_restored => Mark::Stored,
            _ => Mark::Finished,
        };
        let is_checkpoint =
            outline.iter().any(|junction| junction.name == time.junction && junction.is_checkpoint);
        Stop {
            name: &time.junction,
            is_checkpoint,
            mark,
            took: time.micros.map(Duration::from_micros).filter(|_| !time.is_restored),
        }
    });
    let is_same_chain =
        junction_times.iter().zip(outline).all(|(time, junction)| time.junction == junction.name);
    let ahead = if run.state.is_finished() { Mark::NotReached } else { Mark::None };
    passed
        .chain(
            outline
                .iter()
                .skip(junction_times.len())
                .filter(|_| is_same_chain)
                .map(|junction| Stop::new(junction, ahead)),
        )
        .collect()
}

/// What follows from the attempt's state alone.
fn inferred<'a>(outline: &[Outline<'a>], run: &Execution, detail: &AttemptDetail) -> Vec<Stop<'a>> {
    let name = run
        .failure
        .as_ref()
        .and_then(|failure| failure.junction.as_deref())
        .or(run.current_junction.as_deref())
        .or(run.suspension.as_ref().map(|suspension| suspension.name.as_str()));
    let mut positions = outline
        .iter()
        .enumerate()
        .filter(|(_, junction)| Some(junction.name) == name)
        .map(|(index, _)| index);
    // Of two junctions with one name, it could have been either.
    let position = positions.next().filter(|_| positions.next().is_none());
    let may_have_ended =
        outline.iter().position(|junction| junction.may_end).unwrap_or(outline.len());
    let mark = |index: usize, junction: &Outline| match position {
        Some(position) if index == position => last_mark(run),
        _ if junction.is_conditional => Mark::None,
        Some(position) if index < position => Mark::Finished,
        Some(_) if run.state.is_finished() => Mark::NotReached,
        _ if run.state == TrainState::Completed && index <= may_have_ended => Mark::Finished,
        _ if junction.is_checkpoint && detail.checkpoints.contains(junction.name) => Mark::Stored,
        _ => Mark::None,
    };
    outline
        .iter()
        .enumerate()
        .map(|(index, junction)| Stop::new(junction, mark(index, junction)))
        .collect()
}

fn draw(stops: &[Stop]) -> Markup {
    html! {
        ol.chain {
            @for stop in stops {
                @let (class, words) = match stop.mark {
                    Mark::None => ("", ""),
                    Mark::Finished => ("completed", "Finished"),
                    Mark::Stored => ("completed", "From its checkpoint"),
                    Mark::Current => ("running", "Running"),
                    Mark::Waiting => ("running", "Waiting"),
                    Mark::Failed => ("failed", "Failed"),
                    Mark::Stopped => ("cancelled", "Cancelled"),
                    Mark::Undid => ("cancelled", "Ran as an undo"),
                    Mark::NotReached => ("skipped", "Not reached"),
                };
                li class=(class) {
                    strong { (stop.name) }
                    small { (words) @if let Some(took) = stop.took { " · " (span(took)) } }
                    @if stop.is_checkpoint { span.badge.checkpoint { "Checkpoint" } }
                }
            }
        }
    }
}
