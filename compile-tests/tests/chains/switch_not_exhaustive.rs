use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
enum Carrier {
    Post,
    Van,
}

async fn carrier() -> Carrier {
    Carrier::Van
}

async fn post() {}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![switch(carrier) => { Carrier::Post => [post] }]
    }
}

fn main() {}
