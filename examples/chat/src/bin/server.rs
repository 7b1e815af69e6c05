//! Serves the chat. Every train is a direct run, so it needs no scheduler and no workers.

use chat::Store;
use trax::prelude::*;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    tracing_subscriber::fmt::init();
    let url = std::env::var("DATABASE_URL").unwrap_or("sqlite://chat.db".into());
    let store = Store::at(&url)?;
    let builder = chat::register(Trax::builder(), &store).database(url).auth(&chat::demo_auth()?);
    let trax = builder.without_scheduler().without_workers().start().await?;
    store.migrate().await?;

    // The route is public so that a browser gets GraphiQL. Each train and the subscription need a user.
    let graphql =
        trax::graphql(&trax, Access::Public).subscription(chat::on_chat_event(store)).build()?;
    let server = Server::bind_env_or("127.0.0.1:5210")?
        .allow_origin("http://localhost:5173".parse()?)
        .allow_origin("http://127.0.0.1:5173".parse()?);
    println!("GraphQL: {}/trax/graphql (demo keys: alice-key, bob-key, charlie-key)", server.url());
    Ok(server.serve(&trax, graphql).await?)
}
