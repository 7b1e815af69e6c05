//! Serves the API and the page, and runs the queued tests.

use actix_web::dev::{AppService, HttpServiceFactory};
use actix_web::{HttpResponse, web};
use test_runner::Workspace;
use trax::prelude::*;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    tracing_subscriber::fmt::init();
    let folder =
        std::env::args_os().nth(1).unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/sample").into());
    anyhow::ensure!(std::path::Path::new(&folder).is_dir(), "{} is no folder", folder.display());
    let trax = test_runner::register(Trax::builder(), Workspace(folder.into()))
        .database(Database::from_env_or("sqlite://test-runner.db"))
        // So that a subscriber who comes after its job still gets the output.
        .effects(|effects| effects.save_parameters())
        .workers(|workers| workers.worker_count(4))
        .start()
        .await?;

    let routes = (
        trax::graphql(&trax, Access::Public).build()?,
        File("/", "text/html; charset=utf-8", include_str!("../../client/index.html")),
        File("/app.js", "text/javascript", include_str!("../../client/app.js")),
    );
    let server = Server::bind_env_or("127.0.0.1:5220")?
        .allow_origin("http://localhost:5173".parse()?)
        .allow_origin("http://127.0.0.1:5173".parse()?);
    println!("Page:    {0}\nGraphQL: {0}/trax/graphql", server.url());
    Ok(server.serve(&trax, routes).await?)
}

/// A path, a content type and a text.
#[derive(Clone, Copy)]
struct File(&'static str, &'static str, &'static str);

impl HttpServiceFactory for File {
    fn register(self, config: &mut AppService) {
        let Self(path, kind, text) = self;
        web::resource(path)
            .get(move || async move { HttpResponse::Ok().content_type(kind).body(text) })
            .register(config);
    }
}
