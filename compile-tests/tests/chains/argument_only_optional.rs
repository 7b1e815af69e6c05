use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone)]
struct Customer;

async fn find_customer(_: PlaceOrder) -> Option<Customer> {
    None
}

async fn greet(_: Customer) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![find_customer, greet]
    }
}

fn main() {}
