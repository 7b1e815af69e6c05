//! Transactions that hold one of the cluster's locks.
//!
//! Whatever changes manifests or queues their jobs holds the schedule lock. Whatever admits jobs or
//! changes limits holds the admission lock. Code that needs both takes them in that order. The other
//! locks are always taken alone.

use chrono::{DateTime, Utc};

use super::contract::{Store, Workload};
use super::session::Session;
use super::sql::sql;
use crate::error::StoreError;

/// Every advisory lock but those of the migrations and the checks. The keys start with "trax" in ASCII.
#[derive(Clone, Copy)]
#[repr(i64)]
pub(crate) enum Lock {
    Schedule = 0x7472_6178_0001,
    Admission = 0x7472_6178_0002,
    Broadcasts = 0x7472_6178_0003,
    Batches = 0x7472_6178_0004,
    Sequences = 0x7472_6178_0005,
    Workflows = 0x7472_6178_0006,
}

/// The first key of the locks on trains' checks. Trains that share a key only take turns.
const CHECKS: i64 = 0x7472_6179_0000;

impl dyn Store {
    /// Begins a transaction that holds `lock`. Its statements see all that the previous holder committed.
    pub(crate) async fn locked(&self, lock: Lock) -> Result<Session, StoreError> {
        let mut tx = self.begin(Workload::Schedule).await?;
        tx.lock(lock).await?;
        Ok(tx)
    }
}

impl Session {
    pub(crate) async fn lock(&mut self, lock: Lock) -> Result<(), StoreError> {
        self.execute(sql("SELECT 1 WHERE pg_advisory_xact_lock($1) IS NULL").bind(lock as i64))
            .await
    }

    /// Takes the lock under which one process at a time checks a train's jobs. False if another has it.
    pub(crate) async fn try_lock_checks(&mut self, train: &str) -> Result<bool, StoreError> {
        let hash = train.bytes().fold(0_u16, |hash, byte| hash.wrapping_mul(31) ^ u16::from(byte));
        let statement =
            sql("SELECT 1 WHERE pg_try_advisory_xact_lock($1)").bind(CHECKS + i64::from(hash));
        Ok(!self.fetch_as(statement, |_| Ok(())).await?.is_empty())
    }

    pub(crate) async fn now(&mut self) -> Result<DateTime<Utc>, StoreError> {
        self.fetch_one(sql("SELECT now() AS time")).await?.take("time")
    }
}
