//! JSON Web Tokens in `Authorization: Bearer`.

mod authority;
mod claims;
mod issuer;
mod keys;
mod settings;

pub use self::claims::{Claims, default_principal};
pub(super) use self::issuer::{Issuer, authenticate};
pub use self::settings::Jwt;
