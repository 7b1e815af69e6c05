//! Holds a history to the guarantees.

use std::collections::{HashMap, HashSet};

use crate::faults::LONGEST;
use crate::history::{History, Job, Line};
use crate::load::FOLLOW_UP;
use crate::sagas::{self, Word};

const SCHEDULED: &str = "tick";
const SAGA: &str = "sagaProbe";

pub(crate) fn violations(history: &History) -> Vec<String> {
    let mut by_key = HashMap::<_, Vec<_>>::new();
    history.lines.iter().for_each(|line| by_key.entry(line.key.as_str()).or_default().push(line));
    let mut found = history.crashes.clone();
    found.extend(history.is_stuck.then(|| "the queue or the schedule is stuck".to_owned()));
    let lost = history.acknowledged.iter().filter(|id| !history.jobs.contains_key(*id));
    found.extend(lost.map(|id| format!("job {id} was acknowledged, and has no outcome")));
    for (id, job) in history.jobs.iter().filter(|(_, job)| job.key != SCHEDULED) {
        let lines = by_key.get(job.key.as_str()).map_or(&[][..], Vec::as_slice);
        let faults = [
            outcomes(job, history.dead_letters.contains(id), lines),
            starts(history, job, lines),
            stages(history, job, lines),
            saga(history, job, lines),
        ];
        found.extend(
            faults
                .into_iter()
                .flatten()
                .map(|fault| format!("job {id} with key {} {fault}", job.key)),
        );
    }
    found.extend(slots(history).chain(limits(history, &by_key)));
    found.extend(order(history).into_iter().chain(follow_ups(history)));
    found
}

fn outcomes(job: &Job, is_dead_letter: bool, lines: &[&Line]) -> Option<&'static str> {
    let (last, earlier) = job.outcomes.split_last()?;
    let is_numbered =
        job.outcomes.iter().zip(1..).all(|(outcome, number)| outcome.attempt == number);
    match last.state.as_str() {
        _ if !is_numbered => Some("has an attempt with two outcomes, or with none"),
        _ if earlier.iter().any(|outcome| outcome.state != "failed") => {
            Some("went on after it had ended")
        }
        "completed" if is_dead_letter => Some("completed, and is a dead letter too"),
        "completed" if lines.iter().all(|line| line.event != "end" && line.event != "ship") => {
            Some("is recorded as completed, and never got to its end")
        }
        "completed" => None,
        "failed" if is_dead_letter => None,
        // Only sagas are cancelled, and their children with them. A child's failure is its parent's.
        "cancelled" | "failed" if job.train != SAGA && job.key.starts_with("saga.") => None,
        "cancelled" if job.train == SAGA => None,
        _ => Some("has no final state"),
    }
}

/// Each start that no loss or shutdown accounts for must be an attempt of its own.
fn starts(history: &History, job: &Job, lines: &[&Line]) -> Option<&'static str> {
    let starts: Vec<_> = lines.iter().filter(|line| line.event == "start").collect();
    let is_excused = |index: usize| {
        let (own, next) = (starts[index], starts.get(index + 1).unwrap_or(&starts[index]));
        was_lost(history, own.process, job.created_at, next.latest)
            || was_terminated(history, own.process, next.latest)
    };
    let attempts =
        job.outcomes.iter().filter(|outcome| outcome.failure_kind != "worker_lost").count();
    let is_repeated = starts.len() > attempts
        && (0..starts.len()).filter(|index| !is_excused(*index)).count() > attempts;
    is_repeated.then_some("started again though its node was neither lost nor shut down")
}

/// A start comes after its checkpoint is stored, so only a process that has lost the job can still be in the stage.
fn stages(history: &History, job: &Job, lines: &[&Line]) -> Option<&'static str> {
    let mut late =
        lines.iter().skip_while(|line| line.event != "start").filter(|line| line.event == "stage");
    late.any(|line| !was_lost(history, line.process, job.created_at, line.latest))
        .then_some("repeated a stage that was checkpointed")
}

fn saga(history: &History, job: &Job, lines: &[&Line]) -> Option<&'static str> {
    let last = job.outcomes.last().filter(|_| job.train == SAGA)?;
    let words = lines.iter().map(|line| Word {
        text: &line.event,
        may_be_stale: was_lost(history, line.process, job.created_at, line.latest),
    });
    sagas::fault(&Vec::from_iter(words), last.state == "completed")
}

fn slots(history: &History) -> impl Iterator<Item = String> {
    let mut fired = HashSet::new();
    let twice =
        history.jobs.values().filter(move |job| job.key == SCHEDULED && !fired.insert(job.run_at));
    twice.map(|job| format!("the slot at {} fired twice", job.run_at))
}

/// A run counts from its start to its end, unless its node was lost by then. One that was cut short counts only as it starts.
fn limits(history: &History, by_key: &HashMap<&str, Vec<&Line>>) -> Vec<String> {
    let limited: HashMap<_, _> =
        history.jobs.values().filter_map(|job| Some((job.key.as_str(), limit_of(job)?))).collect();
    let (mut by_limit, mut found) = (HashMap::<_, HashSet<_>>::new(), Vec::new());
    for line in &history.lines {
        let Some(&(subject, limit)) = limited.get(line.key.as_str()) else { continue };
        let (running, run) = (by_limit.entry(subject).or_default(), (&line.key, line.process));
        running.remove(&run);
        let later = by_key
            .get(line.key.as_str())
            .into_iter()
            .flatten()
            .skip_while(|other| !std::ptr::eq(**other, line))
            .skip(1);
        let end = later
            .filter(|other| other.process == line.process)
            .take(1)
            .find(|other| other.event == "end");
        // A process that was frozen as it was about to start a job learns of its loss only afterwards.
        let since = before_any_freeze(line);
        if line.event != "start"
            || was_lost(history, line.process, since, end.map_or(line.latest, |end| end.latest))
        {
            continue;
        }
        found.extend(
            (running.len() >= limit)
                .then(|| format!("key {} started while {running:?} filled the limit", line.key)),
        );
        running.extend(end.map(|_| run));
    }
    found
}

/// The train and the key that a job counts against, and how many such jobs may run at once.
fn limit_of(job: &Job) -> Option<((&str, &str), usize)> {
    match job.train.as_str() {
        train @ "limitedProbe" => Some(((train, ""), 2)),
        train @ "keyedProbe" => Some(((train, parts(&job.key).0), 2)),
        train @ "orderedProbe" => Some(((train, parts(&job.key).0), 1)),
        _ => None,
    }
}

/// Only acknowledged jobs have a known place, since a call that failed may have stored its jobs later.
fn order(history: &History) -> Vec<String> {
    let acknowledged = history.acknowledged.iter().filter_map(|id| history.jobs.get(id));
    let ordered: HashSet<_> =
        acknowledged.filter(|job| job.train == "orderedProbe").map(|job| &job.key).collect();
    let (mut highest, mut found) = (HashMap::new(), Vec::new());
    for line in
        history.lines.iter().filter(|line| line.event == "start" && ordered.contains(&line.key))
    {
        let (prefix, number) = parts(&line.key);
        let (number, highest) =
            (number.parse().unwrap_or(0_u64), highest.entry(prefix).or_default());
        if number < *highest
            && !was_lost(history, line.process, before_any_freeze(line), line.latest)
        {
            found.push(format!("key {} started after {prefix}.{highest}", line.key));
        }
        *highest = number.max(*highest);
    }
    found
}

/// Each job of a batch must have got to its end before the follow-up starts, unless it became a dead letter.
fn follow_ups(history: &History) -> Vec<String> {
    let (mut unfinished, mut found) = (HashMap::<_, HashSet<_>>::new(), Vec::new());
    for (_, job) in history.jobs.iter().filter(|(id, _)| !history.dead_letters.contains(*id)) {
        let (prefix, name) = parts(&job.key);
        unfinished.entry(prefix).or_default().extend((name != FOLLOW_UP).then_some(name));
    }
    for line in &history.lines {
        let (prefix, name) = parts(&line.key);
        let jobs = unfinished.entry(prefix).or_default();
        if line.event == "end" {
            jobs.remove(name);
        } else if name == FOLLOW_UP && !jobs.is_empty() {
            found.push(format!("the follow-up of {prefix} started before {jobs:?} had ended"));
        }
    }
    found
}

fn parts(key: &str) -> (&str, &str) {
    key.split_once('.').unwrap_or((key, ""))
}

fn before_any_freeze(line: &Line) -> i64 {
    line.earliest - 2 * LONGEST.as_micros() as i64
}

fn was_lost(history: &History, process: u32, from: i64, to: i64) -> bool {
    history.endings.iter().any(|(own, time)| *own == process && (from..=to).contains(time))
}

fn was_terminated(history: &History, process: u32, by: i64) -> bool {
    history
        .lines
        .iter()
        .any(|line| line.process == process && line.key == "TERM" && line.earliest <= by)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::{Outcome, lines};

    const SOUND: &str = "start a 1, start b 1, end a 1, stage c 2, start c 2, end b 1, end c 2";

    /// Three limited jobs that each completed in one attempt, and two slots.
    fn history(journal: &str) -> History {
        let completed =
            Outcome { attempt: 1, state: "completed".into(), failure_kind: String::new() };
        let job = |train: &str, key: &str, run_at| Job {
            train: train.into(),
            key: key.into(),
            created_at: 0,
            run_at,
            outcomes: vec![completed.clone()],
        };
        let limited = ["a", "b", "c"].map(|key| (key.to_owned(), job("limitedProbe", key, 0)));
        let ticks = [1, 2].map(|slot| (slot.to_string(), job("probe", SCHEDULED, slot)));
        History {
            acknowledged: ["a", "b", "c"].map(String::from).into(),
            jobs: limited.into_iter().chain(ticks).collect(),
            lines: lines(&journal.replace(", ", "\n")).unwrap(),
            ..History::default()
        }
    }

    #[track_caller]
    fn assert_caught(history: &History, words: &str) {
        let found = violations(history);
        assert!(found.len() == 1 && found[0].contains(words), "{found:?}");
    }

    #[test]
    fn a_sound_history_passes_and_each_flaw_in_its_records_is_caught() {
        assert_eq!(violations(&history(SOUND)), [""; 0]);
        type Flaw = fn(&mut History);
        let flaws: [(Flaw, _); 6] = [
            (|history| drop(history.jobs.remove("a")), "a was acknowledged, and has no outcome"),
            (
                |history| history.jobs.get_mut("a").unwrap().outcomes.extend_from_within(..),
                "two outcomes",
            ),
            (
                |history| history.jobs.get_mut("a").unwrap().outcomes[0].state = "failed".into(),
                "no final state",
            ),
            (|history| history.jobs.get_mut("2").unwrap().run_at = 1, "fired twice"),
            (
                |history| history.lines.retain(|line| line.event != "end" || line.key != "b"),
                "never got to its end",
            ),
            (|history| history.is_stuck = true, "stuck"),
        ];
        for (flaw, words) in flaws {
            let mut history = history(SOUND);
            flaw(&mut history);
            assert_caught(&history, words);
        }
    }

    #[test]
    fn a_broken_order_a_crowded_key_or_an_early_follow_up_is_caught() {
        for (train, journal, words) in [
            ("orderedProbe", "start k.2 1, end k.2 1, start k.1 1, end k.1 1", "started after k.2"),
            ("orderedProbe", "start k.1 1, start k.2 1, end k.1 1, end k.2 1", "filled the limit"),
            ("probe", "start k.1 1, start k.after 1, end k.1 1, end k.after 1", "started before"),
        ] {
            let mut history = history(&format!("{SOUND}, {journal}"));
            for key in history.lines.iter().map(|line| &line.key).filter(|key| key.contains('.')) {
                let job =
                    Job { train: train.into(), key: key.clone(), ..history.jobs["a"].clone() };
                history.jobs.insert(key.clone(), job);
                history.acknowledged.push(key.clone());
            }
            assert_caught(&history, words);
        }
    }

    #[test]
    fn a_broken_limit_or_a_repeat_is_caught_unless_a_node_was_lost_at_the_time() {
        for (journal, words) in [
            (
                "start a 3, start b 1, start c 2, end a 3, end b 1, end c 2".to_owned(),
                "filled the limit",
            ),
            (format!("start a 3, {SOUND}"), "started again"),
            (format!("{SOUND}, stage c 3"), "repeated a stage"),
        ] {
            let mut history = history(&format!("time 10 0, {journal}, time 20 0, time 30 0"));
            for endings in [vec![], vec![(3, 40)], vec![(4, 15)]] {
                history.endings = endings;
                assert_caught(&history, words);
            }
            history.endings = vec![(3, 15)];
            assert_eq!(violations(&history), [""; 0]);
        }
    }
}
