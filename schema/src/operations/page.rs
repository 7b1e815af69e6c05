//! Pages of records.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::__internal::store::Count;
use trax_engine::Error;

use super::int;
use crate::error::ApiError;
use crate::resolve::Call;

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(default)]
pub(super) struct Paging {
    skip: i32,
    take: i32,
    /// The previous page's `nextCursor`. It overrides `skip`, and is fast at any depth.
    after_id: Option<i64>,
}

impl Default for Paging {
    fn default() -> Self {
        Self { skip: 0, take: 25, after_id: None }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(super) enum SortOrder {
    #[default]
    Newest,
    Oldest,
}

/// What to ask the store for.
pub(super) struct Window {
    pub(super) skip: usize,
    pub(super) limit: usize,
    /// The last id of the page before.
    pub(super) cursor: Option<i64>,
}

pub(super) trait Item {
    fn id(&self) -> i64;
}

// It is never in the schema under its own name, since `pages!` flattens it.
#[derive(Serialize, JsonSchema)]
pub(super) struct Page<T> {
    items: Vec<T>,
    total_count: i32,
    /// Whether `totalCount` is from the database's statistics, as it is beyond 100,000 executions on PostgreSQL.
    is_estimated_count: bool,
    /// Never true: a count is exact or an estimate.
    is_count_capped: bool,
    skip: i32,
    take: i32,
    /// The id of the last item. Null if this page is not full, and so is the last.
    next_cursor: Option<i64>,
}

/// Names the page type of each kind of item.
macro_rules! pages {
    ($($name:ident of $item:ty),*) => {$(
        #[derive(serde::Serialize, schemars::JsonSchema)]
        pub(super) struct $name {
            #[serde(flatten)]
            page: super::page::Page<$item>,
        }

        impl super::page::Item for $item {
            fn id(&self) -> i64 {
                self.id
            }
        }
    )*};
}
pub(super) use pages;

impl Paging {
    /// Planning has refused numbers that are out of range, and only the default `take` can be over the limit.
    pub(super) fn window(self, call: &Call) -> Window {
        let skip = if self.after_id.is_some() { 0 } else { self.skip.try_into().unwrap_or(0) };
        let limit = usize::try_from(self.take).unwrap_or(0).min(call.limits.page_size);
        Window { skip, limit, cursor: self.after_id }
    }
}

impl Window {
    /// The cursor of a page that is newest first.
    pub(super) fn before<Id: From<i64>>(&self) -> Id {
        self.cursor.unwrap_or(i64::MAX).into()
    }

    /// Builds a page. It counts the total only if the query selects that.
    pub(super) async fn page<Record, T: From<Record> + Item>(
        &self,
        call: &Call,
        records: Vec<Record>,
        count: impl Future<Output = Result<Count, Error>>,
    ) -> Result<Page<T>, ApiError> {
        let count = if call.selects("totalCount") || call.selects("isEstimatedCount") {
            count.await?
        } else {
            Count::default()
        };
        let items: Vec<T> = records.into_iter().map(T::from).collect();
        let next_cursor = items.last().filter(|_| items.len() == self.limit).map(Item::id);
        let (total_count, is_estimated_count) = (int(count.total), count.is_estimate);
        Ok(Page {
            items,
            total_count,
            is_estimated_count,
            is_count_capped: false,
            skip: int(self.skip),
            take: int(self.limit),
            next_cursor,
        })
    }
}

pub(super) async fn exactly(
    count: impl Future<Output = Result<u64, Error>>,
) -> Result<Count, Error> {
    Ok(Count { total: count.await?, is_estimate: false })
}
