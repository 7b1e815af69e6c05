//! Tells a request from the application's own pages from one that another site had a browser make.

use actix_web::HttpRequest;
use actix_web::http::header::{ORIGIN, UPGRADE};

use super::error::Denial;

/// Refuses a request that another site made a browser send. `SameSite` alone would trust every port and subdomain. A
/// client that sends neither header is no browser, so its cookies are not sent against its will.
pub(crate) fn refuse_forgery(
    request: &HttpRequest,
    trusted_origins: &[String],
) -> Result<(), Denial> {
    if request.method().is_safe() && !request.headers().contains_key(UPGRADE) {
        return Ok(());
    }
    refuse_other_site(request, trusted_origins)
}

/// The same whatever the method.
pub(crate) fn refuse_other_site(
    request: &HttpRequest,
    trusted_origins: &[String],
) -> Result<(), Denial> {
    let header =
        |name: &str| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let seen = request.connection_info();
    let is_own = match (header("sec-fetch-site"), header(ORIGIN.as_str())) {
        (_, Some(origin)) if trusted_origins.iter().any(|trusted| trusted == origin) => true,
        (Some(site), _) => site == "same-origin" || site == "none",
        // A proxy may have taken off the TLS.
        (None, Some(origin)) => origin.split_once("://").is_some_and(|(scheme, host)| {
            host.eq_ignore_ascii_case(seen.host()) && [seen.scheme(), "https"].contains(&scheme)
        }),
        (None, None) => true,
    };
    if is_own { Ok(()) } else { Err(Denial::OtherSite) }
}
