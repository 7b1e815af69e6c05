//! Admits the gated jobs that the limits have room for.
//!
//! A limit counts admitted jobs, running or not. One dispatcher at a time counts and admits, and
//! nothing else adds to that count, so limits are exact.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt::Debug;
use std::time::Duration;

use super::lanes::{Gated, Lane};
use super::placement::{ADMITTED, BATCH, IS_GATED, LaneName, change_jobs, placement};
use super::shared_limits::{GlobalLimit, take_back_unserved};
use super::turns::Turns;
use super::usage::Meter;
use super::{lanes, parking, reviews};
use crate::decide::admission::{Candidate, Key, Room, Verdict, admit};
use crate::decide::lookout::Lookout;
use crate::error::StoreError;
use crate::job::JobState;
use crate::store::driver::contract::Store;
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;

/// How soon to come back for a job that a caller's transaction has locked. A rollback sends no wake-up.
const LOCKED_PAUSE: Duration = Duration::from_millis(100);
/// The pause between rounds that only give further lanes their turns.
const TURN_PAUSE: Duration = Duration::from_millis(100);

/// How soon to look whether workers have taken the hand of a train whose keys take turns, though no job has ended.
const HAND_PAUSE: Duration = Duration::from_millis(200);

/// What one round of admission did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Admission {
    /// How many gated jobs the round admitted.
    pub admitted: usize,
    /// Whether it has locked a ready job for a moment, so that a claim may have passed that by.
    pub has_locked_ready: bool,
    /// How soon another round would do more, even if no job ends. `None` if it would not.
    pub again_in: Option<Duration>,
}

impl dyn Store {
    /// One round. It reads the fronts of lanes, never a backlog.
    pub async fn admit_gated(&self, lookout: &mut Lookout) -> Result<Admission, StoreError> {
        let tx = self.locked(Lock::Admission).await?;
        let mut round = Round {
            tx,
            lookout,
            meter: Meter::default(),
            room: Room::default(),
            turns: Turns::default(),
            admitted: Vec::new(),
            again_in: None,
        };
        round.run().await?;
        round.tx.commit().await?;
        Ok(Admission {
            admitted: round.admitted.len(),
            has_locked_ready: round.turns.has_met_ready,
            again_in: round.again_in,
        })
    }
}

struct Round<'a> {
    tx: Session,
    lookout: &'a mut Lookout,
    meter: Meter,
    room: Room,
    turns: Turns,
    /// In the order of their admission.
    admitted: Vec<Candidate>,
    again_in: Option<Duration>,
}

/// Whether a pass met jobs that it could not deal with, which may have hidden others behind them.
type IsHindered = bool;

impl Round<'_> {
    async fn run(&mut self) -> Result<(), StoreError> {
        let global = self.open().await?;
        let woken = parking::wake_keys(&mut self.tx, &mut self.meter).await?;
        self.lookout.note_filled(woken.lanes);
        let lanes = self.read_lanes().await?;
        if self.pass(&lanes, false).await? {
            self.pass(&lanes, true).await?;
        }
        self.turns.close(&mut self.tx, &self.admitted).await?;
        // A manifest's job can be held back by its group or its manifest. Then the key's next job gets a chance.
        let admitted: HashSet<_> = self.admitted.iter().map(|job| job.id).collect();
        let passed_over = woken.of_manifests.into_iter().filter(|(job, _)| !admitted.contains(job));
        self.wake_now(passed_over.map(|(_, key)| key).chain(woken.unfinished).collect()).await?;
        parking::wake_later(&mut self.tx, self.meter.key_waits()).await?;
        if self.admitted.is_empty() {
            self.free_unserved_places(global).await?;
        }
        self.look_ahead(&lanes);
        Ok(())
    }

    /// Brings the counts up to date, before anything is admitted by them.
    async fn open(&mut self) -> Result<Option<GlobalLimit>, StoreError> {
        let reviews = reviews::advance(&mut self.tx).await?;
        self.again(reviews.pause);
        self.meter = Meter::open(&mut self.tx, reviews.uncounted).await?;
        let global = GlobalLimit::read(&mut self.tx).await?;
        if let Some(global) = global {
            self.room.global = Some(global.room());
            let taken_back = global.take_back_excess(&mut self.tx).await?;
            self.again_now(taken_back > 0);
        }
        Ok(global)
    }

    async fn read_lanes(&mut self) -> Result<Vec<Lane>, StoreError> {
        let global_room = self.room.global.unwrap_or(usize::MAX);
        let mut lanes = lanes::choose(&mut self.tx, self.lookout, global_room).await?;
        // A job that nobody would run must not take a place that other trains need.
        let shares_a_limit =
            |lane: &Lane| lane.group.is_some() || (self.room.global.is_some() && !lane.is_exempt);
        lanes.retain(|lane| !(lane.is_in_the_way && shares_a_limit(lane)));
        self.room.groups.extend(lanes.iter().filter_map(|lane| lane.group.zip(lane.group_room)));
        let trains = lanes.iter().filter_map(|lane| lane.name.train());
        self.room.trains = self.meter.train_rooms(&mut self.tx, trains).await?;
        self.turns = Turns::open(&mut self.tx, &self.meter, &lanes, &mut self.room.trains).await?;
        self.again(self.turns.are_taken.then_some(HAND_PAUSE));
        Ok(lanes)
    }

    /// Admits from the fronts of the lanes that have room.
    async fn pass(&mut self, lanes: &[Lane], skips_locked: bool) -> Result<IsHindered, StoreError> {
        let (mut jobs, mut open, mut is_cut_off) = (Vec::new(), Vec::new(), false);
        for (depth, lanes) in self.by_depth(lanes) {
            let fronts =
                lanes::fronts(&mut self.tx, &self.meter, &lanes, depth, skips_locked).await?;
            is_cut_off |= depth == BATCH && fronts.len() >= BATCH;
            jobs.extend(fronts);
            open.extend(lanes);
        }
        if self.move_misplaced(&jobs).await? && !skips_locked {
            // They may outrank the rest, so the next round decides, unless the first of them are still misplaced then.
            return self.has_misplaced(&jobs).await;
        }
        if !skips_locked {
            self.turns.add_firsts(&mut self.tx, &self.meter, &open, &mut jobs).await?;
        }
        let before = self.admitted.len();
        let mut manifests = HashSet::new();
        let shares_manifests =
            !jobs.iter().filter_map(|gated| gated.job.manifest).all(|id| manifests.insert(id));
        let outcome = self.admit(jobs, &open).await?;
        if outcome.parked >= BATCH {
            self.look_past(outcome.full_trains, &open).await?;
        }
        self.again_now(self.admitted.len() > before && (is_cut_off || shares_manifests));
        Ok(outcome.is_hindered)
    }

    /// The lanes that have room, by how many jobs to read from each. Few distinct depths make few statements.
    fn by_depth(&self, lanes: &[Lane]) -> BTreeMap<usize, Vec<LaneName>> {
        let mut by_depth = BTreeMap::<_, Vec<_>>::new();
        for lane in lanes {
            let left = self.room.left_for(lane.group, lane.name.train(), lane.is_exempt);
            if let depth @ 1.. = left.unwrap_or(BATCH).min(BATCH) {
                by_depth.entry(depth.next_power_of_two()).or_default().push(lane.name.clone());
            }
        }
        by_depth
    }

    /// Moves the misplaced jobs of each lane that has one at its front, and says whether there were any.
    async fn move_misplaced(&mut self, fronts: &[Gated]) -> Result<bool, StoreError> {
        let lanes = lanes_of_misplaced(fronts);
        if lanes.is_empty() {
            return Ok(false);
        }
        let depth = (4 * BATCH / lanes.len()).max(1);
        let deeper = lanes::fronts(&mut self.tx, &self.meter, &lanes, depth, true).await?;
        let misplaced = deeper.iter().filter(|gated| gated.is_misplaced).map(|gated| gated.job.id);
        let moved = change_jobs(&mut self.tx, JobState::Gated, &placement(), misplaced).await?;
        self.again(Some(if moved.is_empty() { LOCKED_PAUSE } else { Duration::ZERO }));
        self.lookout.note_filled(moved.into_values().chain(lanes.into_iter().map(|lane| lane.0)));
        Ok(true)
    }

    async fn has_misplaced(&mut self, earlier: &[Gated]) -> Result<bool, StoreError> {
        let fronts =
            lanes::fronts(&mut self.tx, &self.meter, &lanes_of_misplaced(earlier), 1, false)
                .await?;
        Ok(fronts.iter().any(|gated| gated.is_misplaced))
    }

    /// Admits those of `jobs` that there is room for, and parks the jobs of full keys in the `open` lanes.
    async fn admit(&mut self, jobs: Vec<Gated>, open: &[LaneName]) -> Result<Admitted, StoreError> {
        let mut jobs: Vec<_> =
            jobs.into_iter().filter(|gated| !gated.is_misplaced).map(|gated| gated.job).collect();
        self.turns.deal(&mut jobs);
        self.room.keys = self
            .meter
            .key_rooms(&mut self.tx, jobs.iter().filter_map(|job| job.key.clone()))
            .await?;
        let Verdict { admitted: chosen, mut held } = admit(jobs, &mut self.room);
        let change = format!("state = {ADMITTED}, is_limited = {IS_GATED}");
        let changed =
            change_jobs(&mut self.tx, JobState::Gated, &change, chosen.iter().map(|job| job.id))
                .await?;
        let (admitted, locked): (Vec<_>, Vec<_>) =
            chosen.into_iter().partition(|job| changed.contains_key(&job.id));
        self.meter.count_starts(&mut self.tx, &admitted).await?;
        for job in &locked {
            self.room.give_back(job);
            // The key is not full after all, so no job of it would end and wake the parked ones.
            if let Some(key) = &job.key {
                held.remove(key);
            }
            self.again(Some(LOCKED_PAUSE));
        }
        BTreeSet::from_iter(changed.values())
            .into_iter()
            .for_each(|lane| self.lookout.note_used(lane));
        self.admitted.extend(admitted);
        let (parked, has_met_lock) = parking::park(&mut self.tx, &held, open).await?;
        self.again(has_met_lock.then_some(LOCKED_PAUSE));
        self.again_now(parked > 0);
        let full_trains = held.keys().map(|(train, _)| train.clone()).collect();
        // The head of an ordered key may itself be parked, if it was committed after its successor.
        let heads = held.into_iter().filter(|(_, head)| head.is_some() && parked > 0);
        self.wake_now(heads.map(|(key, _)| key).collect()).await?;
        Ok(Admitted { parked, full_trains, is_hindered: has_met_lock || !locked.is_empty() })
    }

    /// Parking a long backlog takes many rounds. Meanwhile, this finds the trains' other keys by their index.
    async fn look_past(
        &mut self,
        trains: BTreeSet<String>,
        open: &[LaneName],
    ) -> Result<(), StoreError> {
        for train in trains {
            let heads = parking::first_of_each_key(&mut self.tx, &train, open).await?;
            let jobs = lanes::these(&mut self.tx, &self.meter, heads).await?;
            self.admit(jobs, &[]).await?;
        }
        Ok(())
    }

    async fn wake_now(&mut self, keys: BTreeSet<Key>) -> Result<(), StoreError> {
        self.again_now(!keys.is_empty());
        parking::wake_later(
            &mut self.tx,
            keys.into_iter().map(|key| (key, Duration::ZERO)).collect(),
        )
        .await
    }

    async fn free_unserved_places(
        &mut self,
        global: Option<GlobalLimit>,
    ) -> Result<(), StoreError> {
        let groups = self.room.groups.iter().filter(|(_, left)| **left == 0);
        let groups: Vec<_> = groups.map(|(group, _)| *group).collect();
        let global = global.filter(|global| global.room() == 0);
        let freed = take_back_unserved(&mut self.tx, global, &groups).await?;
        self.again_now(freed > 0);
        Ok(())
    }

    /// Works out when the next round is due, and what it should read.
    fn look_ahead(&mut self, lanes: &[Lane]) {
        if self.room.global == Some(0) {
            let has_own_room =
                |lane: &&Lane| self.room.left_for(lane.group, lane.name.train(), true) != Some(0);
            for lane in lanes.iter().filter(|lane| !lane.is_exempt).filter(has_own_room) {
                self.lookout.note_contender(&lane.name.0, lane.head);
            }
        } else {
            self.again_now(self.lookout.has_contenders());
        }
        if self.lookout.owes_turns() {
            self.again(Some(TURN_PAUSE));
        }
        self.again(self.meter.least_wait());
    }

    fn again_now(&mut self, is_unfinished: bool) {
        self.again(is_unfinished.then_some(Duration::ZERO));
    }

    fn again(&mut self, pause: Option<Duration>) {
        self.again_in = self.again_in.into_iter().chain(pause).min();
    }
}

struct Admitted {
    parked: usize,
    /// The trains that have a full key.
    full_trains: BTreeSet<String>,
    is_hindered: IsHindered,
}

fn lanes_of_misplaced(jobs: &[Gated]) -> Vec<LaneName> {
    let misplaced = jobs.iter().filter(|gated| gated.is_misplaced);
    misplaced.map(|gated| gated.lane.clone()).collect::<BTreeSet<_>>().into_iter().collect()
}
