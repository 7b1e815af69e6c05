//! Turns credentials into a principal, and lets it in or not.

mod api_keys;
#[cfg(feature = "dashboard")]
mod browser;
mod builder;
mod credentials;
mod error;
mod guard;
#[cfg(feature = "jwt")]
mod jwt;
#[cfg(feature = "oidc")]
mod oidc;
#[cfg(any(feature = "dashboard", feature = "oidc"))]
mod origin;
mod refusal;
mod resolver;
mod schemes;
mod sessions;

pub use self::api_keys::ApiKeys;
pub use self::builder::{AuthBuilder, WithAuth};
pub use self::error::AuthError;
pub(crate) use self::error::Denial;
pub use self::guard::{Caller, Guard};
#[cfg(feature = "jwt")]
pub use self::jwt::{Claims, Jwt, default_principal};
#[cfg(feature = "oidc")]
pub use self::oidc::{Oidc, SameSite, SignIn, SignInRoutes, Tokens};
#[cfg(any(feature = "dashboard", feature = "oidc"))]
pub(crate) use self::origin::refuse_forgery;
pub use self::refusal::Refusal;
pub use self::resolver::Resolution;
pub use self::schemes::Auth;
pub(crate) use self::schemes::{Identity, Passed};
