//! A shop on embedded SQLite. One order waits for its approval and goes out as parcels, and another is refunded when
//! shipping fails. Then orders are scheduled, served over GraphQL and shown on the dashboard.

mod order;
mod shop;

use std::time::Duration;

use tracing::Level;
use tracing_subscriber::prelude::*;
use trax::prelude::*;
use trax::{ExecutionFilter, JobId, LogLayer, Wait};

use self::order::{Approval, Carrier, PlaceOrder, Quote, ShipParcel, Warehouse};
use self::shop::{Bookkeeping, Shoppers};

const PATIENCE: Duration = Duration::from_secs(60);

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    tracing_subscriber::registry().with(LogLayer::new()).init();
    // DATABASE_URL may be "sqlite://trax.db" or "postgres://…".
    let trax = Trax::builder()
        .database(Database::from_env_or(Database::in_memory()))
        .service(Warehouse { in_stock: 10 })
        .service(Carrier::default())
        .train::<Quote>()
        .train::<PlaceOrder>()
        .train::<ShipParcel>()
        .train::<Shoppers>()
        .train::<Bookkeeping>()
        .effects(|effects| effects.save_parameters().junction_progress().store_logs(Level::INFO))
        .workers(|workers| workers.worker_count(5))
        .retries(|retries| retries.delay(Duration::from_millis(500)))
        .start()
        .await?;

    println!("Run directly:\n  2 teapots cost {} cents", trax.run(Quote { quantity: 2 }).await?);
    approve_an_order(&trax).await?;
    refund_an_order(&trax).await?;

    println!("\nExecution records:");
    for run in trax.executions(ExecutionFilter::new()).await?.iter().rev() {
        println!("  #{} {} attempt {}: {}", run.id, run.train, run.attempt, run.state);
    }
    shop::open(&trax).await?;
    serve(&trax).await
}

async fn approve_an_order(trax: &Trax) -> anyhow::Result<()> {
    println!("\nA large order:");
    let order = trax.queue(PlaceOrder { sku: "kettle".into(), quantity: 6 }).awaitable().await?;
    while !waits_for_a_signal(trax, order.id()).await? {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    println!("  is paid for, and waits for its approval without a worker");
    trax.signal(order.id(), Approval { granted: true }).await?;
    println!("  {}", order.output(PATIENCE).await?.summary);
    Ok(())
}

async fn waits_for_a_signal(trax: &Trax, job: JobId) -> Result<bool, trax::Error> {
    let attempts = trax.executions(ExecutionFilter::new().job(job)).await?;
    Ok(attempts.iter().any(|attempt| attempt.waiting_for == Some(Wait::Signal)))
}

async fn refund_an_order(trax: &Trax) -> anyhow::Result<()> {
    println!("\nAn order that cannot be shipped:");
    let order = trax.queue(PlaceOrder { sku: "anvil".into(), quantity: 1 }).awaitable().await?;
    if let Err(error) = order.output(PATIENCE).await {
        println!("  {error}");
    }
    println!(
        "  undone: {}",
        trax.workflow(order.id()).await?.unwrap_or_default().undone.join(", ")
    );
    Ok(())
}

/// Serves until Ctrl-C, to anyone who can reach the address.
async fn serve(trax: &Trax) -> anyhow::Result<()> {
    let graphql = trax::graphql(trax, Access::Public).operations(Access::Public).build()?;
    let routes = (graphql, trax::dashboard(trax, Access::Public).build()?);
    let server = Server::bind_env_or("127.0.0.1:8080")?;
    println!("\nWatch it at {0}/trax\nOr open {0}/trax/graphql and try:", server.url());
    println!(
        r#"  mutation {{ dispatch {{ placeOrder(input: {{ sku: "mug", quantity: 6 }}) {{ externalId }} }} }}"#
    );
    println!(
        r#"  mutation {{ signal {{ approval(externalId: "…", input: {{ granted: true }}) {{ isNew }} }} }}"#
    );
    Ok(server.serve(trax, routes).await?)
}
