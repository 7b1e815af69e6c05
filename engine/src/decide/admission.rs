//! Which gated jobs to admit, and which to set aside.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::model::ids::{ExecutionId, GroupId, ManifestId};
use crate::options::limits::Bounds;

/// A train's name, and one of its limit keys.
pub type Key = (String, String);

/// A gated job near the front of its lane.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// The job's row in the queue.
    pub id: i64,
    /// Among jobs of one rank, the lowest is admitted first. It is the id, unless the train's keys take turns.
    pub place: i64,
    /// The job's current attempt.
    pub execution: ExecutionId,
    /// The group's priority, then the job's own. Higher is admitted first.
    pub rank: (i16, i16),
    /// The group of the job's manifest, whose limit the job counts against.
    pub group: Option<GroupId>,
    /// A round admits at most one job of each manifest.
    pub manifest: Option<ManifestId>,
    /// Whether the job is exempt from the global limit.
    pub is_exempt: bool,
    /// The name of the train whose limits the job counts against.
    pub train: String,
    /// `None` unless the train has limits per key.
    pub key: Option<Key>,
}

/// What counts against the limits of a train or of a key.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Admitted jobs that have not ended, whether or not they are running.
    pub admitted: usize,
    /// Starts within the rate's period, and admitted jobs that are yet to start.
    pub starts: usize,
    /// How long ago the oldest start within the period was. `None` if there was none.
    pub oldest_start: Option<Duration>,
}

impl Usage {
    /// How many more jobs `bounds` allows. `usize::MAX` if it sets no limit.
    pub fn room(&self, bounds: Bounds) -> usize {
        let left = |limit: Option<u32>, used| {
            limit.map_or(usize::MAX, |limit| (limit as usize).saturating_sub(used))
        };
        left(bounds.concurrency, self.admitted)
            .min(left(bounds.rate.map(|rate| rate.starts), self.starts))
    }

    /// The least time until the rate allows another start. `None` unless the rate is used up.
    pub fn wait(&self, bounds: Bounds) -> Option<Duration> {
        let rate = bounds.rate.filter(|rate| self.starts >= rate.starts as usize)?;
        Some(rate.period.saturating_sub(self.oldest_start.unwrap_or_default()))
    }
}

/// What the limits of one key allow.
#[derive(Clone, Copy, Debug)]
pub struct KeyRoom {
    /// How many more jobs of the key may be admitted.
    pub left: usize,
    /// Under strict order, the only job that may be admitted: the key's oldest.
    pub head: Option<i64>,
}

/// How many more jobs each limit allows. A group, train or key without an entry has no limit.
#[derive(Clone, Debug, Default)]
pub struct Room {
    /// The room under the cluster's `max_active_jobs`. `None` if that is not set.
    pub global: Option<usize>,
    /// A disabled group has 0.
    pub groups: HashMap<GroupId, usize>,
    /// By the train's name. A paused train has 0.
    pub trains: HashMap<String, usize>,
    /// Only the keys of this round's candidates have entries.
    pub keys: HashMap<Key, KeyRoom>,
}

impl Room {
    /// The least room under the global, group and train limits that apply to a job. `None` if none applies.
    pub fn left_for(
        &self,
        group: Option<GroupId>,
        train: Option<&str>,
        is_exempt: bool,
    ) -> Option<usize> {
        let group = group.and_then(|group| self.groups.get(&group).copied());
        let train = train.and_then(|train| self.trains.get(train).copied());
        [group, train, self.global.filter(|_| !is_exempt)].into_iter().flatten().min()
    }

    fn is_held_by_key(&self, job: &Candidate) -> bool {
        let room = job.key.as_ref().and_then(|key| self.keys.get(key));
        room.is_some_and(|room| room.left == 0 || room.head.is_some_and(|head| head != job.id))
    }

    /// Returns the room that [`admit`] gave to a job which could not be admitted after all.
    pub fn give_back(&mut self, job: &Candidate) {
        self.counts_of(job).for_each(|left| *left += 1);
    }

    fn take(&mut self, job: &Candidate) {
        self.counts_of(job).for_each(|left| *left -= 1);
    }

    fn counts_of(&mut self, job: &Candidate) -> impl Iterator<Item = &mut usize> {
        let group = job.group.and_then(|group| self.groups.get_mut(&group));
        let key =
            job.key.as_ref().and_then(|key| self.keys.get_mut(key)).map(|room| &mut room.left);
        let global = self.global.as_mut().filter(|_| !job.is_exempt);
        [group, self.trains.get_mut(&job.train), key, global].into_iter().flatten()
    }
}

/// What [`admit`] has decided for one round.
#[derive(Debug, Default)]
pub struct Verdict {
    /// The jobs to make ready, in the order in which they were chosen.
    pub admitted: Vec<Candidate>,
    /// The keys whose gated jobs are to be parked, to make way for other keys. The value is a job to leave gated.
    pub held: HashMap<Key, Option<i64>>,
}

/// Chooses jobs by group priority, job priority and age. It skips those that a limit has no room
/// for, and takes at most one job per manifest. It leaves in `room` what is left.
pub fn admit(mut candidates: Vec<Candidate>, room: &mut Room) -> Verdict {
    candidates.sort_unstable_by_key(|job| (Reverse(job.rank), job.place));
    let (mut manifests, mut admitted, mut held) = (HashSet::new(), Vec::new(), HashSet::new());
    for job in candidates {
        if room.is_held_by_key(&job) {
            held.extend(job.key);
        } else if room.left_for(job.group, Some(&job.train), job.is_exempt) != Some(0)
            && job.manifest.is_none_or(|id| manifests.insert(id))
        {
            room.take(&job);
            admitted.push(job);
        }
    }
    // Never park the head of a key that has room: no job of that key would end and bring it back.
    let spared = |key: &Key| room.keys.get(key).filter(|room| room.left > 0)?.head;
    Verdict { admitted, held: held.into_iter().map(|key| (key.clone(), spared(&key))).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::limits::Rate;

    fn key(name: &str) -> Key {
        ("t".to_owned(), name.to_owned())
    }

    fn decide(
        jobs: &[(i64, &str)],
        train: usize,
        keys: &[(&str, usize, Option<i64>)],
    ) -> (Vec<i64>, HashMap<Key, Option<i64>>) {
        let job = |&(id, name): &(i64, &str)| Candidate {
            id,
            place: id,
            execution: id.into(),
            rank: (0, 0),
            group: None,
            manifest: None,
            is_exempt: false,
            train: "t".to_owned(),
            key: Some(key(name)),
        };
        let keys =
            keys.iter().map(|&(name, left, head)| (key(name), KeyRoom { left, head })).collect();
        let verdict = admit(
            jobs.iter().map(job).collect(),
            &mut Room { trains: [("t".to_owned(), train)].into(), keys, ..Room::default() },
        );
        (verdict.admitted.iter().map(|job| job.id).collect(), verdict.held)
    }

    #[test]
    fn a_full_key_is_set_aside_and_a_full_train_is_not() {
        let jobs = [(1, "a"), (2, "a"), (3, "b"), (4, "b")];
        assert_eq!(
            decide(&jobs, 2, &[("a", 1, None), ("b", 5, None)]),
            (vec![1, 3], [(key("a"), None)].into())
        );
    }

    #[test]
    fn only_the_head_of_an_ordered_key_goes_and_it_is_never_set_aside_with_room() {
        let keys = [("a", 1, Some(2)), ("b", 1, Some(9)), ("c", 0, Some(4))];
        let held = [(key("a"), None), (key("b"), Some(9)), (key("c"), None)];
        assert_eq!(
            decide(&[(1, "a"), (2, "a"), (3, "b"), (4, "c")], 9, &keys),
            (vec![2], held.into())
        );
    }

    #[test]
    fn a_used_up_rate_frees_when_its_oldest_start_leaves_the_period() {
        let seconds = Duration::from_secs;
        let bounds =
            Bounds { concurrency: Some(9), rate: Some(Rate { starts: 3, period: seconds(10) }) };
        let read = |starts, oldest_start| {
            let usage = Usage { admitted: 1, starts, oldest_start };
            (usage.room(bounds), usage.wait(bounds))
        };
        assert_eq!(
            [read(1, None), read(3, None), read(3, Some(seconds(4)))],
            [(2, None), (0, Some(seconds(10))), (0, Some(seconds(6)))]
        );
    }
}
