//! Links declared manifests to their parents.

use std::collections::{HashMap, HashSet};

use super::firing::look_again;
use crate::error::{Error, StoreError};
use crate::manifest::blueprint::Blueprint;
use crate::manifest::graph::find_cycle;
use crate::model::ids::ManifestId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, chunks, sql};

/// A child and one of its parents.
type Edge = (ManifestId, ManifestId);

/// Refuses unknown parents and cycles, then replaces the stored edges of the blueprint's manifests
/// with the declared ones.
pub(super) async fn link(
    tx: &mut Session,
    blueprint: &Blueprint,
    ids: &mut HashMap<String, ManifestId>,
) -> Result<(), Error> {
    let own: Vec<_> = ids.values().copied().collect();
    let declared: Vec<_> = blueprint
        .manifests
        .iter()
        .flat_map(|child| child.parents.iter().map(|parent| (parent.as_str(), child.id.as_str())))
        .collect();
    let foreign: Vec<_> =
        declared.iter().map(|edge| edge.0).filter(|parent| !ids.contains_key(*parent)).collect();
    let above = edges_above(tx, &foreign, &own).await?;
    ids.extend(find(tx, &foreign).await?);

    let resolve = |&(parent, child): &(&str, &str)| {
        let unknown =
            || Error::UnknownParent { manifest: child.to_owned(), parent: parent.to_owned() };
        ids.get(child).copied().zip(ids.get(parent).copied()).ok_or_else(unknown)
    };
    let wanted = declared.iter().map(resolve).collect::<Result<HashSet<Edge>, _>>()?;
    let stored = above.iter().map(|(parent, child)| (parent.as_str(), child.as_str()));
    if let Some(path) = find_cycle(declared.iter().copied().chain(stored)) {
        return Err(Error::DependencyCycle { path });
    }
    Ok(replace(tx, &own, &wanted).await?)
}

async fn find(tx: &mut Session, names: &[&str]) -> Result<Vec<(String, ManifestId)>, StoreError> {
    let statement = sql(
        "SELECT external_id, id FROM trax.manifest WHERE external_id = ANY($1) AND NOT is_retired",
    );
    tx.fetch_as(statement.bind_all(names.iter().copied()), |row| {
        Ok((row.take("external_id")?, row.take("id")?))
    })
    .await
}

/// The stored `(parent, child)` edges that lead down to `names`, without those about to be replaced.
async fn edges_above(
    tx: &mut Session,
    names: &[&str],
    own: &[ManifestId],
) -> Result<Vec<(String, String)>, StoreError> {
    let statement = sql("
        WITH RECURSIVE above (id) AS (
            SELECT id FROM trax.manifest WHERE external_id = ANY($1)
            UNION SELECT parent_id FROM above CROSS JOIN trax.manifest_dependency WHERE child_id = above.id)
        SELECT child_id, (SELECT external_id FROM trax.manifest WHERE id = parent_id) AS parent,
            (SELECT external_id FROM trax.manifest WHERE id = child_id) AS child
        FROM above CROSS JOIN trax.manifest_dependency WHERE child_id = above.id");
    let read = |row: &mut Row| {
        Ok((row.take::<ManifestId>("child_id")?, (row.take("parent")?, row.take("child")?)))
    };
    let edges = tx.fetch_as(statement.bind_all(names.iter().copied()), read).await?;
    let own: HashSet<_> = own.iter().collect();
    Ok(edges
        .into_iter()
        .filter_map(|(child, edge)| (!own.contains(&child)).then_some(edge))
        .collect())
}

/// Makes `wanted` the edges of `children`. A new edge is met if its parent has ever succeeded, so a child that is
/// attached just as its parent succeeds runs once, whichever comes first.
async fn replace(
    tx: &mut Session,
    children: &[ManifestId],
    wanted: &HashSet<Edge>,
) -> Result<(), StoreError> {
    let mut stored = HashSet::<Edge>::new();
    for chunk in chunks(children, |_| 0) {
        let statement = sql(
            "SELECT child_id, parent_id FROM trax.manifest_dependency WHERE child_id = ANY($1)",
        );
        let read = |row: &mut Row| Ok((row.take("child_id")?, row.take("parent_id")?));
        stored.extend(tx.fetch_as(statement.bind_all(chunk.iter().copied()), read).await?);
    }
    let remove = "DELETE FROM trax.manifest_dependency WHERE (child_id, parent_id) IN (SELECT child, parent FROM {given} AS o)";
    let add = "
        INSERT INTO trax.manifest_dependency (child_id, parent_id, is_met)
        SELECT child, parent, (SELECT last_successful_run IS NOT NULL FROM trax.manifest WHERE id = parent) FROM {given} AS o";
    for (text, edges) in [(remove, &stored - wanted), (add, wanted - &stored)] {
        for chunk in chunks(&Vec::from_iter(edges), |_| 0) {
            tx.execute(sql(text).given(
                Rows::of(chunk).column("child", |edge| edge.0).column("parent", |edge| edge.1),
            ))
            .await?;
            look_again(tx, chunk.iter().map(|edge| edge.0).collect()).await?;
        }
    }
    Ok(())
}
