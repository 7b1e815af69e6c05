use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Payment;

struct Ship;

impl Section for Ship {
    const NAME: &str = "ship";
    type Input = (Payment,);
    type Output = ();
    type Waits = NeverWaits;

    fn route() -> Route<Self> {
        chain![async |_: Payment| ()]
    }
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![section(Ship)]
    }
}

fn main() {}
