use trax::prelude::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

async fn reserve(_: PlaceOrder) -> std::rc::Rc<u32> {
    7.into()
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![reserve]
    }
}

fn main() {}
