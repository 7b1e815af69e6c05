use trax::prelude::*;
use trax::workflow::*;

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct PlaceOrder;

const DAY: std::time::Duration = std::time::Duration::from_secs(86_400);

struct Pause;

impl Section for Pause {
    const NAME: &str = "pause";
    type Input = ();
    type Output = ();
    type Waits = NeverWaits;

    fn route() -> Route<Self> {
        chain![sleep(DAY)]
    }
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = ();

    fn route() -> Route<Self> {
        chain![section(Pause)]
    }
}

fn main() {}
