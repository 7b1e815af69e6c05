use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use actix_web::{App, test, web};
use sha2::{Digest, Sha256};

use crate::support::*;

async fn open(keys: ApiKeys) -> Api {
    Api::with_auth(Auth::builder().api_keys(keys), Access::Public).await
}

#[tokio::test]
async fn each_kind_of_key_gives_its_principal() {
    let keys = ApiKeys::new()
        .key("\u{feff}from-a-file\r\n", Principal::new("plain").with_role("Admin"))
        .key_with("made", || Principal::new("made").with_kind("service"))
        .hashed("salt", Sha256::digest("salthidden").into(), Principal::new("hashed"));
    let api = open(keys).await;
    let plain = json!({ "id": "plain", "kind": "apikey", "roles": ["Admin"] });
    assert_eq!(api.who(&["X-Api-Key: from-a-file"]).await, Ok(plain));
    assert_eq!(api.who(&["x-api-key: made"]).await, Ok(json!({ "id": "made", "kind": "service" })));
    assert_eq!(api.who(&["X-Api-Key: hidden"]).await.unwrap()["id"], "hashed");
    assert_eq!(api.who(&[]).await, Ok(Value::Null));
    for wrong in ["X-Api-Key: MADE", "X-Api-Key: mad", "X-Api-Key:", "X-Api-Key: é"] {
        assert_invalid(api.who(&[wrong]).await, "invalid credentials");
    }
}

#[tokio::test]
async fn a_resolver_that_finds_nobody_fails_or_panics_refuses_the_caller() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let api = open(ApiKeys::new().resolver(async |key| {
        CALLS.fetch_add(1, SeqCst);
        match key.as_str() {
            "good" => Ok(Some(Principal::new("ada"))),
            "broken" => Err("the table is gone".into()),
            "wild" => panic!("wild"),
            _ => Ok(None),
        }
    }))
    .await;
    assert_invalid(api.who(&["X-Api-Key: good", "X-Api-Key: good"]).await, "more than one");
    assert_eq!(CALLS.load(SeqCst), 0);
    assert_invalid(api.who(&["X-Api-Key: other"]).await, "unknown");
    assert_invalid(api.who(&["X-Api-Key: broken"]).await, "could not be checked");
    assert_invalid(api.who(&["X-Api-Key: wild"]).await, "could not be checked");
    assert_eq!(api.who(&["X-Api-Key: good"]).await.unwrap()["id"], "ada");
}

#[tokio::test]
async fn keys_that_cannot_work_are_refused_and_never_quoted() {
    let with = |keys: &[&str]| {
        keys.iter().fold(ApiKeys::new(), |all, key| all.key(key, Principal::new("a")))
    };
    let refusal = |keys| Auth::builder().api_keys(with(keys)).build().unwrap_err().to_string();
    assert_eq!(refusal(&[]), "invalid API keys: there is no key and no resolver");
    assert_eq!(
        refusal(&["secret", " "]),
        "invalid API keys: key 2 is empty, or is not printable ASCII"
    );
    assert_eq!(refusal(&["secret", "secret"]), "invalid API keys: key 2 repeats an earlier one");
    assert_eq!(format!("{:?}", with(&["secret"])), "ApiKeys { count: 1, .. }");
}

#[tokio::test]
async fn a_route_answers_401_without_credentials_and_403_without_rights() {
    let cases = [
        (Access::Authenticated, [401, 200, 200]),
        (Access::scheme("apikey"), [401, 200, 200]),
        (Access::scheme("jwt"), [401, 403, 403]),
        (Access::role("Admin"), [401, 403, 200]),
        (Access::policy("is user"), [401, 200, 403]),
    ];
    for (access, expected) in cases {
        let auth = two_keys().policy("is user", |caller| caller.id() == "user");
        let api = Api::with_auth(auth, access.clone()).await;
        for (headers, status) in [&[][..], &[USER], &[ADMIN]].into_iter().zip(expected) {
            assert_eq!(
                api.who(headers).await.map_or_else(|refusal| refusal.0, |_| 200),
                status,
                "{access:?} {headers:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_guard_protects_the_applications_own_routes() {
    let auth = two_keys().build().unwrap();
    let name = async |caller: Caller| caller.id().to_owned();
    let route = |path, access| web::resource(path).wrap(auth.guard(access).unwrap()).to(name);
    let app = App::new()
        .service(route("/admin", Access::role("Admin")))
        .service(route("/open", Access::Public));
    let app = test::init_service(app).await;
    let get = async |path: &str, key: Option<&str>| {
        let request = key.iter().fold(test::TestRequest::with_uri(path), |request, key| {
            request.insert_header(("X-Api-Key", *key))
        });
        let response = test::call_service(&app, request.to_request()).await;
        (response.status().as_u16(), test::read_body(response).await)
    };
    assert_eq!(get("/admin", Some("admin-key")).await, (200, "admin".into()));
    assert_eq!(get("/open", Some("user-key")).await, (200, "user".into()));
    assert_eq!(get("/admin", Some("user-key")).await.0, 403);
    assert_eq!(get("/admin", None).await.0, 401);
    assert_eq!(get("/open", None).await.0, 401);
    assert_eq!(get("/open", Some("wrong")).await.0, 401);
    assert_contains(&auth.guard(Access::policy("ghost")).unwrap_err().to_string(), "\"ghost\"");
}

#[tokio::test]
async fn a_socket_authenticates_before_any_operation() {
    let api = Api::with_auth(two_keys(), Access::role("Admin")).await;
    for name in ["apiKey", "authToken"] {
        let mut socket = api.socket_with(json!({ name: "admin-key" })).await;
        socket.operate("1", "{ discover { me } }").await;
        assert_eq!(socket.receive().await["payload"]["data"]["discover"]["me"]["id"], "admin");
    }
    for payload in [
        Value::Null,
        json!("text"),
        json!({ "apiKey": "user-key" }),
        json!({ "apiKey": "wrong" }),
        json!({ "apiKey": 7 }),
    ] {
        assert_eq!(api.introduce(payload).await.closed().await.0, 4403);
    }
    let (_, mut by_header) = api.upgrade_with(CURRENT, &[ADMIN]).await;
    by_header.init().await;
    assert_eq!(api.upgrade_with(CURRENT, &[USER]).await.0.status, 403);
    assert_eq!(api.upgrade_with(CURRENT, &["X-Api-Key: wrong"]).await.0.status, 401);
}

#[tokio::test]
async fn a_socket_that_is_held_up_still_closes_when_its_key_is_revoked() {
    #[derive(Deserialize, JsonSchema)]
    struct Nothing {}

    static REVOKED: AtomicBool = AtomicBool::new(false);
    let keys = ApiKeys::new()
        .resolver(async |_| Ok((!REVOKED.load(SeqCst)).then(|| Principal::new("ada"))));
    let auth =
        Auth::builder().api_keys(keys).recheck_sockets_every(Duration::ZERO).build().unwrap();
    let stuck = TopicField::guarded::<Nothing, String, _>("onStuck", async |_, _| {
        REVOKED.store(true, SeqCst);
        std::future::pending().await
    });
    let api = Api::start_with(in_memory().auth(&auth), |route| route.subscription(stuck)).await;
    let mut socket = api.socket_with(json!({ "apiKey": "key" })).await;
    socket.subscribe("1", "onStuck").await;
    assert_eq!(socket.closed().await.0, 4403);
}

#[tokio::test]
async fn a_socket_closes_when_its_key_is_revoked() {
    static CHECKS: AtomicUsize = AtomicUsize::new(0);
    static REVOKED: AtomicBool = AtomicBool::new(false);
    let keys = ApiKeys::new().resolver(async |_| {
        CHECKS.fetch_add(1, SeqCst);
        Ok((!REVOKED.load(SeqCst)).then(|| Principal::new("ada")))
    });
    let auth = Auth::builder().api_keys(keys).recheck_sockets_every(Duration::ZERO);
    let api = Api::with_auth(auth, Access::Public).await;
    let mut socket = api.socket_with(json!({ "apiKey": "key" })).await;
    eventually("it to be checked again", async || (CHECKS.load(SeqCst) > 2).then_some(())).await;
    socket.subscribe("1", "onTrainCompleted { output }").await;
    socket.assert_quiet().await;
    api.trax.run(Work::new("a")).await.unwrap();
    assert_eq!(socket.event().await["output"], "\"a\"");
    REVOKED.store(true, SeqCst);
    assert_eq!(socket.closed().await.0, 4403);
}

#[tokio::test]
async fn a_socket_closes_when_the_key_that_passed_an_outer_guard_is_revoked() {
    static IS_REVOKED: AtomicBool = AtomicBool::new(false);
    let keys = ApiKeys::new()
        .resolver(async |_| Ok((!IS_REVOKED.load(SeqCst)).then(|| Principal::new("ada"))));
    let auth =
        Auth::builder().api_keys(keys).recheck_sockets_every(Duration::ZERO).build().unwrap();
    let guard = auth.guard(Access::Authenticated).unwrap();
    let api = Api::mount_with(
        in_memory(),
        |trax| graphql(trax, Access::Authenticated),
        move |config, route| {
            config.service(web::scope("").wrap(guard.clone()).service(route));
        },
    );
    let api = api.await;
    let (_, mut socket) = api.upgrade_with(CURRENT, &[USER]).await;
    socket.init().await;
    socket.assert_quiet().await;
    IS_REVOKED.store(true, SeqCst);
    assert_eq!(socket.closed().await.0, 4403);
}

#[tokio::test]
async fn the_older_protocol_says_why_before_it_closes() {
    let api = Api::with_auth(two_keys(), Access::Public).await;
    let mut socket = api.connect(LEGACY).await;
    socket.send(json!({ "type": "connection_init", "payload": { "apiKey": "wrong" } })).await;
    let error = socket.receive().await;
    assert_eq!(error["type"], "connection_error");
    assert_contains(error["payload"]["message"].as_str().unwrap(), "invalid credentials");
    assert_eq!(socket.closed().await.0, 4403);
}

#[tokio::test]
async fn a_key_goes_by_its_headers_name_in_requests_and_sockets() {
    let keys = || ApiKeys::new().key("secret", Principal::new("ada"));
    let api =
        Api::with_auth(Auth::builder().api_keys(keys().header("X-Token")), Access::Authenticated)
            .await;
    assert_eq!(api.who(&["x-token: secret"]).await.unwrap()["id"], "ada");
    assert_eq!(api.who(&["X-Api-Key: secret"]).await.unwrap_err().0, 401);
    api.socket_with(json!({ "X-Token": "secret" })).await;
    assert_eq!(
        api.introduce(json!({ "X-Token": "secret", "apiKey": "other" })).await.closed().await.0,
        4403
    );
    Api::with_auth(two_keys(), Access::Authenticated)
        .await
        .socket_with(json!({ "X-Api-Key": "user-key" }))
        .await;
    for name in ["", "two words", "Authorization"] {
        assert_contains(
            &Auth::builder().api_keys(keys().header(name)).build().unwrap_err().to_string(),
            "their header",
        );
    }
}
