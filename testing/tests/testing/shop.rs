//! The application under test.

pub(crate) use std::time::Duration;

pub(crate) use schemars::JsonSchema;
pub(crate) use serde::{Deserialize, Serialize};
pub(crate) use trax_actors::*;
pub(crate) use trax_engine::*;
pub(crate) use trax_testing::*;

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Order {
    pub(crate) cents: u32,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("the card was declined")]
pub(crate) struct Declined;

pub(crate) type Bank = Stub<u32, String, Declined>;

async fn charge(order: Order, bank: Service<Bank>, context: Context) -> Result<String, Declined> {
    tracing::info!(target: "shop", cents = order.cents, job = %context.job_id(), "charging");
    bank.call(order.cents)
}

async fn thank(receipt: String, context: Context) -> Result<(), Error> {
    context.queue(Mail(receipt)).await.map(drop)
}

impl Train for Order {
    const NAME: &str = "order";
    type Output = String;

    fn route() -> Route<Self> {
        chain![charge, thank]
    }

    fn options() -> TrainOptions {
        TrainOptions::new()
            .mutation()
            .broadcast()
            .require_role("Sales")
            .retries(|retries| retries.jitter(0.0))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Mail(pub(crate) String);

async fn send(mail: Mail) {
    if mail.0 == "stuck" {
        std::future::pending().await
    }
}

impl Train for Mail {
    const NAME: &str = "mail";
    type Output = ();

    fn route() -> Route<Self> {
        chain![send]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().rate_limit(10, MINUTE)
    }
}

pub(crate) fn mail(text: impl ToString) -> Mail {
    Mail(text.to_string())
}

/// As it is in production, where nothing of it could be reached from a test.
pub(crate) fn shop() -> TraxBuilder {
    Trax::builder()
        .database("postgres://127.0.0.1:1/shop")
        .without_migrations()
        .without_workers()
        .service(Bank::failing(Declined))
        .train::<Order>()
        .train::<Mail>()
}

pub(crate) fn paying() -> Bank {
    Bank::returning("paid".to_owned())
}

#[track_caller]
pub(crate) fn assert_says(error: TestError, words: &[&str]) {
    assert!(
        words.iter().all(|word| error.to_string().contains(word)),
        "{words:?} are not all in: {error}"
    );
}
