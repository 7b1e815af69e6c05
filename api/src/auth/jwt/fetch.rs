//! Asks a provider for JSON.

use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, RequestBuilder};
use serde::de::DeserializeOwned;
use serde_json::Value;
use trax_engine::__internal::text::bounded;
use trax_engine::BoxError;

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

/// An HTTP client that keeps no idle connection, since that would belong to the runtime of one server thread.
pub(in crate::auth) fn client(allows_http: bool, redirects: Policy) -> Result<Client, BoxError> {
    let builder = crate::client::builder()?.https_only(!allows_http).redirect(redirects);
    Ok(builder.timeout(PATIENCE).pool_max_idle_per_host(0).build()?)
}

/// An error quotes nothing of the body but OAuth's error code, since the rest may hold tokens.
pub(in crate::auth) async fn json<T: DeserializeOwned>(
    request: RequestBuilder,
) -> Result<T, BoxError> {
    let response = request.send().await?;
    let (url, status) = (response.url().clone(), response.status());
    let body = &crate::client::body(response, MAX_DOCUMENT_BYTES)
        .await
        .map_err(|error| format!("{url}: {error}"))?;
    if !status.is_success() {
        let refusal: Value = serde_json::from_slice(body).unwrap_or_default();
        let code = bounded(refusal["error"].as_str().unwrap_or_default(), 100);
        return Err(format!("{url} answered {status} {code}").trim_end().into());
    }
    serde_json::from_slice(body)
        .map_err(|_| format!("{url} sent other JSON than OpenID prescribes").into())
}
