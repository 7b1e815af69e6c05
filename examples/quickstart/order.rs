//! The trains: a quote that runs at once, and an order that is paid for, approved and shipped as parcels.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;
use trax::workflow::*;

const CENTS_EACH: u32 = 1250;
const PER_PARCEL: u32 = 2;

/// Says what an order would cost.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Quote {
    pub(crate) quantity: u32,
}

impl Train for Quote {
    const NAME: &str = "quote";
    type Output = u32;

    fn route() -> Route<Self> {
        chain![async |quote: Quote| quote.quantity.saturating_mul(CENTS_EACH)]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().query()
    }
}

/// Reserves stock, charges for it and ships it. An order of five or more waits for an approval.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct PlaceOrder {
    /// What is ordered, such as a teapot. The carrier refuses anvils.
    pub(crate) sku: String,
    pub(crate) quantity: u32,
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = Receipt;

    fn route() -> Route<Self> {
        chain![
            check_inventory,
            // A retry does not charge again, and an order that fails for good is refunded.
            checkpoint(charge_payment).undo(refund),
            when(is_large) => [signal::<Approval>().within(Duration::from_secs(120)), require_approval],
            for_each(pack_parcels),
            write_receipt,
        ]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().mutation().broadcast_progress()
    }
}

/// A manager's answer to a large order.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Approval {
    pub(crate) granted: bool,
}

impl Signal for Approval {
    const NAME: &str = "approval";

    fn options() -> SignalOptions {
        SignalOptions::new().mutation()
    }
}

/// One parcel of an order.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ShipParcel {
    sku: String,
}

impl Train for ShipParcel {
    const NAME: &str = "shipParcel";
    type Output = Tracking;

    fn route() -> Route<Self> {
        chain![hand_to_carrier]
    }
}

#[derive(Clone)]
struct Reservation {
    quantity: u32,
}

#[derive(Clone, Serialize, Deserialize)]
struct Payment {
    cents: u32,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Tracking(u32);

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Receipt {
    pub(crate) summary: String,
}

pub(crate) struct Warehouse {
    pub(crate) in_stock: u32,
}

#[derive(Debug, thiserror::Error)]
#[error("only {0} in stock")]
struct OutOfStock(u32);

/// A carrier that drops the second call it gets, and every twentieth after it.
#[derive(Default)]
pub(crate) struct Carrier {
    calls: AtomicU32,
}

async fn check_inventory(
    order: PlaceOrder,
    warehouse: Service<Warehouse>,
) -> Result<Reservation, OutOfStock> {
    if order.quantity > warehouse.in_stock {
        return Err(OutOfStock(warehouse.in_stock));
    }
    Ok(Reservation { quantity: order.quantity })
}

async fn charge_payment(held: Reservation) -> Payment {
    let cents = held.quantity * CENTS_EACH;
    tokio::time::sleep(Duration::from_millis(100) * held.quantity).await;
    tracing::info!(cents, "charged the card");
    Payment { cents }
}

async fn refund(paid: Option<Payment>) {
    tracing::info!(cents = paid.map(|paid| paid.cents), "refunded the card");
}

async fn is_large(order: PlaceOrder) -> bool {
    order.quantity >= 5
}

async fn require_approval(approval: Option<Approval>) -> Result<(), trax::Permanent> {
    if approval.is_some_and(|approval| approval.granted) {
        Ok(())
    } else {
        Err(permanent("not approved"))
    }
}

async fn pack_parcels(order: PlaceOrder) -> Vec<ShipParcel> {
    vec![ShipParcel { sku: order.sku }; order.quantity.div_ceil(PER_PARCEL) as usize]
}

async fn hand_to_carrier(
    parcel: ShipParcel,
    carrier: Service<Carrier>,
) -> anyhow::Result<Tracking> {
    anyhow::ensure!(parcel.sku != "anvil", permanent("the carrier takes no anvils"));
    let call = carrier.calls.fetch_add(1, Ordering::Relaxed);
    anyhow::ensure!(call % 20 != 1, "the carrier timed out");
    Ok(Tracking(call))
}

async fn write_receipt(order: PlaceOrder, paid: Payment, parcels: Vec<Tracking>) -> Receipt {
    let PlaceOrder { sku, quantity } = order;
    Receipt {
        summary: format!(
            "{quantity} × {sku} shipped in {} parcels for {} cents",
            parcels.len(),
            paid.cents
        ),
    }
}
