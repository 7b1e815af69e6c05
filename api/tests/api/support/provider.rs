//! Signing keys, and a stand-in for an OpenID provider that publishes them on loopback.

use std::collections::HashMap;
use std::process::Command;

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, rt, web};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};

use super::*;

pub(crate) struct Signer {
    header: Header,
    key: EncodingKey,
    pub(crate) public_pem: Vec<u8>,
    pub(crate) private_pem: Vec<u8>,
}

impl Signer {
    pub(crate) fn secret(secret: impl AsRef<[u8]>) -> Self {
        let key = EncodingKey::from_secret(secret.as_ref()).unwrap();
        Self {
            header: Header::new(Algorithm::HS256),
            key,
            public_pem: Vec::new(),
            private_pem: Vec::new(),
        }
    }

    pub(crate) fn rsa() -> Self {
        let (private, public_pem) = generate(["RSA", "-pkeyopt", "rsa_keygen_bits:2048"]);
        Self {
            header: Header::new(Algorithm::RS256),
            key: EncodingKey::from_rsa_pem(&private).unwrap(),
            public_pem,
            private_pem: private,
        }
    }

    pub(crate) fn ec() -> Self {
        let (private, public_pem) = generate(["EC", "-pkeyopt", "ec_paramgen_curve:P-256"]);
        Self {
            header: Header::new(Algorithm::ES256),
            key: EncodingKey::from_ec_pem(&private).unwrap(),
            public_pem,
            private_pem: private,
        }
    }

    pub(crate) fn named(mut self, id: impl ToString) -> Self {
        self.header.kid = Some(id.to_string());
        self
    }

    pub(crate) fn sign(&self, claims: &Value) -> String {
        jsonwebtoken::encode(&self.header, claims, &self.key).unwrap()
    }

    pub(crate) fn jwk(&self) -> Value {
        let mut jwk = Jwk::from_encoding_key(&self.key, self.header.alg).unwrap();
        jwk.common.key_id = self.header.kid.clone();
        json!(jwk)
    }
}

/// The private key and the public one, in PEM.
fn generate(algorithm: [&str; 3]) -> (Vec<u8>, Vec<u8>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let openssl = || Command::new("openssl");
    let private =
        openssl().args(["genpkey", "-algorithm"]).args(algorithm).output().unwrap().stdout;
    std::fs::write(&file, &private).unwrap();
    (private, openssl().args(["pkey", "-pubout", "-in"]).arg(file.path()).output().unwrap().stdout)
}

pub(crate) const DISCOVERY: &str = "/.well-known/openid-configuration";

pub(crate) struct Provider {
    /// Without the trailing slash that its issuer has.
    pub(crate) url: String,
    state: web::Data<Mutex<Published>>,
    server: actix_web::dev::ServerHandle,
}

#[derive(Default)]
struct Published {
    /// `None` while it is down.
    keys: Option<Vec<Value>>,
    fetches: usize,
    /// The answers by path, and more fields for the discovery document.
    documents: HashMap<String, Value>,
    /// `Authorization` and the body of the last POST.
    posted: (Option<String>, String),
}

impl Provider {
    pub(crate) fn start(keys: Vec<Value>) -> Self {
        let state =
            web::Data::new(Mutex::new(Published { keys: Some(keys), ..Published::default() }));
        let shared = state.clone();
        let app = move || App::new().app_data(shared.clone()).default_service(web::to(answer));
        let bound = HttpServer::new(app).workers(1).disable_signals().bind("127.0.0.1:0").unwrap();
        let (url, running) = (format!("http://{}", bound.addrs()[0]), bound.run());
        let server = running.handle();
        std::thread::spawn(|| rt::System::new().block_on(running));
        Self { url, state, server }
    }

    pub(crate) fn publish(&self, keys: Option<Vec<Value>>) {
        self.state.lock().unwrap().keys = keys;
    }

    pub(crate) fn serve(&self, path: &str, document: Value) {
        self.state.lock().unwrap().documents.insert(path.to_owned(), document);
    }

    #[cfg(feature = "oidc")]
    pub(crate) fn posted(&self) -> (Option<String>, String) {
        self.state.lock().unwrap().posted.clone()
    }

    pub(crate) fn fetches(&self) -> usize {
        self.state.lock().unwrap().fetches
    }
}

impl Drop for Provider {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}

async fn answer(
    request: HttpRequest,
    state: web::Data<Mutex<Published>>,
    body: String,
) -> HttpResponse {
    let (mut state, issuer) =
        (state.lock().unwrap(), format!("http://{}/", request.app_config().local_addr()));
    // As a firewall would.
    if !request.headers().contains_key("user-agent") {
        return HttpResponse::Forbidden().finish();
    }
    state.fetches += usize::from(request.path() == "/keys");
    if request.method() == "POST" {
        let authorization = request.headers().get("authorization");
        state.posted = (authorization.map(|value| value.to_str().unwrap().to_owned()), body);
    }
    match (&state.keys, request.path(), state.documents.get(request.path())) {
        (Some(keys), "/keys", _) => HttpResponse::Ok().json(json!({ "keys": keys })),
        (Some(_), DISCOVERY, more) => {
            let document = json!({ "jwks_uri": format!("{issuer}keys"), "issuer": issuer });
            HttpResponse::Ok().json(amended(document, more.cloned().unwrap_or(json!({}))))
        }
        (Some(_), _, Some(refusal)) if refusal.get("error").is_some() => {
            HttpResponse::BadRequest().json(refusal)
        }
        (Some(_), _, Some(document)) => HttpResponse::Ok().json(document),
        _ => HttpResponse::ServiceUnavailable().finish(),
    }
}

/// A null removes a field.
pub(crate) fn amended(mut object: Value, changes: Value) -> Value {
    let fields = object.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    object
}

/// A token's claims: Ada, for the audience `api`, for an hour.
pub(crate) fn claims(issuer: &str, changes: Value) -> Value {
    amended(json!({ "iss": issuer, "aud": "api", "sub": "ada", "exp": in_seconds(3600) }), changes)
}

pub(crate) fn in_seconds(seconds: i64) -> i64 {
    chrono::Utc::now().timestamp() + seconds
}

pub(crate) async fn accepting(issuer: Jwt) -> Api {
    Api::with_auth(Auth::builder().jwt(issuer), Access::Public).await
}

pub(crate) async fn present(api: &Api, token: &str) -> Result<Value, (u16, String)> {
    api.who(&[&format!("Authorization: bearer {token}")]).await
}
