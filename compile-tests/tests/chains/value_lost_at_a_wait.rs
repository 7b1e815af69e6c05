use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

const DAY: std::time::Duration = std::time::Duration::from_secs(86_400);

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Payment;

async fn charge() -> Payment {
    Payment
}

async fn ship(_: Payment) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![charge, sleep(DAY), ship]
    }
}

fn main() {}
