use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
enum Carrier {
    Post,
    Van,
}

async fn carrier() -> Carrier {
    Carrier::Van
}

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
        chain![switch(carrier) => { Carrier::Post => [charge], Carrier::Van => [] }, ship]
    }
}

fn main() {}
