//! Why authentication cannot be set up, and why a caller is refused.

use std::borrow::Cow;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use serde_json::json;
use trax_schema::__serving::{ApiError, Code};

/// A mistake in the set-up of [`Auth`](super::Auth). It never quotes a secret.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AuthError {
    /// The API keys cannot work.
    #[error("invalid API keys: {0}")]
    ApiKeys(String),
    /// A JWT issuer cannot work.
    #[error("invalid JWT settings for {issuer:?}: {reason}")]
    #[non_exhaustive]
    Jwt {
        /// The issuer or the authority.
        issuer: String,
        /// What is wrong.
        reason: String,
    },
    /// Sign-in cannot work.
    #[error("invalid OIDC settings for {authority:?}: {reason}")]
    #[non_exhaustive]
    Oidc {
        /// The provider's URL.
        authority: String,
        /// What is wrong.
        reason: String,
    },
    /// A guard names a policy that is not registered.
    #[error(transparent)]
    Policy(trax_schema::SchemaError),
}

/// Why a caller is refused. The caller is shown this text.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("not authorized")]
    Anonymous,
    #[error("invalid credentials: {0}")]
    Invalid(Cow<'static, str>),
    #[error("not authorized")]
    Forbidden,
    #[cfg(feature = "jwt")]
    #[error("the issuer's keys cannot be fetched; try again shortly")]
    Unavailable,
    #[cfg(any(feature = "dashboard", feature = "oidc"))]
    #[error("a page of another origin may not make this request")]
    OtherSite,
}

impl Denial {
    pub(crate) fn invalid(reason: impl Into<Cow<'static, str>>) -> Self {
        Self::Invalid(reason.into())
    }

    /// Whether the trouble is the server's, so that the same credentials may pass in a moment.
    pub(crate) fn is_temporary(&self) -> bool {
        self.status_code().is_server_error()
    }
}

impl From<Denial> for ApiError {
    fn from(denial: Denial) -> Self {
        Self::new(if denial.is_temporary() { Code::Internal } else { Code::Authorization }, denial)
    }
}

impl ResponseError for Denial {
    fn status_code(&self) -> StatusCode {
        match self {
            Self::Anonymous | Self::Invalid(_) => StatusCode::UNAUTHORIZED,
            #[cfg(feature = "jwt")]
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::FORBIDDEN,
        }
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        if self.status_code() == StatusCode::UNAUTHORIZED {
            response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
        } else if self.is_temporary() {
            response.insert_header((header::RETRY_AFTER, "1"));
        }
        response.insert_header((header::CACHE_CONTROL, "no-store"));
        response.json(json!({ "errors": [ApiError::from(self.clone())] }))
    }
}
