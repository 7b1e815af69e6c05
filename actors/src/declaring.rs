//! Stores a declaration, at start-up or at run time.

use std::sync::Arc;

use trax_engine::__internal::{Blueprint, Declarer, Store};
use trax_engine::{Error, ManifestId};

/// A failure to prune does not undo the declaration. The next one prunes again.
pub(crate) async fn declare_and_prune(
    store: &Arc<dyn Store>,
    blueprint: &Blueprint,
    declarer: Declarer,
) -> Result<Vec<ManifestId>, Error> {
    let ids = store.declare(blueprint, declarer).await?;
    if let Err(error) = store.prune(blueprint).await {
        tracing::warn!(%error, "manifests were declared, but their sets could not be pruned");
    }
    Ok(ids)
}
