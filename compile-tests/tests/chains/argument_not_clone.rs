use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

struct Payment;

async fn charge_payment(_: PlaceOrder) -> Payment {
    Payment
}

async fn create_shipment(_: Payment) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![charge_payment, create_shipment]
    }
}

fn main() {}
