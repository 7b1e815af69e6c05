use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Payment;

async fn charge() -> Payment {
    Payment
}

async fn ship() {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![when(charge) => [ship]]
    }
}

fn main() {}
