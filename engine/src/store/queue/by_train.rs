//! Claims beside a backlog of other trains' jobs, without stepping over it.
//!
//! The ready jobs of each train form a stream, or two if some are exempt from the global limit. A claim
//! first reads the front of its own streams, and then takes from each its share of the best jobs.

use super::claims::ClaimRequest;
use crate::error::StoreError;
use crate::job::HeldJob;
use crate::model::claim::Holder;
use crate::store::admission::placement::IS_READY;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Rows, sql};
use crate::store::driver::value::Row;

/// Stepping over fewer jobs than this costs less than a second statement.
const CROWD: usize = 256;
/// How many of the best jobs decide the shares. A larger claim is shared out in the same proportions.
const SAMPLE: usize = 64;
/// The most streams that one claim takes from.
const STREAMS: usize = 8;

/// A train's name, and whether the jobs are exempt.
type Stream<'a> = (&'a str, bool);

pub(super) fn streams(trains: &[String]) -> Vec<Stream<'_>> {
    trains.iter().flat_map(|train| [(train.as_str(), false), (train.as_str(), true)]).collect()
}

pub(super) fn stream_rows<'a>(streams: &'a [Stream<'a>]) -> Rows<'a, Stream<'a>> {
    Rows::of(streams).column("name", |stream| stream.0).column("exempt", |stream| stream.1)
}

/// The first `count` unclaimed jobs of each stream in `{given}` that meets `condition`, as the table `q`.
pub(super) fn fronts(condition: &str, count: &str) -> String {
    format!(
        "{{given}} AS o CROSS JOIN trax.work_queue AS q
        WHERE {condition} AND q.id = ANY(ARRAY(
            SELECT id FROM trax.work_queue
            WHERE {IS_READY} AND is_exempt = o.exempt AND train = o.name AND node_id IS NULL AND {{filter}}
            ORDER BY group_priority DESC, priority DESC, id LIMIT {count}))"
    )
}

const IS_LOCAL: &str =
    "NOT (o.name = ANY(ARRAY(SELECT name FROM trax.train_gate WHERE is_remote)))";

struct Sampled {
    train: String,
    is_exempt: bool,
    rank: (i16, i16),
}

impl dyn Store {
    /// Whether many jobs are ready that a worker of these trains cannot take. It reads only the gaps
    /// between these trains in an index, and so none of their own jobs.
    pub async fn is_crowded(&self, trains: &[String]) -> Result<bool, StoreError> {
        let count = |range| {
            format!(
                "(SELECT count(*) FROM (SELECT 1 FROM trax.work_queue
                    WHERE {IS_READY} AND is_exempt = gap.exempt AND {range} LIMIT $1) AS jobs)"
            )
        };
        let statement = sql(format!(
            "SELECT CAST(sum(CASE WHEN next IS NULL THEN {} ELSE {} END) AS bigint) AS count FROM (
                SELECT name, exempt, lead(name) OVER (PARTITION BY exempt ORDER BY name) AS next
                FROM {{given}} AS o WHERE {IS_LOCAL}) AS gap",
            count("train > gap.name"),
            count("train > gap.name AND train < gap.next")
        ));
        // The empty name comes before every train.
        let streams = [streams(trains), vec![("", false), ("", true)]].concat();
        let statement = statement.bind(CROWD).given(stream_rows(&streams));
        let counts = self.fetch_as(Workload::Lookup, statement, |row| row.take::<usize>("count"));
        Ok(counts.await?.pop() >= Some(CROWD))
    }

    /// Like [`claim`](Self::claim), but it may take fewer jobs than there are. It says whether it saw any more.
    pub async fn claim_by_train(
        &self,
        holder: Holder,
        request: ClaimRequest<'_>,
    ) -> Result<(Vec<HeldJob>, bool), StoreError> {
        let sample = self.sample(request, "").await?;
        let (jobs, has_more) = self.claim_shares(holder, request, &sample).await?;
        if !jobs.is_empty() || sample.is_empty() {
            return Ok((jobs, has_more));
        }
        // The sampled jobs are locked, by another claim or by a caller's transaction.
        let unlocked = self.sample(request, " FOR UPDATE SKIP LOCKED").await?;
        self.claim_shares(holder, request, &unlocked).await
    }

    async fn claim_shares(
        &self,
        holder: Holder,
        request: ClaimRequest<'_>,
        sample: &[Sampled],
    ) -> Result<(Vec<HeldJob>, bool), StoreError> {
        let (shares, is_all) =
            (shares(sample, request.limit), sample.len() < request.limit.min(SAMPLE));
        // Nothing outside the sample ranks above its last job, so priorities hold for all down to that rank.
        let lowest = sample.last().map_or((0, 0), |job| job.rank);
        let parts: Vec<_> = (0..shares.len().max(1)).map(share_of_stream).collect();
        let mut claim =
            request.statement(holder, &parts.join(" UNION ALL ")).bind(lowest.0).bind(lowest.1);
        for ((train, is_exempt), count) in
            shares.iter().copied().chain(shares.is_empty().then_some((("", false), 0)))
        {
            claim = claim.bind(train).bind(is_exempt).bind(count);
        }
        let jobs = self.take_claimed(holder, request.reading_on(claim)).await?;
        let has_more = !jobs.is_empty() && (!is_all || jobs.len() < sample.len());
        Ok((jobs, has_more))
    }

    async fn sample(
        &self,
        request: ClaimRequest<'_>,
        locking: &str,
    ) -> Result<Vec<Sampled>, StoreError> {
        let (streams, size) = (streams(request.trains), request.limit.min(SAMPLE));
        let statement = sql(format!(
            "SELECT train, is_exempt, group_priority, priority FROM {}
            ORDER BY group_priority DESC, priority DESC, q.id LIMIT $1",
            fronts(IS_LOCAL, &format!("$1{locking}"))
        ));
        let statement = request.reading_on(statement.bind(size)).given(stream_rows(&streams));
        let read = |row: &mut Row| {
            let rank = (row.take("group_priority")?, row.take("priority")?);
            Ok(Sampled { train: row.take("train")?, is_exempt: row.take("is_exempt")?, rank })
        };
        self.fetch_as(Workload::Lookup, statement, read).await
    }
}

/// How many jobs to take from each of the best streams.
fn shares(sample: &[Sampled], limit: usize) -> Vec<(Stream<'_>, usize)> {
    let mut shares = Vec::<(Stream<'_>, usize)>::new();
    for stream in sample.iter().map(|job| (job.train.as_str(), job.is_exempt)) {
        if let Some((_, count)) = shares.iter_mut().find(|(known, _)| *known == stream) {
            *count += 1;
        } else if shares.len() < STREAMS {
            shares.push((stream, 1));
        } else {
            return shares;
        }
    }
    shares.into_iter().map(|(stream, count)| (stream, count * limit / sample.len())).collect()
}

/// `$5` and `$6` are the lowest rank, and each stream has three parameters after those.
fn share_of_stream(index: usize) -> String {
    let [train, is_exempt, count] = [7, 8, 9].map(|number| number + 3 * index);
    format!(
        "SELECT place FROM (
            SELECT ctid AS place FROM trax.work_queue
            WHERE {IS_READY} AND is_exempt = ${is_exempt} AND train = ${train} AND node_id IS NULL
                AND (group_priority, priority) >= ($5, $6) AND {{filter}}
            ORDER BY group_priority DESC, priority DESC, id LIMIT ${count} FOR UPDATE SKIP LOCKED) AS ready"
    )
}
