//! The arithmetic of schedules, firing and admission.

use std::collections::HashMap;
use std::time::Duration;

use chrono::{DateTime, Datelike, NaiveTime, TimeDelta, Utc, Weekday};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use trax_engine::__internal::decide::admission::{Candidate, Room, admit};
use trax_engine::__internal::decide::firing::{Clock, Conditions, decide};
use trax_engine::__internal::schedule::Timetable;
use trax_engine::*;

type Time = DateTime<Utc>;

fn time(text: &str) -> Time {
    format!("{text}:00Z").parse().unwrap()
}

fn clock(text: &str) -> NaiveTime {
    text.parse().unwrap()
}

/// The next slots, without their year and seconds.
fn next(schedule: Schedule, after: &str, count: usize) -> Vec<String> {
    schedule
        .upcoming(time(after), count)
        .unwrap()
        .iter()
        .map(|slot| slot.to_rfc3339()[5..16].to_owned())
        .collect()
}

fn new_york(expression: &str) -> Schedule {
    Cron::expression(expression).in_zone("America/New_York")
}

#[test]
fn a_time_that_the_clocks_skip_fires_once_after_the_gap() {
    assert_eq!(next(new_york("30 2 * * *"), "2027-03-14T00:00", 2), ["03-14T07:00", "03-15T06:30"]);
    assert_eq!(
        next(new_york("30 2,14 * * *"), "2027-03-14T00:00", 2),
        ["03-14T07:00", "03-14T18:30"]
    );
}

#[test]
fn a_time_that_the_clocks_repeat_fires_once_unless_it_is_a_step() {
    assert_eq!(next(new_york("30 1 * * *"), "2027-11-07T00:00", 2), ["11-07T05:30", "11-08T06:30"]);
    let steps = ["11-07T05:00", "11-07T05:30", "11-07T06:00", "11-07T06:30", "11-07T07:00"];
    assert_eq!(next(new_york("*/30 * * * *"), "2027-11-07T04:45", 5), steps);
    // Also when the search starts between the two, as after a restart.
    assert_eq!(next(new_york("30 1 * * *"), "2027-11-07T06:10", 1), ["11-08T06:30"]);
}

#[test]
fn expressions_read_as_posix_with_names_and_extensions() {
    // 2027-01-01 is a Friday.
    let first_two = |expression: &str| next(Cron::expression(expression), "2027-01-01T12:00", 2);
    for weekdays in ["0 9 * * 1-5", "0 9 * * mon-fri", "  0  9 *\t* MON-FRI\r\n", "0 0 9 * * 1-5"] {
        assert_eq!(first_two(weekdays), ["01-04T09:00", "01-05T09:00"], "{weekdays}");
    }
    for sunday in ["0 0 * * 0", "0 0 * * 7", "0 0 ? * sun", "@weekly"] {
        assert_eq!(first_two(sunday), ["01-03T00:00", "01-10T00:00"], "{sunday}");
    }
    assert_eq!(first_two("@daily"), ["01-02T00:00", "01-03T00:00"]);
    assert_eq!(first_two("0/20 12 * * *"), ["01-01T12:20", "01-01T12:40"]);
    assert_eq!(first_two("0 0 L jan,feb *"), ["01-31T00:00", "02-28T00:00"]);
    assert_eq!(first_two("0 0 16W * *"), ["01-15T00:00", "02-16T00:00"]);
    assert_eq!(first_two("0 0 * * 2#3"), ["01-19T00:00", "02-16T00:00"]);
    assert_eq!(first_two("0 0 * * 5L"), ["01-29T00:00", "02-26T00:00"]);
}

#[test]
fn either_day_field_may_match_unless_one_starts_with_a_star_or_a_plus() {
    let days = |expression: &str| next(Cron::expression(expression), "2026-01-01T12:00", 3);
    assert_eq!(days("0 9 1-7 * MON"), ["01-02T09:00", "01-03T09:00", "01-04T09:00"]);
    assert_eq!(days("0 9 1-7 * +MON"), ["01-05T09:00", "02-02T09:00", "03-02T09:00"]);
    assert_eq!(days("0 0 */2 * MON"), ["01-05T00:00", "01-19T00:00", "02-09T00:00"]);
    assert_eq!(days("0 0 1-4 * */6"), ["01-03T00:00", "01-04T00:00", "02-01T00:00"]);
    assert_eq!(days("0 0 9 ? * 2-6"), ["01-02T09:00", "01-03T09:00", "01-06T09:00"]);
}

#[test]
fn every_hour_follows_real_time_however_it_is_written() {
    for hours in ["*", "*/1", "0/1", "0-23", "0-23/1", "5-4"] {
        let slots = next(new_york(&format!("0 {hours} * * *")), "2026-11-01T04:45", 3);
        assert_eq!(slots, ["11-01T05:00", "11-01T06:00", "11-01T07:00"], "{hours}");
    }
}

#[test]
fn a_range_wraps_around_in_every_field() {
    for (wrapping, listed) in [
        ("58-1 * * * * *", "58,59,0,1 * * * * *"),
        ("50-10/10 * * * *", "50,0,10 * * * *"),
        ("0 22-2 * * *", "0 22,23,0,1,2 * * *"),
        ("0 0 30-2,15 * *", "0 0 30,31,1,2,15 * *"),
        ("0 0 1 nov-feb *", "0 0 1 11,12,1,2 *"),
        ("0 0 * * fri-mon", "0 0 * * 5,6,0,1"),
        ("0 0 * * 7-2", "0 0 * * 0,1,2"),
        ("0 0 1-7 * +SAT-1", "0 0 1-7 * +6,0,1"),
    ] {
        let slots = |expression| next(Cron::expression(expression), "2026-01-01T12:00", 40);
        assert_eq!(slots(wrapping), slots(listed), "{wrapping}");
    }
}

#[test]
fn days_are_counted_back_from_the_last_of_each_month() {
    let slots = |expression: &str| next(new_york(expression), "2028-01-01T12:00", 4);
    assert_eq!(slots("0 9 L-2 * *"), ["01-29T14:00", "02-27T14:00", "03-29T13:00", "04-28T13:00"]);
    assert_eq!(slots("0 9 l-30 * ?"), ["01-01T14:00", "03-01T14:00", "05-01T13:00", "07-01T13:00"]);
    assert_eq!(slots("* * * L-1 2 *")[0], "02-28T05:00");
    assert_eq!(slots("0 9 L-2 * +MON")[0], "05-29T13:00");
    assert_eq!(Cron::expression("0 9 L-2 * *").to_string(), "0 9 L-2 * * (UTC)");
}

#[test]
fn a_zone_is_stored_in_its_own_case() {
    assert_eq!(
        Cron::minutely().in_zone("europe/BERLIN"),
        Cron::minutely().in_zone("Europe/Berlin")
    );
}

#[test]
fn helpers_mean_what_they_say() {
    let helpers = [
        Cron::minutely(),
        Cron::hourly(5),
        Cron::daily(3, 5),
        Cron::weekly(Weekday::Sun, 3, 5),
        Cron::monthly(31, 3, 5),
    ];
    let firsts = helpers.map(|schedule| next(schedule, "2027-02-01T12:00", 1).remove(0));
    assert_eq!(firsts, ["02-01T12:01", "02-01T12:05", "02-02T03:05", "02-07T03:05", "03-31T03:05"]);
}

#[test]
fn schedules_that_cannot_work_are_refused_with_the_cause() {
    let every_day = Exclusion::weekdays((0..7).map(|day: u8| Weekday::try_from(day).unwrap()));
    let cases = [
        (Cron::expression("0 0 31 2 *"), "it can never fire"),
        (Cron::minutely().exclude(every_day), "it can never fire"),
        (
            Cron::daily(3, 0).exclude(Exclusion::daily_window(clock("02:00"), clock("04:00"))),
            "it can never fire",
        ),
        (Cron::expression(""), "invalid cron expression \"\""),
        (Cron::expression("* * * *"), "invalid cron expression"),
        (Cron::expression("0 0 0 1 1 * 2030"), "a seventh field"),
        (Cron::expression("*/0 * * * *"), "invalid cron expression"),
        (Cron::expression("@reboot"), "invalid cron expression"),
        (Cron::expression("@every 5m"), "use `Every`"),
        (Cron::expression("CRON_TZ=Europe/Berlin 0 9 * * *"), "give that to `in_zone`"),
        (Cron::expression("0 10 * * ? *"), "drop the last field"),
        (Cron::expression("0 10 ? * MON *"), "drop the last field"),
        (Cron::expression("cron(0 10 * * ? *)"), "without `cron(…)`"),
        (Cron::expression("0 9 L-31 * *"), "n from 0 to 30"),
        (Cron::expression("0 9 L-2 * MON"), "`+MON`"),
        (Cron::expression("0 9 L-30 2 *"), "it can never fire"),
        (Cron::expression("0 25-2 * * *"), "invalid cron expression"),
        (Cron::daily(24, 0), "invalid cron expression \"0 24 * * *\""),
        (Cron::minutely().in_zone("Mars/Olympus"), "invalid time zone \"Mars/Olympus\""),
        (Every::seconds(0), "invalid interval"),
        (Every::days(u64::MAX), "invalid interval"),
        (Schedule::once_at(Time::MAX_UTC), "invalid time"),
        (Every::hours(1).misfire(Misfire::FireEach(0)), "invalid misfire cap"),
        (
            Every::hours(1).exclude(Exclusion::daily_window(clock("02:00"), clock("02:00"))),
            "invalid daily window",
        ),
    ];
    for (schedule, expected) in cases {
        let error = schedule.upcoming(time("2027-01-01T00:00"), 1).unwrap_err().to_string();
        assert!(error.contains(expected), "{schedule}: {error}");
    }
}

#[test]
fn exclusions_are_in_the_schedules_zone_and_may_cross_midnight() {
    let night = Exclusion::daily_window(clock("22:00"), clock("06:00"));
    let tokyo = Every::hours(4).in_zone("Asia/Tokyo").exclude(night);
    assert_eq!(next(tokyo, "2027-01-01T05:00", 3), ["01-01T09:00", "01-01T21:00", "01-02T01:00"]);

    let holidays =
        Exclusion::date_range("2027-01-04".parse().unwrap(), "2027-01-06".parse().unwrap());
    let working = new_york("0 23 * * *")
        .exclude(Exclusion::weekdays([Weekday::Sat, Weekday::Sun]))
        .exclude(holidays);
    assert_eq!(next(working, "2027-01-01T12:00", 2), ["01-02T04:00", "01-08T04:00"]);
}

/// A manifest that is looked at whenever the test says, and records what fires.
struct Simulation {
    table: Timetable,
    clock: Clock,
}

const START: &str = "2027-01-01T00:00";

impl Simulation {
    fn new(schedule: Schedule) -> Self {
        let table = Timetable::new(schedule).unwrap();
        let slots = table.counting_from(time(START));
        Self { clock: Clock::default().aimed_at(slots.first(time(START)), slots, 0.5), table }
    }

    /// The slots that fire, in seconds from the start, when it is looked at until it rests.
    fn look(&mut self, second: i64, is_busy: bool) -> Vec<i64> {
        let (now, mut fired) = (time(START) + TimeDelta::seconds(second), Vec::new());
        loop {
            let conditions = Conditions { is_active: true, is_busy, parents_done: false };
            let decision =
                decide(self.clock, conditions, self.table.counting_from(time(START)), now, 0.5);
            self.clock = decision.clock;
            fired.extend(decision.fire.map(|slot| (slot - time(START)).num_seconds()));
            if self.clock.look_at.is_none_or(|look| look > now) {
                return fired;
            }
        }
    }
}

#[test]
fn the_misfire_policy_decides_after_three_missed_slots() {
    let after_outage = |policy, second| {
        let mut hourly = Simulation::new(Every::hours(1).misfire(policy));
        assert_eq!(hourly.look(0, false), [0]);
        assert_eq!(hourly.look(600, false), [0; 0]);
        let fired = hourly.look(second, false);
        assert_eq!(hourly.look(4 * 3600, false), [4 * 3600]);
        fired
    };
    assert_eq!(after_outage(Misfire::FireOnce, 12_000), [10_800]);
    assert_eq!(after_outage(Misfire::Skip, 12_000), [0; 0]);
    assert_eq!(after_outage(Misfire::Skip, 10_860), [10_800]);
    assert_eq!(after_outage(Misfire::FireEach(9), 12_000), [3600, 7200, 10_800]);
    assert_eq!(after_outage(Misfire::FireEach(2), 12_000), [7200, 10_800]);
}

#[test]
fn late_slots_each_fire_but_those_during_its_own_run_count_as_one() {
    let mut ticker = Simulation::new(Every::seconds(10));
    assert_eq!(ticker.look(25, false), [0, 10, 20]);
    assert_eq!(ticker.look(30, true), [0; 0]);
    assert_eq!(ticker.look(55, false), [50]);
    assert_eq!(ticker.look(365 * 86_400, false), [365 * 86_400]);
}

#[test]
fn an_excluded_slot_is_no_misfire_and_nothing_catches_up_inside_an_exclusion() {
    let schedule =
        || Every::hours(1).exclude(Exclusion::daily_window(clock("01:00"), clock("04:00")));
    let mut punctual = Simulation::new(schedule().misfire(Misfire::FireEach(9)));
    assert_eq!([punctual.look(0, false), punctual.look(4 * 3600, false)], [[0], [4 * 3600]]);
    assert_eq!(Simulation::new(schedule()).look(2 * 3600, false), [0; 0]);
}

#[test]
fn variance_delays_a_slot_without_moving_the_grid_or_misfiring() {
    let mut hourly =
        Simulation::new(Every::hours(1).variance(Duration::from_secs(600)).misfire(Misfire::Skip));
    let fired = [299, 300, 3899, 3950].map(|second| hourly.look(second, false));
    assert_eq!(fired, [vec![], vec![300], vec![], vec![3900]]);
}

#[test]
fn a_variance_beyond_the_period_loses_no_slot() {
    let mut minutely = Simulation::new(Every::minutes(1).variance(Duration::from_secs(600)));
    let fired = [30, 90, 150].map(|second| minutely.look(second, false));
    assert_eq!(fired, [[30], [90], [150]]);
}

fn candidate(id: i64, group: i64, rank: (i16, i16), is_exempt: bool) -> Candidate {
    Candidate {
        train: String::new(),
        key: None,
        id,
        place: id,
        execution: id.into(),
        rank,
        group: Some(group.into()),
        manifest: Some(id.into()),
        is_exempt,
    }
}

fn any_schedule() -> impl Strategy<Value = Schedule> {
    let rule = prop_oneof![
        (60..200_000u64).prop_map(Every::seconds),
        prop::sample::select(vec![
            "*/15 * * * *",
            "30 2 * * *",
            "0 1,2,3 * * *",
            "10 */5 * * 1-5",
            "0 0 L * *"
        ])
        .prop_map(Cron::expression),
    ];
    let zones =
        vec!["UTC", "America/New_York", "Europe/London", "Australia/Lord_Howe", "America/Santiago"];
    (rule, prop::sample::select(zones)).prop_map(|(schedule, zone)| schedule.in_zone(zone))
}

/// Mostly in the weeks when clocks change.
fn any_time() -> impl Strategy<Value = Time> {
    let starts = vec![
        "2027-03-13T00:00",
        "2027-03-27T00:00",
        "2027-04-03T00:00",
        "2027-10-30T00:00",
        "2027-11-06T00:00",
    ];
    (prop::sample::select(starts), 0..172_800_000_000i64)
        .prop_map(|(day, micros)| time(day) + TimeDelta::microseconds(micros))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Default::default() })]

    #[test]
    fn an_interval_never_drifts(micros in 1000..1_000_000_000_000u64, anchor in any_time(), later in 0..1_000_000_000_000_000i64) {
        let table = Timetable::new(Every::interval(Duration::from_micros(micros))).unwrap();
        let now = anchor + TimeDelta::microseconds(later);
        let slot = table.counting_from(anchor).after(now).unwrap();
        prop_assert_eq!((slot - anchor).num_microseconds().unwrap() % micros as i64, 0);
        prop_assert!(slot > now && slot - now <= TimeDelta::microseconds(micros as i64));
    }

    #[test]
    fn slots_do_not_depend_on_where_the_search_starts(schedule in any_schedule(), start in any_time(), share in 0..1000i32) {
        let table = Timetable::new(schedule).unwrap();
        let slots = table.counting_from(start);
        let all = slots.list(slots.after(start), 12).unwrap();
        for pair in all.windows(2) {
            let between = pair[0] + (pair[1] - pair[0]) / 1000 * share;
            prop_assert!(pair[0] < pair[1]);
            prop_assert_eq!(slots.after(between), Some(pair[1]));
            prop_assert_eq!(slots.latest(all[0], between), pair[0]);
        }
    }

    #[test]
    fn exclusions_remove_exactly_the_slots_in_them(
        schedule in any_schedule(), start in any_time(), from in 0..48u32, length in 1..24u32, day in 0..7u8,
    ) {
        let half_hour = |count: u32| NaiveTime::from_num_seconds_from_midnight_opt(count % 48 * 1800, 0).unwrap();
        let (from, until, day) = (half_hour(from), half_hour(from + length), Weekday::try_from(day).unwrap());
        let zone: chrono_tz::Tz = schedule.zone().parse().unwrap();
        let allowed = |slot: &Time| {
            let local = slot.with_timezone(&zone);
            let inside = if from < until { (from..until).contains(&local.time()) } else { !(until..from).contains(&local.time()) };
            !inside && local.weekday() != day
        };
        let expected: Vec<_> = schedule.upcoming(start, 200).unwrap().into_iter().filter(allowed).collect();
        let excluding = schedule.exclude(Exclusion::daily_window(from, until)).exclude(Exclusion::weekdays([day]));
        if !expected.is_empty() {
            prop_assert_eq!(excluding.upcoming(start, expected.len()).unwrap(), expected);
        }
    }

    #[test]
    fn no_slot_fires_twice_or_early_however_it_is_looked_at(
        every in 1..120u64, policy in prop::sample::select(vec![Misfire::FireOnce, Misfire::Skip, Misfire::FireEach(3)]),
        looks in prop::collection::vec((0..200i64, any::<bool>()), 1..30),
    ) {
        let (mut manifest, mut now, mut last) = (Simulation::new(Every::seconds(every).misfire(policy)), 0, -1);
        for (pause, is_busy) in looks {
            now += pause;
            for slot in manifest.look(now, is_busy) {
                prop_assert!(!is_busy && slot > last && slot <= now && slot % every as i64 == 0);
                last = slot;
            }
            prop_assert!(is_busy || manifest.clock.look_at.unwrap() > time(START) + TimeDelta::seconds(now));
        }
    }

    #[test]
    fn admission_keeps_every_limit_and_leaves_no_room_unused(
        jobs in prop::collection::vec((0..4i64, 0..3i16, 0..3i16, prop::bool::weighted(0.2)), 0..30),
        global in prop::option::of(0..8usize), limits in prop::collection::hash_map(0..4i64, 0..4usize, 0..4),
    ) {
        let jobs: Vec<_> = (0..).zip(jobs).map(|(id, (group, a, b, exempt))| candidate(id, group, (a, b), exempt)).collect();
        let groups: HashMap<GroupId, _> = limits.into_iter().map(|(group, limit)| (group.into(), limit)).collect();
        let admitted: Vec<_> = admit(jobs.clone(), &mut Room { global, groups: groups.clone(), ..Room::default() }).admitted.iter().map(|job| job.id).collect();
        for job in &jobs {
            let goes_first = |other: &&Candidate| admitted.contains(&other.id) && (other.rank, job.id) > (job.rank, other.id);
            let ahead = || jobs.iter().filter(goes_first);
            let in_group = groups.get(&job.group.unwrap()).is_none_or(|limit| ahead().filter(|other| other.group == job.group).count() < *limit);
            let overall = job.is_exempt || global.is_none_or(|limit| ahead().filter(|other| !other.is_exempt).count() < limit);
            prop_assert_eq!(admitted.contains(&job.id), in_group && overall);
        }
    }
}

#[test]
fn a_time_out_of_range_is_refused() {
    for time in [DateTime::<Utc>::MIN_UTC, DateTime::<Utc>::MAX_UTC] {
        let error = Every::seconds(1).upcoming(time, 1).unwrap_err();
        assert_eq!(error.to_string(), "invalid time: its year is out of range");
    }
}
