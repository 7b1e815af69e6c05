//! An order pipeline on embedded SQLite: run directly, then queued, with one failure and its retry,
//! then served over GraphQL.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use actix_web::{App, HttpServer};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;
use trax::{Access, Database, ExecutionFilter, TrainState};

/// Reserves stock, charges for it and ships it.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct PlaceOrder {
    sku: String,
    quantity: u32,
}

impl Train for PlaceOrder {
    const NAME: &str = "placeOrder";
    type Output = Receipt;

    fn route() -> Route<Self> {
        chain![check_inventory, charge_payment, create_shipment]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().mutation().broadcast()
    }
}

#[derive(Clone)]
struct Reservation {
    quantity: u32,
}

#[derive(Clone)]
struct Payment {
    cents: u32,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Receipt {
    summary: String,
}

struct Warehouse {
    in_stock: u32,
}

#[derive(Debug, thiserror::Error)]
#[error("only {0} in stock")]
struct OutOfStock(u32);

/// A payment provider that drops the second call it gets.
#[derive(Default)]
struct Gateway {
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

async fn charge_payment(held: Reservation, gateway: Service<Gateway>) -> anyhow::Result<Payment> {
    anyhow::ensure!(
        gateway.calls.fetch_add(1, Ordering::Relaxed) != 1,
        "the payment gateway timed out"
    );
    Ok(Payment { cents: held.quantity * 1250 })
}

async fn create_shipment(order: PlaceOrder, paid: Payment) -> Receipt {
    Receipt {
        summary: format!("{} × {} shipped for {} cents", order.quantity, order.sku, paid.cents),
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    // Such as "sqlite://trax.db" or "postgres://…".
    let database =
        std::env::var("DATABASE_URL").map_or_else(|_| Database::in_memory(), Database::from);
    let trax = Trax::builder()
        .database(database)
        .service(Warehouse { in_stock: 10 })
        .service(Gateway::default())
        .train::<PlaceOrder>()
        .retries(|retries| retries.delay(Duration::from_millis(500)))
        .start()
        .await?;

    println!("Run directly:");
    let receipt = trax.run(PlaceOrder { sku: "teapot".into(), quantity: 2 }).await?;
    println!("  {}", receipt.summary);

    println!("\nQueued:");
    let mut events = trax.events();
    trax.queue(PlaceOrder { sku: "kettle".into(), quantity: 1 }).priority(10).await?;
    while let Some(event) = events.recv().await.transpose()? {
        if let Some(failure) = &event.failure {
            println!("  attempt {} failed in {failure}", event.attempt);
        }
        if let Some(receipt) = event.output::<Receipt>() {
            println!("  attempt {} completed: {}", event.attempt, receipt.summary);
        }
        if event.state != TrainState::InProgress && !event.will_retry {
            break;
        }
    }

    println!("\nExecution records:");
    for run in trax.executions(ExecutionFilter::new()).await?.iter().rev() {
        println!("  #{} {} attempt {}: {}", run.id, run.train, run.attempt, run.state);
    }
    serve(&trax).await?;
    Ok(trax.shutdown().await?)
}

/// Serves until Ctrl-C.
async fn serve(trax: &Trax) -> anyhow::Result<()> {
    let address = std::env::var("TRAX_LISTEN").unwrap_or_else(|_| "127.0.0.1:8080".to_owned());
    let graphql = trax::graphql(trax, Access::Public).operations(Access::Public).build()?;
    let server = HttpServer::new(move || App::new().service(graphql.clone())).bind(&address)?;
    for address in server.addrs() {
        println!("\nOpen http://{address}/trax/graphql and try:");
    }
    println!(
        r#"  mutation {{ dispatch {{ placeOrder(input: {{ sku: "mug", quantity: 3 }}) {{ output {{ summary }} }} }} }}"#
    );
    Ok(server.shutdown_timeout(1).run().await?)
}
