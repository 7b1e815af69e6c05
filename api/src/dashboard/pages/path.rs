//! Works out what an attempt has done at each step of its train's route.

use std::collections::HashMap;
use std::time::Duration;

use trax_engine::__internal::chain::{Branch, JunctionTime, Outline, StepKind};
use trax_engine::__internal::store::{AttemptDetail, Happening, StoryEvent};
use trax_engine::{Execution, TrainState};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Mark {
    /// Nothing is known, or nothing has happened yet.
    #[default]
    Unknown,
    Finished,
    /// Its value came from an earlier attempt, or is there for the next.
    Stored,
    Current,
    Waiting,
    Failed,
    Stopped,
    Undone,
    Undid,
    NotTaken,
    NotReached,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Stop {
    pub(super) mark: Mark,
    pub(super) took: Option<Duration>,
}

pub(super) struct Path<'a> {
    run: &'a Execution,
    detail: &'a AttemptDetail,
    story: Vec<&'a StoryEvent>,
    /// The recorded junctions, by their steps' indexes.
    times: HashMap<usize, &'a JunctionTime>,
    /// The step that the attempt is in, or ended in.
    position: Option<usize>,
    marks: HashMap<usize, Mark>,
}

impl<'a> Path<'a> {
    /// `None` if the route is unknown, or is not the one that the attempt took.
    pub(super) fn of(
        outline: &[Outline],
        run: &'a Execution,
        detail: &'a AttemptDetail,
        story: &'a [StoryEvent],
    ) -> Option<Self> {
        let steps = Vec::from_iter(outline.iter().flat_map(Outline::with_inner));
        let calls = detail.junction_times.iter().filter(|time| time.undoes.is_none());
        // Trax 0.1.0 recorded no indexes, and had only straight routes.
        let times: HashMap<_, _> =
            calls.enumerate().map(|(turn, time)| (time.step.unwrap_or(turn), time)).collect();
        let is_same = |(index, time): (&usize, &&JunctionTime)| {
            steps.iter().any(|step| step.index == *index && step.name == time.junction)
        };
        if steps.is_empty() || !times.iter().all(is_same) {
            return None;
        }
        let story = Vec::from_iter(
            story.iter().filter(|event| event.execution.is_none_or(|id| id == run.id)),
        );
        let mut path = Self { run, detail, story, times, position: None, marks: HashMap::new() };
        path.position = path.locate(&steps);
        let end = match (run.state, path.position) {
            (TrainState::Completed, _) => path.end_of_completed(&steps),
            (_, position) => position,
        };
        path.walk(outline, end);
        Some(path)
    }

    pub(super) fn stop(&self, step: &Outline) -> Stop {
        let time = self.times.get(&step.index).filter(|time| !time.is_restored);
        let is_call = matches!(step.kind, StepKind::Junction | StepKind::Checkpoint);
        Stop {
            mark: self.marks.get(&step.index).copied().unwrap_or_default(),
            took: time.filter(|_| is_call).and_then(|time| time.micros).map(Duration::from_micros),
        }
    }

    fn locate(&self, steps: &[&Outline]) -> Option<usize> {
        let run = self.run;
        let names = [
            run.suspension.as_ref().map(|suspension| suspension.name.as_str()),
            run.failure.as_ref().and_then(|failure| failure.junction.as_deref()),
            run.current_junction.as_deref(),
            self.story
                .iter()
                .rev()
                .find(|event| {
                    event.kind == Happening::Wait
                        && run.state == TrainState::Cancelled
                        && !self.has(Happening::Value, &event.name)
                })
                .map(|event| event.name.as_str()),
        ];
        // Of two junctions with one name, it could have been either.
        let only =
            |name: &str| match Vec::from_iter(steps.iter().filter(|step| step.name == name))[..] {
                [step] => Some(step.index),
                _ => None,
            };
        let found = names.into_iter().flatten().find_map(only).or(self.times.keys().max().copied());
        found.filter(|_| run.state != TrainState::Completed)
    }

    /// The first step that a completed attempt may not have reached.
    fn end_of_completed(&self, steps: &[&Outline]) -> Option<usize> {
        let last = self.times.keys().max().copied();
        let exit =
            steps.iter().find(|step| step.may_end && last.is_none_or(|last| last == step.index));
        Some(exit.map_or(usize::MAX, |step| step.index + 1))
    }

    /// Marks steps that the attempt takes in order. Those before `end` have been passed.
    fn walk(&mut self, steps: &[Outline], end: Option<usize>) {
        for step in steps {
            self.marks.insert(step.index, self.mark(step, end));
            let is_ahead = end.is_some_and(|end| end <= step.index);
            let taken = step
                .branches
                .iter()
                .enumerate()
                .position(|(arm, branch)| self.took(step, arm, branch));
            for (arm, branch) in step.branches.iter().enumerate() {
                let has_end = holds(branch, end);
                let is_passed = end.is_some() && !step.branches.iter().any(|any| holds(any, end));
                match step.kind {
                    StepKind::Choice if !is_ahead && taken.is_some_and(|taken| taken != arm) => {
                        self.marks.extend(inner(branch).map(|step| (step.index, Mark::NotTaken)));
                    }
                    StepKind::Choice if !is_ahead && taken.is_none() => {}
                    StepKind::Parallel if !has_end && !is_passed => self.walk(&branch.steps, None),
                    _ => self.walk(&branch.steps, end),
                }
            }
        }
    }

    fn took(&self, choice: &Outline, arm: usize, branch: &Branch) -> bool {
        self.has(Happening::Arm, &format!("{}/{arm}", choice.name))
            || holds(branch, self.position)
            || inner(branch).any(|step| self.times.contains_key(&step.index))
    }

    fn mark(&self, step: &Outline, end: Option<usize>) -> Mark {
        let time = self.times.get(&step.index);
        let undoes_it = |time: &JunctionTime| time.undoes.as_deref() == Some(step.name);
        let is_undone = self.has(Happening::Undone, step.name)
            || self.run.state.is_finished()
                && self.story.is_empty()
                && self.detail.junction_times.iter().any(undoes_it);
        let is_checkpoint = step.kind == StepKind::Checkpoint;
        let is_known_ahead = self.run.state != TrainState::Completed || !self.times.is_empty();
        match end {
            _ if self.position == Some(step.index)
                && last_mark(self.run) != Mark::Finished
                && !(is_undone && self.run.failure.is_none()) =>
            {
                last_mark(self.run)
            }
            _ if is_undone => Mark::Undone,
            _ if step.branches.iter().any(|branch| holds(branch, self.position)) => Mark::Unknown,
            _ if is_checkpoint
                && self.story.is_empty()
                && time.is_some_and(|time| time.is_restored) =>
            {
                Mark::Stored
            }
            Some(end) if step.index < end => Mark::Finished,
            _ if time.is_some_and(|time| time.micros.is_some())
                || self.has(Happening::Value, step.name) =>
            {
                Mark::Finished
            }
            Some(_) if self.run.state.is_finished() && is_known_ahead => Mark::NotReached,
            _ if is_checkpoint && self.detail.checkpoints.contains_key(step.name) => Mark::Stored,
            _ => Mark::Unknown,
        }
    }

    fn has(&self, kind: Happening, name: &str) -> bool {
        self.story.iter().any(|event| event.kind == kind && event.name == name)
    }
}

fn inner<'a>(branch: &'a Branch<'a>) -> impl Iterator<Item = &'a Outline<'a>> {
    branch.steps.iter().flat_map(Outline::with_inner)
}

fn holds(branch: &Branch, index: Option<usize>) -> bool {
    inner(branch).any(|step| Some(step.index) == index)
}

/// The mark of the junction that an attempt is in, or ended in.
fn last_mark(run: &Execution) -> Mark {
    let failed_in_one = run.failure.as_ref().is_some_and(|failure| failure.junction.is_some());
    match run.state {
        TrainState::InProgress => Mark::Current,
        TrainState::Pending => Mark::Waiting,
        TrainState::Failed if failed_in_one => Mark::Failed,
        TrainState::Cancelled => Mark::Stopped,
        _ => Mark::Finished,
    }
}

/// The junctions that an attempt has recorded, for when its route is not known.
pub(super) fn recorded<'a>(run: &Execution, detail: &'a AttemptDetail) -> Vec<(&'a str, Stop)> {
    let stop = |(turn, time): (usize, &'a JunctionTime)| {
        let mark = match turn + 1 == detail.junction_times.len() {
            _ if time.undoes.is_some() => Mark::Undid,
            true if last_mark(run) != Mark::Finished => last_mark(run),
            _ if time.is_restored => Mark::Stored,
            _ => Mark::Finished,
        };
        let took = time.micros.map(Duration::from_micros).filter(|_| !time.is_restored);
        (time.junction.as_str(), Stop { mark, took })
    };
    detail.junction_times.iter().enumerate().map(stop).collect()
}
