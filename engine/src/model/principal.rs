//! Who asked for a run.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The person or system on whose behalf a train runs. It is stored with the job, so keep secrets
/// out of its claims.
///
/// ```
/// # use trax_engine::Principal;
/// let alice = Principal::new("u-17").with_display_name("Alice").with_role("Sales").with_claim("tenant", "acme");
/// assert!(alice.has_role("Sales"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Principal {
    id: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    display_name: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    roles: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    claims: BTreeMap<String, Value>,
}

impl Principal {
    /// A principal with no roles and no claims.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            display_name: None,
            kind: None,
            roles: BTreeSet::new(),
            claims: BTreeMap::new(),
        }
    }

    /// Sets the name to show.
    pub fn with_display_name(mut self, name: impl Into<String>) -> Self {
        self.display_name = Some(name.into());
        self
    }

    /// Sets what type of principal it is, such as `apikey` or `jwt`.
    pub fn with_kind(mut self, kind: impl Into<String>) -> Self {
        self.kind = Some(kind.into());
        self
    }

    /// Adds a role.
    pub fn with_role(mut self, role: impl Into<String>) -> Self {
        self.roles.insert(role.into());
        self
    }

    /// Sets a claim.
    pub fn with_claim(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.claims.insert(name.into(), value.into());
        self
    }

    /// Its stable id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The name to show, or else the id.
    pub fn display_name(&self) -> &str {
        self.display_name.as_deref().unwrap_or(&self.id)
    }

    /// What type of principal it is.
    pub fn kind(&self) -> Option<&str> {
        self.kind.as_deref()
    }

    /// Its roles, in alphabetical order.
    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.roles.iter().map(String::as_str)
    }

    /// Whether it has the role. Case matters.
    pub fn has_role(&self, role: &str) -> bool {
        self.roles.contains(role)
    }

    /// One of its claims.
    pub fn claim(&self, name: &str) -> Option<&Value> {
        self.claims.get(name)
    }

    /// All its claims, by name.
    pub fn claims(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.claims.iter().map(|(name, value)| (name.as_str(), value))
    }
}
