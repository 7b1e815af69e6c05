//! Keeps the shop busy, so that the dashboard has something to show.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;

use crate::order::PlaceOrder;

const SKUS: [&str; 4] = ["teapot", "kettle", "mug", "strainer"];

/// Places orders as one batch. Now and then one needs an approval, or is for more than there is.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Shoppers;

impl Train for Shoppers {
    const NAME: &str = "shoppers";
    type Output = ();

    fn route() -> Route<Self> {
        chain![fill_baskets]
    }
}

async fn fill_baskets(context: Context) -> Result<(), trax::Error> {
    let basket = |_| PlaceOrder {
        sku: SKUS[fastrand::usize(..SKUS.len())].into(),
        quantity: match fastrand::u32(..60) {
            0 => 99,
            1 => 6,
            _ => fastrand::u32(1..5),
        },
    };
    context.queue_batch((0..fastrand::u32(4..20)).map(basket)).await.map(drop)
}

/// One step of the bookkeeping.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Bookkeeping {
    ledger: String,
}

impl Train for Bookkeeping {
    const NAME: &str = "bookkeeping";
    type Output = ();

    fn route() -> Route<Self> {
        chain![add_up]
    }
}

async fn add_up(step: Bookkeeping, context: Context) {
    for tenth in 0..10 {
        context.report_progress(f64::from(tenth) / 10.0, &format!("Adding up {}", step.ledger));
        tokio::time::sleep(Duration::from_millis(400)).await;
    }
}

pub(crate) async fn open(trax: &Trax) -> Result<(), trax::Error> {
    let step = |ledger: &str| Bookkeeping { ledger: ledger.into() };
    let ledgers = ["sales", "refunds"].map(|ledger| (ledger, step(ledger)));
    let scheduler = trax.scheduler();
    let declared = scheduler.declare(|manifests| {
        manifests
            .schedule("shoppers", Shoppers, Every::seconds(3))
            .schedule_many("ledger", ledgers, Every::seconds(30))
            .then_include("balance", step("the balance"))
            .then_include("report", step("the report"))
            .schedule("stocktaking", step("the stock"), Cron::daily(3, 0).in_zone("Europe/Berlin"))
            .group("ledger", |group| group.max_active_jobs(1))
    });
    declared.await.map(drop)
}
