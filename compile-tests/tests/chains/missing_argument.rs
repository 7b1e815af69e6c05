use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone)]
struct Reservation;
#[derive(Clone)]
struct Payment;

async fn check_inventory(_: PlaceOrder) -> Reservation {
    Reservation
}

async fn create_shipment(_: Reservation, _: Payment) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![check_inventory, create_shipment]
    }
}

fn main() {}
