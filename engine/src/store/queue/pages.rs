//! Reads the whole queue a page at a time, so that no statement grows with the backlog.

use std::fmt::Debug;

use crate::error::StoreError;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Statement, sql};
use crate::store::driver::value::Row;

const PAGE: usize = 10_000;

/// The condition that keeps a statement to the page that is bound first.
pub(crate) const ON_PAGE: &str = "id > $1 AND id <= $2";

/// A range of the queue's rows, by their ids.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    after: i64,
    /// `None` for the last page.
    until: Option<i64>,
    /// Whether it had such jobs when it was found. Most pages need no second look.
    pub(super) has_claimed: bool,
    pub(super) has_parked: bool,
    pub(super) has_held: bool,
}

impl Page {
    pub(crate) fn bind(self, statement: Statement<'_>) -> Statement<'_> {
        statement.bind(self.after).bind(self.until.unwrap_or(i64::MAX))
    }
}

/// How far a walk through the queue has got.
#[derive(Clone, Copy, Debug)]
pub struct Walk {
    /// `None` once it has reached the end.
    after: Option<i64>,
    page_size: usize,
}

impl Default for Walk {
    fn default() -> Self {
        Self::by(PAGE)
    }
}

impl Walk {
    /// Starts at the front, with pages of this many jobs.
    pub fn by(page_size: usize) -> Self {
        Self { after: Some(0), page_size }
    }

    /// Whether it has given its last page.
    pub fn is_over(&self) -> bool {
        self.after.is_none()
    }
}

impl dyn Store {
    /// Moves a walk on by one page.
    pub async fn next_page(&self, walk: &mut Walk) -> Result<Option<Page>, StoreError> {
        let Some(after) = walk.after else { return Ok(None) };
        let survey = sql("
            SELECT max(id) AS last, count(*) AS jobs, count(node_id) AS claimed,
                count(*) FILTER (WHERE state = 'parked') AS parked, count(*) FILTER (WHERE state = 'held') AS held
            FROM (SELECT id, node_id, state FROM trax.work_queue WHERE id > $1 ORDER BY id LIMIT $2) AS page");
        let read = |row: &mut Row| {
            let is_full = row.take::<usize>("jobs")? == walk.page_size;
            Ok(Page {
                after,
                until: row.take::<Option<i64>>("last")?.filter(|_| is_full),
                has_claimed: row.take::<usize>("claimed")? > 0,
                has_parked: row.take::<usize>("parked")? > 0,
                has_held: row.take::<usize>("held")? > 0,
            })
        };
        let page = self
            .fetch_as(Workload::Lookup, survey.bind(after).bind(walk.page_size), read)
            .await?
            .pop();
        walk.after = page.and_then(|page| page.until);
        Ok(page)
    }

    /// Runs a query on every page, and gives the rows of all.
    pub(crate) async fn fetch_by_pages(&self, query: &str) -> Result<Vec<Row>, StoreError> {
        let (mut walk, mut rows) = (Walk::default(), Vec::new());
        while let Some(page) = self.next_page(&mut walk).await? {
            rows.extend(self.fetch(Workload::General, page.bind(sql(query.to_owned()))).await?);
        }
        Ok(rows)
    }
}
