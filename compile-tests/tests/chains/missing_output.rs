use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

async fn cached(_: PlaceOrder) -> Option<String> {
    None
}

async fn count(_: PlaceOrder) -> u32 {
    1
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = String;

    fn route() -> Route<Self> {
        chain![short_circuit(cached), count]
    }
}

fn main() {}
