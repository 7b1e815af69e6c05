//! Keys in a header.

use std::fmt;

use actix_web::http::header::{AUTHORIZATION, COOKIE, HeaderName};
use sha2::{Digest, Sha256};
use subtle::{ConditionallySelectable, ConstantTimeEq};
use trax_engine::Principal;

use super::error::{AuthError, Denial};
use super::resolver::{Resolution, Resolver, of_kind};

type Factory = Box<dyn Fn() -> Principal + Send + Sync>;

/// The API keys that are accepted. Only their salted hashes are kept.
///
/// ```
/// # use {trax_api::{ApiKeys, Auth}, trax_engine::Principal};
/// let keys = ApiKeys::new().key("a long random key", Principal::new("ops").with_role("Admin"));
/// let auth = Auth::builder().api_keys(keys).build()?;
/// # Ok::<(), trax_api::AuthError>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct ApiKeys {
    entries: Vec<Entry>,
    resolver: Option<Resolver<String>>,
    header: Option<HeaderName>,
    mistake: Option<String>,
}

struct Entry {
    salt: Vec<u8>,
    hash: [u8; 32],
    principal: Factory,
}

impl ApiKeys {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The header that has the key, in place of `X-Api-Key`.
    pub fn header(mut self, name: &str) -> Self {
        self.header =
            name.trim().parse().ok().filter(|name| name != AUTHORIZATION && name != COOKIE);
        let mistake =
            self.header.is_none().then(|| format!("{name:?} cannot be the name of their header"));
        Self { mistake: self.mistake.or(mistake), ..self }
    }

    /// Adds a key. White space around it, such as a file's last line break, is no part of it.
    pub fn key(self, key: impl AsRef<str>, principal: Principal) -> Self {
        self.key_with(key, move || principal.clone())
    }

    /// Adds a key whose principal is made anew for each use.
    pub fn key_with(
        mut self,
        key: impl AsRef<str>,
        principal: impl Fn() -> Principal + Send + Sync + 'static,
    ) -> Self {
        let (key, mut salt) = (key.as_ref().trim_start_matches('\u{feff}').trim(), [0; 16]);
        let number = self.entries.len() + 1;
        let mistake = if key.is_empty() || !key.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            Some(format!("key {number} is empty, or is not printable ASCII"))
        } else if self.find(key).is_some() {
            Some(format!("key {number} repeats an earlier one"))
        } else {
            getrandom::fill(&mut salt).err().map(|error| format!("no random salt: {error}"))
        };
        self.mistake = self.mistake.or(mistake);
        self.hashed_with(salt, hash(&salt, key), principal)
    }

    /// Adds a key by the SHA-256 of its salt followed by the key.
    pub fn hashed(self, salt: impl Into<Vec<u8>>, sha256: [u8; 32], principal: Principal) -> Self {
        self.hashed_with(salt, sha256, move || principal.clone())
    }

    /// [`hashed`](Self::hashed) with a principal that is made anew for each use.
    pub fn hashed_with(
        mut self,
        salt: impl Into<Vec<u8>>,
        sha256: [u8; 32],
        principal: impl Fn() -> Principal + Send + Sync + 'static,
    ) -> Self {
        self.entries.push(Entry {
            salt: salt.into(),
            hash: sha256,
            principal: Box::new(principal),
        });
        self
    }

    /// Looks up the keys that are not listed, as in a database. It should compare hashes, not keys.
    pub fn resolver<Answer>(
        mut self,
        resolve: impl Fn(String) -> Answer + Send + Sync + 'static,
    ) -> Self
    where
        Answer: Future<Output = Resolution> + Send + 'static,
    {
        self.resolver = Some(Resolver::new(resolve));
        self
    }

    /// In lower case.
    pub(super) fn header_name(&self) -> &str {
        self.header.as_ref().map_or("x-api-key", HeaderName::as_str)
    }

    pub(super) fn checked(mut self) -> Result<Self, AuthError> {
        let is_empty = self.entries.is_empty() && self.resolver.is_none();
        let mistake = self
            .mistake
            .take()
            .or_else(|| is_empty.then(|| "there is no key and no resolver".to_owned()));
        mistake.map_or(Ok(self), |mistake| Err(AuthError::ApiKeys(mistake)))
    }

    pub(super) async fn authenticate(&self, key: &str) -> Result<Principal, Denial> {
        let principal = match (self.find(key), &self.resolver) {
            (Some(entry), _) => Some((entry.principal)()),
            (None, Some(resolver)) if !key.is_empty() => {
                resolver.resolve(key.to_owned(), &[key]).await?
            }
            (None, _) => None,
        };
        Ok(of_kind(principal.ok_or(Denial::invalid("the API key is unknown"))?, "apikey"))
    }

    /// Compares the key with every entry, so that the time taken does not reveal which one matched.
    fn find(&self, key: &str) -> Option<&Entry> {
        let mut found = u64::MAX;
        for (index, entry) in (0..).zip(&self.entries) {
            found.conditional_assign(&index, hash(&entry.salt, key).ct_eq(&entry.hash));
        }
        self.entries.get(usize::try_from(found).ok()?)
    }
}

fn hash(salt: &[u8], key: &str) -> [u8; 32] {
    Sha256::new().chain_update(salt).chain_update(key).finalize().into()
}

impl fmt::Debug for ApiKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ApiKeys").field("count", &self.entries.len()).finish_non_exhaustive()
    }
}
