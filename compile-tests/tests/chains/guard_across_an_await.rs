use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

static STOCK: std::sync::Mutex<u32> = std::sync::Mutex::new(0);

async fn reserve(_: PlaceOrder) -> u32 {
    let stock = STOCK.lock().unwrap();
    std::future::ready(()).await;
    *stock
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
