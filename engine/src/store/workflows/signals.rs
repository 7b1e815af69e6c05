//! Puts signals into mailboxes, and finds the next one for a wait.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde_json::value::RawValue;

use super::waking::OpenWait;
use crate::chain::gateway::SignalOrder;
use crate::chain::signal::Delivery;
use crate::drive::records::sender_name;
use crate::drive::saved::Mail;
use crate::error::{Error, StoreError};
use crate::model::address::{Addressee, Sent};
use crate::model::ids::JobId;
use crate::model::text::bounded;
use crate::model::transaction::CallerConnection;
use crate::store::driver::contract::{Mode, Store, Wakeup, Workload};
use crate::store::driver::executor::Executor;
use crate::store::driver::savepoint::Savepoint;
use crate::store::driver::session::LockWait;
use crate::store::driver::sql::{Row, Rows, Statement, sql};
use crate::store::queue::held::IS_UNWINDING;

/// The most signals of one name that wait in one mailbox. Senders that overlap may pass it by a few. The function `trax.signal`
/// has this and the next too.
const MAX_WAITING: usize = 1000;
const KEY_LASTS: Duration = Duration::from_secs(24 * 60 * 60);

/// What became of a signal that was sent on Trax's own connection.
pub struct Delivered {
    /// What its sender is told.
    pub sent: Sent,
    /// Whether its job was waiting for it, and is back in the queue. Otherwise the keeper must look at it.
    pub has_woken: bool,
}

/// A signal's job, as the sender finds it.
struct Target {
    job: JobId,
    train: String,
    is_open: bool,
    is_declared: bool,
    is_repeat: bool,
    /// Where it waits for this signal, if it does and its time has not run out.
    wait: Option<OpenWait>,
    waiting: usize,
    now: DateTime<Utc>,
}

impl dyn Store {
    /// Sends a signal. The `takers` are the trains that this process knows to take it.
    pub async fn send_signal(
        &self,
        order: &SignalOrder,
        takers: &[&str],
    ) -> Result<Delivered, Error> {
        let target = self.target(&order.to, &order.name, order.idempotency_key.as_deref()).await?;
        let wait = LockWait::new();
        if target.has_had(order, takers)? {
            return Ok(Delivered {
                sent: Sent { job: target.job, is_new: false },
                has_woken: false,
            });
        }
        loop {
            match self.deliver(order, &target, takers).await {
                Err(Error::Store(error)) if error.is_locked() => wait.pause(error).await?,
                settled => return settled,
            }
        }
    }

    /// The same on the caller's connection, which sends `wakeups` when it commits.
    pub async fn send_signal_for_caller(
        &self,
        mut connection: CallerConnection<'_>,
        order: &SignalOrder,
        takers: &[&str],
        wakeups: &[Wakeup],
    ) -> Result<Sent, Error> {
        let key = order.idempotency_key.as_deref();
        self.check_caller(connection.reborrow(), key.is_some())?;
        let mut executor = Executor::Callers(self, connection.reborrow());
        let target = found(
            &order.to,
            executor.fetch_as(locate(&order.to, &order.name, key), read_target).await?,
        )?;
        let is_checked = takers.contains(&target.train.as_str());
        let is_new = match (target.has_had(order, takers)?, key) {
            (true, _) => false,
            (false, None) => {
                executor.fetch(append(order, target.job, is_checked)).await.map(|_| true)?
            }
            (false, Some(_)) => {
                let mut savepoint = Savepoint::begin(connection.reborrow()).await?;
                let mut executor = Executor::Callers(self, savepoint.connection());
                let is_new = take_key(&mut executor, order, target.job).await?;
                if is_new {
                    executor.fetch(append(order, target.job, is_checked)).await?;
                }
                savepoint.keep().await.map(|()| is_new)?
            }
        };
        self.notify_for_caller(connection, wakeups).await?;
        Ok(Sent { job: target.job, is_new })
    }

    /// The job that a signal would go to, and the name of its train.
    pub async fn addressee(&self, to: &Addressee) -> Result<(JobId, String), Error> {
        self.target(to, "", None).await.map(|target| (target.job, target.train))
    }

    async fn target(&self, to: &Addressee, name: &str, key: Option<&str>) -> Result<Target, Error> {
        found(to, self.fetch_as(Workload::Lookup, locate(to, name, key), read_target).await?)
    }

    /// A job that waits for the signal gets it at once, which spares it the keeper's round and a write of its own. That
    /// needs a sender who has checked the payload, and a mailbox with nothing that should go first.
    async fn deliver(
        &self,
        order: &SignalOrder,
        target: &Target,
        takers: &[&str],
    ) -> Result<Delivered, Error> {
        let is_checked = takers.contains(&target.train.as_str());
        let is_direct = is_checked && target.waiting == 0;
        let direct = target
            .wait
            .as_ref()
            .filter(|_| is_direct)
            .and_then(|wait| Some((wait, as_value(order, target.now)?)));
        let mode = if order.idempotency_key.is_some() { Mode::Transaction } else { Mode::Write };
        let mut tx = self.session(Workload::Intake, mode).await?;
        let delivered = async {
            let is_new = take_key(&mut Executor::Own(&mut tx), order, target.job).await?;
            let has_woken = match direct.filter(|_| is_new) {
                Some((wait, json)) => {
                    self.end_wait(&mut tx, wait, &json, &sender_name(order.sender.as_deref()))
                        .await?
                }
                None => false,
            };
            if is_new && !has_woken {
                tx.execute(append(order, target.job, is_checked)).await?;
            }
            Ok(Delivered { sent: Sent { job: target.job, is_new }, has_woken })
        };
        match delivered.await {
            Ok(delivered) => Ok(tx.end_with(Ok(delivered)).await?),
            Err(Error::Store(error)) => Ok(tx.end_with(Err(error)).await?),
            Err(error) => Err(error),
        }
    }

    /// The oldest signal of this name that was sent to the job by `until`, and has not been refused.
    pub async fn next_signal(
        &self,
        job: JobId,
        name: &str,
        until: Option<DateTime<Utc>>,
    ) -> Result<Option<Mail>, StoreError> {
        let statement = sql("
            SELECT id, payload, is_checked, sender, sent_at FROM trax.mailbox
            WHERE id = (SELECT min(id + 0) FROM trax.mailbox WHERE job = $1 AND name = $2 AND refusal IS NULL AND {filter})");
        let read = |row: &mut Row| {
            Ok(Mail {
                id: row.take("id")?,
                payload: row.take("payload")?,
                is_checked: row.take("is_checked")?,
                sender: row.take_json("sender")?,
                sent_at: row.take("sent_at")?,
            })
        };
        Ok(self
            .fetch_as(
                Workload::Queue,
                statement.bind(job).bind(name).filter("sent_at <= ?", until),
                read,
            )
            .await?
            .pop())
    }

    /// Says which signals these trains take, for senders that do not have their code.
    pub async fn declare_signals(
        &self,
        trains: &[String],
        signals: &[(&str, &str)],
    ) -> Result<(), StoreError> {
        let rows = || {
            Rows::of(signals).column("train", |signal| signal.0).column("name", |signal| signal.1)
        };
        let withdraw = sql("
            DELETE FROM trax.train_signal AS s
            WHERE train = ANY($1) AND NOT EXISTS (SELECT 1 FROM {given} AS o WHERE o.train = s.train AND o.name = s.name)");
        self.fetch(
            Workload::General,
            withdraw.bind_all(trains.iter().map(String::as_str)).given(rows()),
        )
        .await?;
        let declare = sql(
            "INSERT INTO trax.train_signal (train, name) SELECT train, name FROM {given} AS o WHERE true ON CONFLICT DO NOTHING",
        );
        if signals.is_empty() {
            Ok(())
        } else {
            self.fetch(Workload::General, declare.given(rows())).await.map(drop)
        }
    }
}

impl Target {
    /// Whether the job has had this signal, or an error if it cannot take it. A repeat is no error, even once the job has finished.
    fn has_had(&self, order: &SignalOrder, takers: &[&str]) -> Result<bool, Error> {
        if self.is_repeat {
            Ok(true)
        } else if !self.is_declared && !takers.contains(&self.train.as_str()) {
            Err(Error::SignalNotTaken { train: self.train.clone(), signal: order.name.clone() })
        } else if !self.is_open {
            Err(Error::JobFinished { job: self.job })
        } else if self.waiting >= MAX_WAITING {
            Err(Error::LimitReached {
                what: "signals of one name in a job's mailbox",
                limit: MAX_WAITING,
            })
        } else {
            Ok(false)
        }
    }
}

fn locate<'a>(to: &'a Addressee, name: &'a str, key: Option<&'a str>) -> Statement<'a> {
    let (job, train, unique_key) = match to {
        Addressee::Job(job) => (Some(*job), None, None),
        Addressee::Key { train, key } => (None, Some(train.as_str()), Some(key.as_str())),
    };
    let statement = sql(format!("
        SELECT job, train,
            coalesce((SELECT NOT cancel_requested AND NOT {IS_UNWINDING} FROM trax.work_queue WHERE external_id = a.job LIMIT 1), false) AS is_open,
            EXISTS (SELECT 1 FROM trax.train_signal WHERE train = a.train AND name = $4) AS is_declared,
            EXISTS (SELECT 1 FROM trax.unique_key WHERE train = '' AND scope = 'signal/' || a.job || '/' || $4 AND key = $5) AS is_repeat,
            (SELECT name FROM trax.workflow WHERE job = a.job AND signal = $4 AND coalesce(wake_at > now(), true)) AS wait,
            (SELECT id FROM trax.work_queue WHERE external_id = a.job LIMIT 1) AS place, now() AS time,
            (SELECT count(*) FROM trax.mailbox WHERE job = a.job AND name = $4 AND refusal IS NULL) AS waiting
        FROM (
            SELECT job, coalesce((SELECT train FROM trax.work_queue WHERE external_id = named.job LIMIT 1),
                (SELECT train FROM trax.metadata WHERE external_id = named.job LIMIT 1)) AS train
            FROM (SELECT coalesce($1, (SELECT external_id FROM trax.unique_key WHERE train = $2 AND scope = '' AND key = $3)) AS job) AS named
            LIMIT 1) AS a
        WHERE train IS NOT NULL"));
    statement.bind(job).bind(train).bind(unique_key).bind(name).bind(key)
}

fn read_target(row: &mut Row) -> Result<Target, StoreError> {
    let wait = row.take::<Option<_>>("place")?.zip(row.take("wait")?);
    Ok(Target {
        job: row.take("job")?,
        train: row.take("train")?,
        is_open: row.take("is_open")?,
        is_declared: row.take("is_declared")?,
        is_repeat: row.take("is_repeat")?,
        wait: wait.map(|(row, name)| OpenWait { row, name }),
        now: row.take("time")?,
        waiting: row.take("waiting")?,
    })
}

/// The error does not quote a key, which may be sensitive.
fn found(to: &Addressee, mut targets: Vec<Target>) -> Result<Target, Error> {
    let addressee = || match to {
        Addressee::Job(job) => format!("job {job}"),
        Addressee::Key { train, .. } => {
            format!("job of train {} with this unique key", bounded(train, 200))
        }
    };
    targets.pop().ok_or_else(|| Error::NoAddressee { addressee: addressee() })
}

/// False if another signal has the order's idempotency key. Such keys belong to no train, and are freed like any other.
async fn take_key(
    executor: &mut Executor<'_>,
    order: &SignalOrder,
    job: JobId,
) -> Result<bool, Error> {
    let Some(key) = order.idempotency_key.as_deref() else { return Ok(true) };
    let statement = sql("
        INSERT INTO trax.unique_key (train, scope, key, external_id, expires_at) VALUES ('', $1, $2, $3, now() + $4)
        ON CONFLICT DO NOTHING RETURNING id");
    let statement =
        statement.bind(format!("signal/{job}/{}", order.name)).bind(key).bind(job).bind(KEY_LASTS);
    Ok(!executor.fetch(statement).await?.is_empty())
}

/// What a wait stores when it takes this signal.
fn as_value(order: &SignalOrder, sent_at: DateTime<Utc>) -> Option<String> {
    let signal: &RawValue = serde_json::from_str(&order.payload).ok()?;
    serde_json::to_string(&Delivery { signal, sender: order.sender.as_deref().cloned(), sent_at })
        .ok()
}

fn append(order: &SignalOrder, job: JobId, is_checked: bool) -> Statement<'_> {
    let sender = order.sender.as_ref().and_then(|sender| serde_json::to_string(sender).ok());
    let statement = sql(
        "INSERT INTO trax.mailbox (job, sent_at, is_new, name, sender, payload, is_checked) VALUES ($1, now(), true, $2, $3, $4, $5)",
    );
    statement
        .bind(job)
        .bind(order.name.as_str())
        .bind(sender)
        .bind(order.payload.as_str())
        .bind(is_checked)
}
