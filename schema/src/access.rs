//! Who may use a route.

use trax_engine::Principal;

/// Who may use a route, or a part of the API. There is no default: mounting one means choosing.
///
/// The caller is the [`Principal`] that middleware has put into the request's extensions, if any.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Anyone who can reach it.
    Public,
    /// Any principal.
    Authenticated,
    /// A principal with this role.
    #[non_exhaustive]
    Role(String),
}

impl Access {
    /// A principal with this role.
    pub fn role(role: impl Into<String>) -> Self {
        Self::Role(role.into())
    }

    /// Whether it lets this caller in.
    pub fn allows(&self, caller: Option<&Principal>) -> bool {
        match self {
            Self::Public => true,
            Self::Authenticated => caller.is_some(),
            Self::Role(role) => caller.is_some_and(|caller| caller.has_role(role)),
        }
    }
}
