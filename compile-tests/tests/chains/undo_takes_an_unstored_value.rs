use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Payment;

async fn charge() -> Payment {
    Payment
}

async fn reserve() {}

async fn release(_: Payment) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![charge, checkpoint(reserve).undo(release)]
    }
}

fn main() {}
