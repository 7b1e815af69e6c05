use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

async fn is_large() -> bool {
    true
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![when(is_large)]
    }
}

fn main() {}
