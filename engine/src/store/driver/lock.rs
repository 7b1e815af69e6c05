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

/// Every advisory lock but that of the migrations. The keys start with "trax" in ASCII.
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

    pub(crate) async fn now(&mut self) -> Result<DateTime<Utc>, StoreError> {
        self.fetch_one(sql("SELECT now() AS time")).await?.take("time")
    }
}
