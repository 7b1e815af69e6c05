//! The application's own say in who is let in, and in what the others are told.

use actix_web::HttpResponse;
use trax_testing::LogCapture;

use crate::support::*;

#[derive(Serialize, Deserialize, JsonSchema)]
struct Report;

train!(Report -> u32 = [async || 7_u32], TrainOptions::new().query().require_policy("staff"));

fn with_staff() -> AuthBuilder {
    two_keys().async_policy("staff", async |caller: Principal| {
        tokio::task::yield_now().await;
        caller.id() == "admin"
    })
}

#[tokio::test]
async fn an_async_policy_guards_a_route_and_its_sockets() {
    let api = Api::with_auth(with_staff(), Access::policy("staff")).await;
    assert_eq!(api.who(&[ADMIN]).await.unwrap()["id"], "admin");
    assert_eq!(
        [api.who(&[USER]).await.unwrap_err().0, api.who(&[]).await.unwrap_err().0],
        [403, 401]
    );
    api.socket_with(json!({ "apiKey": "admin-key" })).await;
    assert_eq!(api.introduce(json!({ "apiKey": "user-key" })).await.closed().await.0, 4403);
}

#[tokio::test]
async fn an_async_policy_guards_operations_and_trains() {
    let builder = in_memory().train::<Report>().auth(&with_staff().build().unwrap());
    let api = Api::start_with(builder, |route| route.operations(Access::policy("staff"))).await;
    for query in ["{ operations { trains { isQuery } } }", "{ discover { report } }"] {
        let query = json!({ "query": query });
        let allowed = api.post(&[ADMIN], &query).await.json();
        assert!(allowed.get("errors").is_none(), "{allowed}");
        assert_error(&api.post(&[USER], &query).await.json(), "TRAX_AUTHORIZATION", "authorized");
    }
}

#[tokio::test]
async fn an_async_policy_that_panics_refuses() {
    let auth = two_keys().async_policy("staff", async |_| panic!("the directory is down"));
    let api = Api::with_auth(auth, Access::policy("staff")).await;
    assert_eq!(api.who(&[ADMIN]).await.unwrap_err().0, 403);
}

#[tokio::test]
async fn a_handler_sees_each_refusal_and_may_answer_it() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = Arc::clone(&seen);
    let auth = two_keys().on_refusal(move |refusal| {
        noted.lock().unwrap().push(format!(
            "{} {} {}",
            refusal.request.path(),
            refusal.status.as_u16(),
            refusal.reason
        ));
        assert_ne!(refusal.status, 403, "a panic changes nothing");
        refusal.reason.contains("unknown").then(|| HttpResponse::ImATeapot().finish())
    });
    let api = Api::with_auth(auth, Access::role("Admin")).await;
    for (headers, status) in
        [(&[ADMIN][..], 200), (&[], 401), (&[USER], 403), (&["X-Api-Key: wrong"], 418)]
    {
        assert_eq!(api.post(headers, &json!({ "query": "{ __typename }" })).await.status, status);
    }
    let told = [
        "401 not authorized",
        "403 not authorized",
        "401 invalid credentials: the API key is unknown",
    ];
    assert_eq!(*seen.lock().unwrap(), told.map(|told| format!("{ROUTE} {told}")));
}

#[tokio::test]
async fn the_first_route_logs_the_operators_duty_though_the_log_came_late() {
    let auth = two_keys().build().unwrap();
    let logs = LogCapture::start();
    let trax = in_memory().service(Journal::default()).auth(&auth).start().await.unwrap();
    for _ in 0..2 {
        graphql(&trax, Access::Public).build().unwrap();
    }
    assert_eq!(
        logs.records()
            .iter()
            .filter(|record| record.message.contains("the operator's duty"))
            .count(),
        1
    );
}
