//! What happens to the cluster: one random step at a time, several at once.

use std::cell::{Cell, RefCell};

use fastrand::Rng;
use tokio::time::sleep;

use super::ledger::Ledger;
use super::sagas::{Account, Go, Saga};
use super::trains::*;
use crate::support::*;

const GROUPS: [&str; 2] = ["north", "south"];
const MANIFESTS: usize = 6;
const MAX_NODES: usize = 3;

pub(super) struct World {
    /// It has no workers and no dispatcher, and stays to the end.
    pub(super) client: Trax,
    nodes: RefCell<Vec<Trax>>,
    /// Held while a node joins or leaves.
    deploying: tokio::sync::Mutex<()>,
    /// The next place in strict order. It is held while such a job is queued.
    order: tokio::sync::Mutex<u32>,
    acknowledged: RefCell<Vec<JobId>>,
    rolled_back: RefCell<Vec<JobId>>,
    fresh_keys: Cell<u32>,
    ledger: Arc<Ledger>,
    snoozes: Arc<Snoozes>,
    account: Arc<Account>,
    caller: Caller,
    database: TestDatabase,
}

impl World {
    pub(super) async fn start(database: TestDatabase) -> Self {
        let (ledger, snoozes, account) = Default::default();
        let client = Version::FULL.builder(database.url(), &ledger, &snoozes);
        let client = client.train::<Saga>().shared_service(Arc::clone(&account));
        let client = client.without_workers().without_scheduler().start().await.unwrap();
        client.scheduler().declare(manifests).await.unwrap();
        let world = Self {
            client,
            nodes: RefCell::default(),
            deploying: Default::default(),
            order: Default::default(),
            acknowledged: RefCell::default(),
            rolled_back: RefCell::default(),
            fresh_keys: Cell::default(),
            ledger,
            snoozes,
            account,
            caller: Caller::of(&database).await,
            database,
        };
        world.set_global_limit(GLOBAL_LIMIT).await;
        world.join(Version::FULL).await;
        world
    }

    pub(super) async fn step(&self, mut random: Rng) {
        sleep(Duration::from_millis(random.u64(..60))).await;
        match random.u8(..100) {
            0..10 => self.queue_one(&mut random).await,
            10..18 => self.queue_saga(&mut random).await,
            18..30 => self.queue_in_order(&mut random).await,
            30..42 => self.queue_under_a_key(&mut random).await,
            42..47 => self.queue_batch(&mut random).await,
            47..49 => self.queue_burst(&mut random).await,
            49..59 => self.hold_a_transaction(&mut random).await,
            59..66 => self.lock_the_first_of_two(&mut random).await,
            66..76 => self.cancel(&mut random).await,
            76..84 => self.trigger(&mut random).await,
            84..94 => self.steer(&mut random).await,
            94..96 => drop(self.client.dead_letters().requeue_all().await.unwrap()),
            _ => self.deploy(&mut random).await,
        }
    }

    pub(super) async fn open_every_gate(&self) {
        self.join(Version::FULL).await;
        for train in TRAINS.into_iter().chain([Saga::NAME]) {
            self.client.resume(train).await.unwrap();
        }
        for group in GROUPS {
            self.client.scheduler().edit_group(group, |group| group.enabled(true)).await.unwrap();
        }
    }

    /// Stops the cluster, and says how many jobs were acknowledged.
    pub(super) async fn check(self) -> usize {
        let acknowledged = self.acknowledged.take();
        for job in &acknowledged {
            let attempts = attempts(&self.client, *job).await;
            assert!(
                attempts.last().is_some_and(|last| last.state.is_finished()),
                "{job}: {attempts:?}"
            );
            assert!(
                attempts.iter().map(|one| one.attempt).eq(1..=attempts.len() as u32),
                "{attempts:?}"
            );
        }
        assert!(!self.rolled_back.take().into_iter().any(|job| self.ledger.has_started(job)));
        assert_eq!(self.ledger.faults(), [""; 0]);
        self.account.check(&self.client).await;
        for node in self.nodes.take().into_iter().chain([self.client]) {
            node.shutdown().await.unwrap();
        }
        acknowledged.len()
    }

    fn note(&self, jobs: impl IntoIterator<Item = Job>) {
        self.acknowledged.borrow_mut().extend(jobs.into_iter().map(|job| job.id));
    }

    fn any_job(&self, random: &mut Rng, work: Work) -> QueueRequest<serde_json::Value> {
        let request = self.client.queue_by_name(random.choice(TRAINS).unwrap(), json!(work));
        request.priority(random.i32(0..3))
    }

    async fn queue_one(&self, random: &mut Rng) {
        let (work, delay) = (work(random), delay(random));
        self.note([self.any_job(random, work).delay(delay).await.unwrap()]);
    }

    /// Its signal comes early, late, or in a transaction that is open as the job falls asleep.
    async fn queue_saga(&self, random: &mut Rng) {
        let children = (0..random.u8(..4)).map(|_| work(random)).collect();
        let saga = Saga { work: work(random), children, depth: random.u8(..2) };
        let job = self.client.queue(saga).await.unwrap();
        self.note([job]);
        sleep(delay(random)).await;
        let mut tx = self.caller.begin().await;
        let sent = self.client.signal(job.id, Go).tx(&mut tx).await;
        assert!(matches!(sent, Ok(_) | Err(Error::JobFinished { .. })), "{sent:?}");
        sleep(self.holding_time(random)).await;
        tx.end(random.u8(..4) > 0).await;
    }

    async fn queue_in_order(&self, random: &mut Rng) {
        let mut next = self.order.lock().await;
        *next += 1;
        let request = self.client.queue(Ordered(Work { place: Some(*next), ..work(random) }));
        self.note([request.priority(random.i32(0..3)).delay(delay(random)).await.unwrap()]);
    }

    fn keyed_job(&self, random: &mut Rng) -> QueueRequest<serde_json::Value> {
        let (key, work, delay) = (random.u8(..2).to_string(), work(random), delay(random));
        match random.u8(..4) {
            0 => self.any_job(random, work).idempotency_key(key),
            1 => self
                .any_job(random, Work { unique: Some(key.clone()), millis: 40, ..work })
                .unique(key),
            _ => self.any_job(random, work).unique(format!("debounced {key}")).debounce(delay),
        }
    }

    async fn queue_under_a_key(&self, random: &mut Rng) {
        self.note([self.keyed_job(random).await.unwrap()]);
    }

    fn batch(&self, random: &mut Rng) -> QueueRequest<(), Batch> {
        let (jobs, follow_up): (Vec<_>, _) =
            ((0..random.u8(1..5)).map(|_| work(random)).collect(), work(random));
        let batch = match random.bool() {
            true => self.client.queue_batch(jobs.into_iter().map(Keyed)),
            false => self.client.queue_batch(jobs.into_iter().map(Ordered)),
        };
        if random.bool() {
            batch.follow_up(Ordered(follow_up))
        } else {
            batch.follow_up(Plain(follow_up))
        }
    }

    async fn queue_batch(&self, random: &mut Rng) {
        let batch = self.batch(random).await.unwrap();
        self.acknowledged.borrow_mut().extend(batch.follow_up);
        if random.u8(..4) == 0 {
            self.client.cancel_batch(batch.id).await.unwrap();
        }
    }

    /// More jobs than a rate allows, or more parents than there are places.
    async fn queue_burst(&self, random: &mut Rng) {
        let job = |child| {
            move |key: u32| Work {
                key: format!("burst {key}"),
                millis: 10,
                child,
                ..Work::default()
            }
        };
        let jobs = match random.u8(..4) {
            0 => self.client.queue_many((0..20).map(job(None)).map(Rated)),
            1 => self.client.queue_many((0..12).map(job(Some(Child::ByOutput))).map(Exempt)),
            _ => self.client.queue_many((0..24).map(job(Some(Child::BySnoozing))).map(Plain)),
        };
        // A cancelled parent is fine, but no step cancels a child, which its parent would wait for.
        self.note(jobs.await.unwrap());
    }

    async fn hold_a_transaction(&self, random: &mut Rng) {
        let mut tx = self.caller.begin().await;
        let new_job = match random.u8(..4) {
            0 => self.batch(random).tx(&mut tx).await.unwrap().follow_up,
            _ => Some(self.keyed_job(random).tx(&mut tx).await.unwrap())
                .filter(|job| job.is_new)
                .map(|job| job.id),
        };
        sleep(self.holding_time(random)).await;
        let commits = random.bool();
        tx.end(commits).await;
        if commits { &self.acknowledged } else { &self.rolled_back }.borrow_mut().extend(new_job);
    }

    /// Two jobs of a new key reach the gate while a debounce has locked the first, and the lock goes just then.
    /// No later job wakes that key.
    async fn lock_the_first_of_two(&self, random: &mut Rng) {
        self.client.pause("single").await.unwrap();
        let mut open = Vec::new();
        for _ in 0..if self.database.is_postgres() { 3 } else { 1 } {
            let key = format!("fresh {}", self.fresh_keys.replace(self.fresh_keys.get() + 1));
            let queue = || self.client.queue(Single(Work { key: key.clone(), ..Work::default() }));
            self.note([queue().unique(&key).await.unwrap(), queue().await.unwrap()]);
            let mut tx = self.caller.begin().await;
            queue().unique(&key).debounce(delay(random)).tx(&mut tx).await.unwrap();
            open.push(tx);
        }
        let end_all = async {
            for tx in open {
                sleep(Duration::from_millis(random.u64(..25))).await;
                tx.end(random.u8(..4) == 0).await;
            }
        };
        tokio::join!(self.client.resume("single"), end_all).0.unwrap();
    }

    /// On SQLite an open transaction stops every other writer.
    fn holding_time(&self, random: &mut Rng) -> Duration {
        Duration::from_millis(random.u64(..if self.database.is_postgres() { 150 } else { 10 }))
    }

    async fn cancel(&self, random: &mut Rng) {
        let job = self.acknowledged.borrow().iter().rev().nth(random.usize(..10)).copied();
        if let Some(job) = job {
            self.client.cancel(job).await.unwrap();
        }
    }

    async fn trigger(&self, random: &mut Rng) {
        let manifest = random.usize(..MANIFESTS).to_string();
        self.note([self.client.scheduler().trigger_after(&manifest, delay(random)).await.unwrap()]);
    }

    async fn steer(&self, random: &mut Rng) {
        let train = TRAINS.get(random.usize(..=TRAINS.len())).unwrap_or(&Saga::NAME);
        let group = random.choice(GROUPS).unwrap();
        let (limit, is_enabled) = (random.u32(1..=GROUP_LIMIT), random.u8(..3) > 0);
        match random.u8(..6) {
            0 => self.client.pause(train).await.unwrap(),
            1..4 => self.client.resume(train).await.unwrap(),
            4 => self.set_global_limit(random.u32(4..=GLOBAL_LIMIT)).await,
            _ => {
                let edit = |group: GroupOptions| group.max_active_jobs(limit).enabled(is_enabled);
                self.client.scheduler().edit_group(group, edit).await.unwrap();
            }
        }
    }

    async fn set_global_limit(&self, limit: u32) {
        self.client
            .scheduler()
            .update_settings(|settings| settings.max_active_jobs = Some(limit))
            .await
            .unwrap();
    }

    async fn deploy(&self, random: &mut Rng) {
        let _turn = self.deploying.lock().await;
        let count = self.nodes.borrow().len();
        if random.usize(..MAX_NODES) >= count {
            return self
                .join(Version { is_strict: random.bool(), knows_rare: random.bool() })
                .await;
        }
        let leaving = self.nodes.borrow_mut().remove(random.usize(..count));
        leaving.shutdown().await.unwrap();
    }

    async fn join(&self, version: Version) {
        let node = version
            .builder(self.database.url(), &self.ledger, &self.snoozes)
            .train::<Saga>()
            .shared_service(Arc::clone(&self.account))
            .start()
            .await
            .unwrap();
        self.nodes.borrow_mut().push(node);
    }
}

fn work(random: &mut Rng) -> Work {
    let mut rarely = |most| if random.u8(..5) == 0 { random.u32(1..=most) } else { 0 };
    let (fail_times, snoozes) = (rarely(MAX_ATTEMPTS), rarely(3));
    Work {
        key: random.u8(..3).to_string(),
        millis: random.u64(..15),
        fail_times,
        snoozes,
        ..Work::default()
    }
}

fn delay(random: &mut Rng) -> Duration {
    Duration::from_millis(if random.bool() { 0 } else { random.u64(..150) })
}

/// Jobs in groups that share their keys with callers' jobs. Each has a dependent.
fn manifests(manifests: Manifests) -> Manifests {
    let limit = |manifests: Manifests, group| {
        manifests.group(group, |group| group.max_active_jobs(GROUP_LIMIT))
    };
    let declare = |manifests: Manifests, number: usize| {
        let (id, group) = (number.to_string(), GROUPS[number % 2]);
        let work = Work {
            key: (number % 3).to_string(),
            group: Some(group.to_owned()),
            millis: 20,
            ..Work::default()
        };
        let parent = match number % 3 {
            0 => manifests.schedule(&id, Keyed(work.clone()), Schedule::manual()),
            1 => manifests.schedule(&id, Ordered(work.clone()), Schedule::manual()),
            _ => manifests.schedule(&id, Rare(work.clone()), Schedule::manual()),
        };
        let parent = parent.options(|options| options.group(group));
        parent
            .then_include(format!("after {id}"), Single(work))
            .options(|options| options.group(group))
    };
    GROUPS.into_iter().fold((0..MANIFESTS).fold(manifests, declare), limit)
}
