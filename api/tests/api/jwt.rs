use crate::support::provider::*;
use crate::support::*;

const SECRET: &str = "thirty-two bytes of shared secret";

fn symmetric() -> Jwt {
    Jwt::symmetric("us", "api", SECRET)
}

fn ours(changes: Value) -> String {
    Signer::secret(SECRET).sign(&claims("us", changes))
}

fn authority(provider: &Provider) -> Jwt {
    Jwt::authority(&provider.url, "api").allow_http_metadata()
}

fn issued(provider: &Provider, signer: &Signer) -> String {
    signer.sign(&claims(&format!("{}/", provider.url), json!({})))
}

#[tokio::test]
async fn claims_map_to_a_principal() {
    let api = accepting(symmetric()).await;
    let exp = in_seconds(60);
    let token =
        ours(json!({ "email": "a@example.com", "role": "A", "roles": ["B", "C"], "exp": exp }));
    let rest = json!({ "aud": "api", "email": "a@example.com", "exp": exp, "iss": "us" });
    let expected = json!({ "id": "ada", "displayName": "a@example.com", "kind": "jwt", "roles": ["A", "B", "C"], "claims": rest });
    assert_eq!(present(&api, &token).await, Ok(expected));
    assert_eq!(api.who(&[]).await, Ok(Value::Null));
    assert_eq!(api.who(&["Authorization: Basic YTpi"]).await, Ok(Value::Null));
}

#[tokio::test]
async fn named_claims_hold_more_roles() {
    let names = ["realm_access.roles", "resource_access.my.app.roles", "https://example.com/roles"];
    let api = accepting(names.into_iter().fold(symmetric(), Jwt::role_claim)).await;
    let token = ours(json!({
        "role": "A",
        "realm_access": { "roles": ["B"] },
        "resource_access": { "my.app": { "roles": ["C"] }, "other": { "roles": ["X"] } },
        "https://example.com/roles": "D",
    }));
    assert_eq!(present(&api, &token).await.unwrap()["roles"], json!(["A", "B", "C", "D"]));
}

#[tokio::test]
async fn an_algorithm_that_is_not_supported_is_named() {
    // The header is {"alg":"ES512"}.
    let token = format!("eyJhbGciOiJFUzUxMiJ9.{}", ours(json!({})).split_once('.').unwrap().1);
    assert_invalid(
        present(&accepting(symmetric()).await, &token).await,
        "\"ES512\" is not supported",
    );
}

#[tokio::test]
async fn each_registered_claim_is_checked() {
    let api = accepting(symmetric()).await;
    let refused = [
        (json!({ "aud": null }), "no valid aud"),
        (json!({ "exp": null }), "no valid exp"),
        (json!({ "exp": "never" }), "no valid exp"),
        (json!({ "iss": null }), "with an issuer"),
        (json!({ "sub": null }), "no known principal"),
        (json!({ "aud": ["other"] }), "another audience"),
        (json!({ "aud": [] }), "another audience"),
        (json!({ "iss": "them" }), "is \"them\", not \"us\""),
        (json!({ "iss": "us/" }), "is \"us/\", not \"us\""),
        (json!({ "exp": in_seconds(-400) }), "expired"),
        (json!({ "nbf": in_seconds(3000) }), "not valid yet"),
    ];
    for (changes, words) in refused {
        assert_invalid(present(&api, &ours(changes)).await, words);
    }
    for changes in [
        json!({ "aud": ["other", "api"] }),
        json!({ "exp": in_seconds(-5) }),
        json!({ "nbf": in_seconds(200) }),
    ] {
        assert_eq!(present(&api, &ours(changes)).await.unwrap()["id"], "ada");
    }
    let forged = Signer::secret(SECRET.to_uppercase()).sign(&claims("us", json!({})));
    assert_invalid(present(&api, &forged).await, "signature");
    for garbage in ["", "a.b.c", "..."] {
        assert_invalid(present(&api, garbage).await, "no signed JWT");
    }
    let strict = accepting(symmetric().clock_skew(Duration::ZERO)).await;
    assert_invalid(present(&strict, &ours(json!({ "exp": in_seconds(-5) }))).await, "expired");
}

#[tokio::test]
async fn a_hook_and_a_resolver_have_the_last_word() {
    let issuer =
        symmetric().validate(|claims| !claims.contains_key("banned")).resolver(async |claims| {
            match claims["sub"].as_str() {
                Some("ada") => Ok(default_principal(claims).map(|ada| ada.with_role("Known"))),
                Some("broken") => Err("the table is gone".into()),
                _ => Ok(None),
            }
        });
    let api = accepting(issuer).await;
    assert_eq!(present(&api, &ours(json!({}))).await.unwrap()["roles"], json!(["Known"]));
    assert_invalid(present(&api, &ours(json!({ "banned": true }))).await, "not accepted");
    assert_invalid(present(&api, &ours(json!({ "sub": "eve" }))).await, "no known principal");
    assert_invalid(present(&api, &ours(json!({ "sub": "broken" }))).await, "could not be checked");
}

#[tokio::test]
async fn a_hook_that_panics_refuses_the_caller() {
    let api = accepting(symmetric().validate(|claims| claims["tenant"] == "acme")).await;
    assert_invalid(present(&api, &ours(json!({}))).await, "not accepted");
    present(&api, &ours(json!({ "tenant": "acme" }))).await.unwrap();
}

#[tokio::test]
async fn a_guard_does_not_take_the_principal_of_a_guard_with_other_schemes() {
    use actix_web::{App, test, web};

    let guard = |auth: AuthBuilder| auth.build().unwrap().guard(Access::Authenticated).unwrap();
    let route =
        web::resource("/").wrap(guard(two_keys())).wrap(guard(Auth::builder().jwt(symmetric())));
    let app = test::init_service(App::new().service(route.to(async || "in"))).await;
    let request = || {
        test::TestRequest::default()
            .insert_header(("Authorization", format!("Bearer {}", ours(json!({})))))
    };
    assert_eq!(test::call_service(&app, request().to_request()).await.status(), 401);
    let with_key = request().insert_header(("X-Api-Key", "user-key"));
    assert_eq!(test::call_service(&app, with_key.to_request()).await.status(), 200);
}

#[tokio::test]
async fn each_of_several_issuers_has_its_own_key() {
    let (rsa, ec) = (Signer::rsa(), Signer::ec());
    let auth = two_keys().jwt(Jwt::public_key("rsa", "api", &rsa.public_pem)).jwt(Jwt::public_key(
        "ec",
        "api",
        &ec.public_pem,
    ));
    let api = Api::with_auth(auth, Access::Authenticated).await;
    let token = |signer: &Signer, issuer| signer.sign(&claims(issuer, json!({})));
    assert_eq!(present(&api, &token(&rsa, "rsa")).await.unwrap()["id"], "ada");
    assert_eq!(present(&api, &token(&ec, "ec")).await.unwrap()["id"], "ada");
    assert_invalid(present(&api, &token(&ec, "rsa")).await, "signature");
    assert_invalid(
        present(&api, &token(&Signer::secret(&rsa.public_pem), "rsa")).await,
        "signature",
    );
    assert_invalid(api.who(&[ADMIN, "Authorization: Bearer wrong"]).await, "no signed JWT");
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let cases = [
        (Jwt::symmetric("us", "api", &SECRET[..31]), "at least 32 bytes"),
        (Jwt::public_key("us", "api", "no key"), "no RSA or EC public key"),
        (Jwt::authority("http://127.0.0.1", "api"), "must be HTTPS"),
        (Jwt::symmetric("us", "", SECRET), "is empty"),
        (symmetric().clock_skew(Duration::MAX), "over a day"),
    ];
    for (issuer, words) in cases {
        assert_contains(&Auth::builder().jwt(issuer).build().unwrap_err().to_string(), words);
    }
    assert_eq!(format!("{:?}", symmetric()), "Jwt { issuer: \"us\", .. }");
}

#[tokio::test]
async fn a_mixed_key_set_serves_and_is_fetched_once_per_cool_down() {
    let (rsa, ec, secret) =
        (Signer::rsa().named("r"), Signer::ec().named("e"), Signer::secret(SECRET).named("s"));
    let provider = Provider::start(vec![
        json!({ "kty": "FUTURE", "kid": "f" }),
        rsa.jwk(),
        ec.jwk(),
        secret.jwk(),
    ]);
    let api = accepting(authority(&provider).key_cool_down(NEVER)).await;
    for signer in [&rsa, &ec] {
        assert_eq!(present(&api, &issued(&provider, signer)).await.unwrap()["id"], "ada");
    }
    for signer in [secret, Signer::secret(&rsa.public_pem).named("r")] {
        assert_invalid(present(&api, &issued(&provider, &signer)).await, "signature");
    }
    // The header is {"alg":"none"}.
    let unsigned =
        format!("eyJhbGciOiJub25lIn0.{}.", issued(&provider, &ec).split('.').nth(1).unwrap());
    assert_invalid(present(&api, &unsigned).await, "no signed JWT");
    let no_slash = ec.sign(&claims(&provider.url, json!({})));
    assert_invalid(
        present(&api, &no_slash).await,
        &format!("is \"{0}\", not \"{0}/\"", provider.url),
    );

    let mut unknown = ec;
    for id in 0..100 {
        unknown = unknown.named(id);
        assert_invalid(present(&api, &issued(&provider, &unknown)).await, "signature");
    }
    assert_eq!(provider.fetches(), 1);
}

#[tokio::test]
async fn a_rotated_key_works_and_cached_keys_outlast_an_outage() {
    let (old, new) = (Signer::ec().named("old"), Signer::ec().named("new"));
    let provider = Provider::start(vec![old.jwk()]);
    let api = accepting(authority(&provider).key_cool_down(Duration::ZERO)).await;
    present(&api, &issued(&provider, &old)).await.unwrap();
    provider.publish(Some(vec![new.jwk()]));
    present(&api, &issued(&provider, &new)).await.unwrap();
    provider.publish(None);
    assert_invalid(present(&api, &issued(&provider, &old)).await, "signature");
    present(&api, &issued(&provider, &new)).await.unwrap();
}

/// The app is on the test's own runtime, whose clock can be moved.
#[tokio::test]
async fn by_default_keys_cool_down_for_30_seconds_are_old_at_15_minutes_and_last_a_day() {
    use actix_web::test::{TestRequest, call_service, init_service};

    let (known, unknown) = (Signer::ec().named("known"), Signer::ec().named("unknown"));
    let provider = Provider::start(vec![known.jwk()]);
    let auth = Auth::builder().jwt(authority(&provider)).build().unwrap();
    let trax = in_memory().service(Journal::default()).auth(&auth).start().await.unwrap();
    let app = actix_web::App::new().service(graphql(&trax, Access::Authenticated));
    let app = init_service(app).await;
    let after = async |seconds, signer| {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(seconds)).await;
        tokio::time::resume();
        let bearer = ("Authorization", format!("Bearer {}", issued(&provider, signer)));
        let request =
            TestRequest::with_uri("/trax/graphql?query=%7B__typename%7D").insert_header(bearer);
        call_service(&app, request.to_request()).await.status().as_u16()
    };
    for (seconds, signer, status, fetches) in [
        (0, &known, 200, 1),
        (20, &unknown, 401, 1),
        (10, &unknown, 401, 2),
        (14 * 60, &known, 200, 2),
        (60, &known, 200, 3),
    ] {
        assert_eq!((after(seconds, signer).await, provider.fetches()), (status, fetches));
    }
    provider.publish(None);
    assert_eq!([after(23 * 3600, &known).await, after(3600, &known).await], [200, 503]);
    provider.publish(Some(vec![known.jwk()]));
    assert_eq!(after(1, &known).await, 200);
}

#[tokio::test]
async fn cached_keys_serve_for_a_bounded_time() {
    let signer = Signer::ec();
    let provider = Provider::start(vec![signer.jwk()]);
    let brief =
        authority(&provider).key_cool_down(Duration::ZERO).key_max_age(Duration::from_secs(1));
    let (api, token) = (accepting(brief).await, issued(&provider, &signer));
    present(&api, &token).await.unwrap();
    provider.publish(None);
    let refusal =
        eventually("the keys to run out", async || present(&api, &token).await.err()).await;
    assert_eq!(refusal, (503, "the issuer's keys cannot be fetched; try again shortly".into()));
}

#[tokio::test]
async fn a_socket_closes_when_its_token_expires() {
    let auth = two_keys().jwt(symmetric().clock_skew(Duration::ZERO)).recheck_sockets_every(NEVER);
    let api = Api::with_auth(auth, Access::scheme("jwt")).await;
    let mut lasting = api.socket_with(json!({ "bearer": ours(json!({})) })).await;
    let brief = format!("Bearer {}", ours(json!({ "exp": in_seconds(5) })));
    let mut brief = api.socket_with(json!({ "authToken": brief })).await;
    assert_eq!(brief.closed().await, (4403, "The credentials are no longer valid".into()));
    lasting.assert_quiet().await;
}
