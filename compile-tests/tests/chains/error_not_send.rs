use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

async fn reserve(_: PlaceOrder) -> Result<u32, Box<dyn std::error::Error>> {
    Ok("7".parse()?)
}

async fn ship(_: u32) {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![reserve, ship]
    }
}

fn main() {}
