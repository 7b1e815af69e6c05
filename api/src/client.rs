//! What Trax's own HTTP requests share.

use reqwest::{ClientBuilder, Response};
use trax_engine::BoxError;

/// Common firewalls refuse a request that has none.
const USER_AGENT: &str = concat!("trax/", env!("CARGO_PKG_VERSION"));

/// Starts an HTTP client that trusts the system's certificate authorities.
#[allow(
    deprecated,
    reason = "the PostgreSQL driver already links ring, and aws-lc is slow to build"
)]
pub(crate) fn builder() -> Result<ClientBuilder, BoxError> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let tls = rustls::ClientConfig::builder_with_provider(
        rustls::crypto::ring::default_provider().into(),
    )
    .with_safe_default_protocol_versions()?
    .with_root_certificates(roots)
    .with_no_client_auth();
    Ok(ClientBuilder::new().user_agent(USER_AGENT).tls_backend_preconfigured(tls))
}

/// Reads a response's body of up to `limit` bytes, and drops any byte-order mark.
pub(crate) async fn body(mut response: Response, limit: usize) -> Result<Vec<u8>, BoxError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(reqwest::Error::without_url)? {
        body.extend_from_slice(&chunk);
        if body.len() > limit {
            return Err(format!("the answer is over {limit} bytes long").into());
        }
    }
    Ok(body.strip_prefix("\u{feff}".as_bytes()).map(<[u8]>::to_vec).unwrap_or(body))
}
