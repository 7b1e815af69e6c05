//! Whether a manifest fires now, and when to look at it again.

use chrono::{DateTime, Utc};

use crate::schedule::spec::{Misfire, Rule};
use crate::schedule::timetable::{Slots, TICK};

type Time = DateTime<Utc>;

/// One time at which a schedule fires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    /// The time by the schedule, from which the next slot is found.
    pub at: Time,
    /// When the slot fires: `at` plus a random share of the schedule's variance.
    pub run_at: Time,
}

/// Where a manifest stands in its schedule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Clock {
    /// The next slot to fire. `None` for a manual or dependent manifest, and once no slot is left.
    pub next: Option<Slot>,
    /// When the scheduler next considers the manifest. `None` means only after something happens to it.
    pub look_at: Option<Time>,
    /// The next slot came due while the manifest was busy.
    pub is_blocked: bool,
    /// When the scheduler last fired the manifest. A trigger does not count.
    pub last_fired_at: Option<Time>,
}

/// What decides whether a manifest may fire, apart from the time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Conditions {
    /// The manifest is enabled and not retired.
    pub is_active: bool,
    /// The manifest has an unfinished job or an open dead letter.
    pub is_busy: bool,
    /// The manifest is a dependent, and every parent has succeeded since it last started or was queued.
    pub parents_done: bool,
}

/// What [`decide`] says to do with one manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// The `run_at` of the job to queue. `None` if the manifest does not fire now.
    pub fire: Option<Time>,
    /// The clock to store, whether or not the manifest fires.
    pub clock: Clock,
}

impl Clock {
    /// The clock with `slot` as its next slot. `random`, from 0 to 1, picks the variance.
    pub fn aimed_at(self, slot: Option<Time>, slots: Slots<'_>, random: f64) -> Self {
        let next = slot.map(|at| Slot { at, run_at: slots.vary(at, random) });
        Self { next, look_at: next.map(|slot| slot.run_at), is_blocked: false, ..self }
    }

    /// Drops the slots that passed while the manifest was disabled. A one-off keeps its slot, and an interval that has
    /// never fired still fires at once.
    pub fn resumed(self, slots: Slots<'_>, now: Time, random: f64) -> Self {
        let Some(missed) = self.next.filter(|slot| slot.run_at < now) else { return self };
        match slots.table.schedule.rule {
            Rule::Interval(_) if self.last_fired_at.is_none() && !slots.table.excludes(now) => {
                let next = Some(Slot { at: slots.latest(missed.at, now), run_at: now });
                Self { next, look_at: Some(now), is_blocked: false, ..self }
            }
            Rule::Interval(_) | Rule::Cron(_) => self.aimed_at(slots.after(now), slots, random),
            Rule::OnceAt(_) | Rule::OnceAfter(_) | Rule::Manual => self,
        }
    }
}

/// Whether a manifest fires at `now`, and its clock afterwards. `random`, from 0 to 1, picks the next variance.
pub fn decide(
    clock: Clock,
    conditions: Conditions,
    slots: Slots<'_>,
    now: Time,
    random: f64,
) -> Decision {
    let rest = |look_at, is_blocked| Decision {
        fire: None,
        clock: Clock { look_at, is_blocked, ..clock },
    };
    let due = match clock.next {
        _ if !conditions.is_active => return rest(None, false),
        None if conditions.parents_done && !conditions.is_busy => {
            return Decision {
                fire: Some(now),
                clock: Clock { look_at: None, last_fired_at: Some(now), ..clock },
            };
        }
        None => return rest(None, false),
        Some(slot) if slot.run_at > now => return rest(Some(slot.run_at), false),
        Some(_) if conditions.is_busy => return rest(None, true),
        Some(slot) => slot,
    };
    let chosen = choose(due, clock, slots, now);
    let clock = Clock { last_fired_at: chosen.map(|_| now).or(clock.last_fired_at), ..clock };
    let fire = chosen.map(|slot| if slot == due.at { due.run_at } else { slot });
    Decision { fire, clock: clock.aimed_at(slots.after(chosen.unwrap_or(now)), slots, random) }
}

/// Picks the slot to fire, among those from `due` until now. Slots before the chosen one are dropped.
fn choose(due: Slot, clock: Clock, slots: Slots<'_>, now: Time) -> Option<Time> {
    let (table, threshold) = (slots.table, slots.table.misfire_threshold());
    let misfired = now - due.run_at > threshold;
    // Slots that passed while the manifest's own job ran count as one. Slots that a late scheduler missed each fire.
    let overran = clock.is_blocked && clock.last_fired_at.is_none_or(|fired| due.run_at > fired);
    if !misfired && !overran {
        return Some(due.at);
    }
    match table.schedule.misfire {
        _ if misfired && table.excludes(now) => None,
        Misfire::FireOnce => Some(slots.latest(due.at, now)),
        Misfire::Skip => {
            Some(slots.latest(due.at, now)).filter(|latest| !misfired || now - *latest <= threshold)
        }
        Misfire::FireEach(cap) => Some(oldest_of_last(cap as usize, due.at, slots, now)),
    }
}

fn oldest_of_last(count: usize, first: Time, slots: Slots<'_>, now: Time) -> Time {
    if slots.onward(Some(first)).take_while(|slot| *slot <= now).nth(count).is_none() {
        return first;
    }
    (1..count).fold(slots.latest(first, now), |slot, _| slots.latest(first, slot - TICK))
}
