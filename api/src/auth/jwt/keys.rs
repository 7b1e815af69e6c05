//! The keys that an issuer signs with.

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header};
use serde_json::Value;

pub(super) struct KeySet {
    /// What its tokens' `iss` must be, to the letter.
    pub(super) issuer: String,
    pub(super) keys: Vec<Key>,
}

pub(super) struct Key {
    id: Option<String>,
    algorithm: Option<Algorithm>,
    /// Entra publishes the keys of many tenants together, and says whose each is.
    pub(super) issuer: Option<String>,
    pub(super) material: DecodingKey,
}

impl KeySet {
    /// The key decides the family of algorithms, so a token cannot pass a public key off as a secret.
    pub(super) fn fitting<'a>(&'a self, header: &'a Header) -> impl Iterator<Item = &'a Key> {
        self.keys.iter().filter(|key| {
            key.material.family() == header.alg.family()
                && key.algorithm.is_none_or(|algorithm| algorithm == header.alg)
                && key.id.as_ref().zip(header.kid.as_ref()).is_none_or(|(own, named)| own == named)
        })
    }
}

impl Key {
    pub(super) fn given(material: DecodingKey) -> Self {
        Self { id: None, algorithm: None, issuer: None, material }
    }

    /// Reads a published key. `None` if it is unsupported, is not for signatures, or is a secret that anyone can read.
    pub(super) fn published(json: Value) -> Option<Self> {
        if json.get("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        let issuer = json["issuer"].as_str().map(str::to_owned);
        let jwk: Jwk = serde_json::from_value(json).ok()?;
        let material =
            DecodingKey::from_jwk(&jwk).ok().filter(|key| key.family() != AlgorithmFamily::Hmac)?;
        let algorithm = jwk.common.key_algorithm.map(Algorithm::try_from).transpose().ok()?;
        Some(Self { id: jwk.common.key_id, algorithm, issuer, material })
    }
}
