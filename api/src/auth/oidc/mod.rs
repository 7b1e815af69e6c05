//! Signs people in from a browser, by OpenID Connect.

mod client;
mod jar;
mod routes;
mod session;
mod settings;
mod site;

pub(super) use self::client::Client;
pub use self::client::SignIn;
pub use self::jar::SameSite;
pub use self::routes::SignInRoutes;
pub(super) use self::session::Changes;
pub use self::session::Tokens;
pub use self::settings::Oidc;
