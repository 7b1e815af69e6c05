//! The GraphiQL page, and what it shows if its scripts cannot be loaded.

use actix_web::HttpResponse;
use actix_web::body::to_bytes;

use crate::endpoint::Endpoint;

/// The page finds the route in the browser's own address, so nothing of the request goes into it
/// and it works behind any proxy.
const OWN_PATH: &str = "' + location.pathname + '";

pub(super) async fn page(endpoint: &Endpoint) -> HttpResponse {
    match graphiql().await {
        Ok(html) => {
            let html = html.replacen("</body>", &format!("{}</body>", fallback(endpoint)), 1);
            HttpResponse::Ok().content_type("text/html; charset=utf-8").body(html)
        }
        Err(error) => {
            tracing::error!(%error, "cannot serve GraphiQL");
            HttpResponse::InternalServerError().finish()
        }
    }
}

async fn graphiql() -> Result<String, Box<dyn std::error::Error>> {
    let page = juniper_actix::graphiql_handler(OWN_PATH, Some(OWN_PATH)).await?;
    Ok(String::from_utf8(to_bytes(page.into_body()).await?.into())?)
}

/// It has the schema only where introspection would give that anyway.
fn fallback(endpoint: &Endpoint) -> String {
    let schema = endpoint.schema.allows_introspection().then(|| {
        let sdl = endpoint.schema.sdl().replace('&', "&amp;").replace('<', "&lt;");
        format!(r#"<h2>The schema</h2><p><a download="schema.graphql">Save it</a></p><pre id="sdl">{sdl}</pre>"#)
    });
    format!(
        r#"<main id="offline" hidden style="margin: 2rem; font-family: sans-serif">
        <h1>GraphiQL could not be loaded</h1>
        <p>This browser cannot fetch GraphiQL's scripts, which come from the internet. The API works without them:</p>
        <pre id="curl"></pre>{}</main><script>{}</script>"#,
        schema.unwrap_or_default(),
        include_str!("offline.js")
    )
}
