use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

async fn seconds() -> u64 {
    60
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![sleep(seconds)]
    }
}

fn main() {}
