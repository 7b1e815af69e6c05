//! Pages of other origins. A real browser tries the same in the lab's tests.

use actix_web::dev::ServiceResponse;
use actix_web::{error, web};

use crate::support::*;

const PAGE: &str = "Origin: http://localhost:5173";
const STRANGER: &str = "Origin: http://localhost:5174";
const PREFLIGHT: [&str; 2] = [
    "Access-Control-Request-Method: POST",
    "Access-Control-Request-Headers: content-type, x-api-key",
];

fn page() -> Origin {
    "http://localhost:5173/".parse().unwrap()
}

fn allowed(reply: &Reply) -> (u16, Option<&str>, Option<&str>) {
    let [origin, credentials] = ["access-control-allow-origin", "access-control-allow-credentials"];
    (reply.status, reply.header(origin).next(), reply.header(credentials).next())
}

async fn preflight(api: &Api, origin: &str) -> Reply {
    api.send("OPTIONS", ROUTE, &[&[origin], &PREFLIGHT[..]].concat(), b"").await
}

#[tokio::test]
async fn no_origin_is_allowed_by_default() {
    let api = Api::start(in_memory()).await;
    assert_eq!(allowed(&preflight(&api, PAGE).await), (405, None, None));
    assert_eq!(
        allowed(&api.post(&[PAGE], &json!({ "query": "{ __typename }" })).await),
        (200, None, None)
    );
}

#[tokio::test]
async fn an_allowed_origin_reads_every_reply_and_needs_no_key_for_its_preflight() {
    let builder = in_memory().auth(&two_keys().build().unwrap());
    let api =
        Api::mount(builder, |trax| graphql(trax, Access::role("Admin")).allow_origin(page())).await;
    let (own, query) = (Some("http://localhost:5173"), json!({ "query": "{ __typename }" }));
    let asked = preflight(&api, PAGE).await;
    assert_eq!(allowed(&asked), (200, own, None));
    assert_contains(&asked.head, "access-control-allow-headers: content-type, x-api-key");
    for (headers, body, status) in [
        (&[PAGE, ADMIN][..], &query, 200),
        (&[PAGE], &query, 401),
        (&[PAGE, USER], &query, 403),
        (&[PAGE, ADMIN], &json!(7), 400),
    ] {
        let reply = api.post(headers, body).await;
        assert_eq!(allowed(&reply), (status, own, None));
        assert_contains(&reply.head, "vary: origin");
    }
    assert_eq!(allowed(&preflight(&api, STRANGER).await), (400, None, None));
    assert_eq!(allowed(&api.post(&[STRANGER, ADMIN], &query).await), (200, None, None));
}

#[cfg(feature = "oidc")]
#[tokio::test]
async fn only_a_trusted_origin_may_send_the_cookie() {
    let oidc = Oidc::new("https://login.example", "api").trusted_origin("http://localhost:5173");
    let builder = in_memory().auth(&Auth::builder().oidc(oidc).build().unwrap());
    let api = Api::start_with(builder, |route| route.allow_origin(Origin::ANY)).await;
    assert_eq!(
        allowed(&preflight(&api, PAGE).await),
        (200, Some("http://localhost:5173"), Some("true"))
    );
    assert_eq!(
        allowed(&preflight(&api, STRANGER).await),
        (200, Some("http://localhost:5174"), None)
    );
}

#[tokio::test]
async fn a_server_shares_even_the_errors_of_its_own_middleware() {
    let mut api = Api::start(in_memory()).await;
    let (server, trax) =
        (Server::bind("127.0.0.1:0").unwrap().allow_origin(page()), api.trax.clone());
    api.address = server.url().trim_start_matches("http://").parse().unwrap();
    let refuse = || {
        web::scope("").wrap_fn(|_, _| async {
            Err::<ServiceResponse, _>(error::ErrorTooManyRequests("slow down"))
        })
    };
    let (served, ()) = tokio::join!(server.serve_with(&trax, refuse), async {
        assert_eq!(allowed(&preflight(&api, PAGE).await).0, 200);
        assert_eq!(
            allowed(&api.send("GET", "/mine", &[PAGE], b"").await),
            (429, Some("http://localhost:5173"), None)
        );
        trax.shutdown().await.unwrap();
    });
    served.unwrap();
}

#[test]
fn an_origin_is_spelt_as_a_browser_sends_it_or_refused() {
    let read = |text: &str| {
        text.parse::<Origin>().map(|origin| origin.to_string()).map_err(|error| error.to_string())
    };
    for (text, spelt) in [
        (" http://LOCALHOST:80/\n", "http://localhost"),
        ("http://[::1]:3000", "http://[::1]:3000"),
        ("tauri://localhost", "tauri://localhost"),
    ] {
        assert_eq!(read(text).unwrap(), spelt);
    }
    for (text, words) in [
        ("localhost:5173", "a scheme"),
        ("null", "a scheme"),
        ("", "no URL"),
        ("https://a.example/app", "must end"),
        ("https://user@a.example", "must end"),
        ("https://*.example.com", "wildcard"),
        ("https://a.example:99999", "port"),
    ] {
        assert_contains(&read(text).unwrap_err(), words);
    }
}

#[tokio::test]
async fn a_switch_turns_get_off_and_leaves_the_rest() {
    let api = Api::start_with(in_memory(), GraphQlRouteBuilder::without_get).await;
    let refused = api.get(&[("query", "{ __typename }")]).await;
    assert_eq!((refused.status, refused.header("allow").next()), (405, Some("POST")));
    assert_eq!(api.data("{ __typename }").await["__typename"], "Query");
    assert_eq!(api.send("GET", ROUTE, &["Accept: text/html"], b"").await.status, 200);
    api.socket().await;
}

#[tokio::test]
async fn the_page_of_graphiql_has_the_schema_only_with_introspection() {
    let has_schema = async |configure: fn(GraphQlRouteBuilder) -> GraphQlRouteBuilder| {
        let api = Api::start_with(in_memory(), configure).await;
        api.send("GET", ROUTE, &["Accept: text/html"], b"").await.text.contains("type Query")
    };
    assert_eq!(
        [
            has_schema(|route| route).await,
            has_schema(GraphQlRouteBuilder::without_introspection).await
        ],
        [true, false]
    );
}
