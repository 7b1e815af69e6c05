use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

struct OutOfStock;

async fn check_inventory(_: PlaceOrder) -> Result<(), OutOfStock> {
    Err(OutOfStock)
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![check_inventory]
    }
}

fn main() {}
