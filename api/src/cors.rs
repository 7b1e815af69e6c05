//! Lets pages of other origins call the routes.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use actix_cors::Cors;
use actix_web::Error;
use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::Uri;
use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::middleware::{Condition, Next};

use crate::auth::Auth;

/// How long a browser may go by the answer to a preflight.
const PREFLIGHT_SECONDS: usize = 600;

/// Where a page comes from: a scheme, a host and a port. Parse one from text, as the browser's address bar shows it.
///
/// ```
/// # use trax_api::Origin;
/// assert_eq!("HTTPS://App.example.com:443/".parse::<Origin>()?.to_string(), "https://app.example.com");
/// assert_eq!("*".parse::<Origin>()?, Origin::ANY);
/// # Ok::<(), trax_api::OriginError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin(Option<String>);

/// Text that is no [`Origin`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("{text:?} is no origin such as https://app.example.com: {reason}")]
pub struct OriginError {
    text: String,
    reason: &'static str,
}

impl Origin {
    /// Every page on the internet, and so also on the networks of those who open one.
    pub const ANY: Self = Self(None);

    fn includes(&self, origin: &HeaderValue) -> bool {
        self.0.as_ref().is_none_or(|own| own == origin)
    }
}

impl FromStr for Origin {
    type Err = OriginError;

    fn from_str(text: &str) -> Result<Self, OriginError> {
        match text.trim() {
            "*" => Ok(Self::ANY),
            origin => spell(origin)
                .map(|origin| Self(Some(origin)))
                .map_err(|reason| OriginError { text: text.to_owned(), reason }),
        }
    }
}

/// As a browser's `Origin` header has it.
fn spell(text: &str) -> Result<String, &'static str> {
    let uri: Uri = text.to_ascii_lowercase().parse().map_err(|_| "it is no URL in ASCII")?;
    let (scheme, authority) = uri.scheme_str().zip(uri.authority()).ok_or("it needs a scheme")?;
    if uri.path_and_query().is_some_and(|rest| rest != "/") || text.contains(['@', '#']) {
        return Err("it must end after the host or the port");
    }
    if text.contains('*') {
        return Err("name each host, without a wildcard");
    }
    let host = authority.host();
    match (scheme, authority.port_u16()) {
        (_, None) if authority != host => Err("its port is not valid"),
        (_, None) | ("http", Some(80)) | ("https", Some(443)) => Ok(format!("{scheme}://{host}")),
        (_, Some(port)) => Ok(format!("{scheme}://{host}:{port}")),
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_deref().unwrap_or("*"))
    }
}

/// The origins that a route or a server allows.
#[derive(Clone)]
pub(crate) struct Sharing {
    allowed: Arc<[Origin]>,
    auth: Auth,
}

impl Sharing {
    pub(crate) fn new(allowed: Vec<Origin>, auth: Auth) -> Self {
        Self { allowed: allowed.into(), auth }
    }

    /// Answers preflights, and lets the allowed origins read every reply.
    pub(crate) fn cors(&self) -> Condition<Cors> {
        let sharing = self.clone();
        let cors = Cors::default()
            .allowed_origin_fn(move |origin, _| sharing.allows(origin))
            .allow_any_method()
            .allow_any_header()
            .expose_headers([header::WWW_AUTHENTICATE, header::RETRY_AFTER])
            .max_age(PREFLIGHT_SECONDS);
        Condition::new(!self.allowed.is_empty(), cors)
    }

    /// Goes around [`cors`](Self::cors), which could only allow credentials to all its origins or to none.
    pub(crate) async fn allow_credentials<Body: MessageBody>(
        self,
        request: ServiceRequest,
        next: Next<Body>,
    ) -> Result<ServiceResponse<Body>, Error> {
        let origin = request.headers().get(header::ORIGIN);
        if !origin.is_some_and(|origin| self.allows(origin) && self.auth.trusts(origin)) {
            return next.call(request).await;
        }
        match next.call(request).await {
            Ok(mut response) => {
                add_credentials(response.headers_mut());
                Ok(response)
            }
            Err(mut error) => {
                error.add_response_mapper(|mut response| {
                    add_credentials(response.headers_mut());
                    response
                });
                Err(error)
            }
        }
    }

    fn allows(&self, origin: &HeaderValue) -> bool {
        self.allowed.iter().any(|allowed| allowed.includes(origin))
    }
}

fn add_credentials(headers: &mut HeaderMap) {
    headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
}
