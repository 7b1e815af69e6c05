//! Which trains are paused or limited.

use std::collections::HashMap;

use crate::error::StoreError;
use crate::options::limits::TrainLimits;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;
use crate::store::driver::value::Row;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct TrainGate {
    pub(crate) is_paused: bool,
    pub(crate) limits: TrainLimits,
}

impl dyn Store {
    pub(crate) async fn train_gates(&self) -> Result<HashMap<String, TrainGate>, StoreError> {
        let gates = self.fetch_as(
            Workload::General,
            sql("SELECT name, is_paused, limits FROM trax.train_gate"),
            gate,
        );
        Ok(gates.await?.into_iter().collect())
    }
}

/// The gate of each of these trains. One that is not held back has the default.
pub(super) async fn read(
    tx: &mut Session,
    trains: Vec<String>,
) -> Result<HashMap<String, TrainGate>, StoreError> {
    if trains.is_empty() {
        return Ok(HashMap::new());
    }
    let statement = sql("SELECT name, is_paused, limits FROM trax.train_gate WHERE name = ANY($1)");
    let stored = tx.fetch_as(statement.bind_all(trains.iter().map(String::as_str)), gate).await?;
    Ok(trains.into_iter().map(|train| (train, TrainGate::default())).chain(stored).collect())
}

fn gate(row: &mut Row) -> Result<(String, TrainGate), StoreError> {
    let limits = row.take_json("limits")?.unwrap_or_default();
    Ok((row.take("name")?, TrainGate { is_paused: row.take("is_paused")?, limits }))
}

/// Only a train that is held back in some way has a row.
pub(super) async fn write(
    tx: &mut Session,
    train: &str,
    gate: TrainGate,
) -> Result<(), StoreError> {
    tx.execute(sql("DELETE FROM trax.train_gate WHERE name = $1").bind(train)).await?;
    if gate == TrainGate::default() {
        return Ok(());
    }
    let insert = sql(
        "INSERT INTO trax.train_gate (name, is_paused, is_keyed, is_remote, limits) VALUES ($1, $2, $3, $4, $5)",
    );
    let limits = serde_json::to_string(&gate.limits).map_err(StoreError::rejected)?;
    tx.execute(
        insert
            .bind(train)
            .bind(gate.is_paused)
            .bind(gate.limits.is_keyed())
            .bind(gate.limits.is_remote)
            .bind(limits),
    )
    .await
}
