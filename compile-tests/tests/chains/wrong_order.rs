use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone)]
struct Payment;

async fn charge_payment(_: PlaceOrder) -> Result<Payment, String> {
    Ok(Payment)
}

async fn create_shipment(_: Context, _: Payment) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![create_shipment, charge_payment]
    }
}

fn main() {}
