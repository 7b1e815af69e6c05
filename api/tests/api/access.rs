//! Who is let in.

use crate::support::*;

const OPERATIONS: [&str; 4] = [
    "{ operations { health { status } } }",
    "{ deadLetters { getDeadLetters { totalCount } } }",
    r#"mutation { operations { cancelJob(externalId: "") { success } } }"#,
    "mutation { deadLetters { requeueAllDeadLetters { count } } }",
];

#[tokio::test]
async fn operations_are_closed_unless_opened() {
    let api = Api::start_with(in_memory(), |route| route).await;
    for query in OPERATIONS {
        let reply = api.post(&["Role: Admin"], &json!({ "query": query })).await;
        assert_error(&reply.json(), "TRAX_AUTHORIZATION", "not authorized");
    }
    let mut socket = api.socket().await;
    socket.operate("1", OPERATIONS[0]).await;
    assert_eq!(socket.receive().await["payload"][0]["extensions"]["code"], "TRAX_AUTHORIZATION");
}

#[tokio::test]
async fn operations_are_opened_to_a_role() {
    let api = Api::start_with(in_memory(), |route| route.operations(Access::role("Admin"))).await;
    for body in OPERATIONS.map(|query| json!({ "query": query })) {
        for headers in [&[][..], &["Role: Guest"]] {
            assert_error(
                &api.post(headers, &body).await.json(),
                "TRAX_AUTHORIZATION",
                "not authorized",
            );
        }
        let response = api.post(&["Role: Admin"], &body).await.json();
        assert!(response["data"].is_object() && response["errors"].is_null(), "{response}");
    }
}

#[tokio::test]
async fn a_route_turns_away_those_without_its_role() {
    let api = Api::mount(in_memory(), |trax| graphql(trax, Access::role("Admin"))).await;
    let body = json!({ "query": "mutation { dispatch { work { output } } }" });
    for (headers, status) in [(&[][..], 401), (&["Role: Guest"], 403)] {
        let reply = api.post(headers, &body).await;
        assert_eq!(reply.status, status);
        assert_error(&reply.json(), "TRAX_AUTHORIZATION", "not authorized");
    }
    assert_eq!(api.upgrade(CURRENT).await.0.status, 401);
    assert!(api.journal.keys().is_empty());
    assert_eq!(api.post(&["Role: Admin"], &body).await.status, 200);
}

#[tokio::test]
async fn a_train_knows_its_caller() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct WhoAmI;
    async fn caller(context: Context) -> String {
        context.principal().map_or("nobody", Principal::id).to_owned()
    }
    train!(WhoAmI -> String = [caller], TrainOptions::new().query());

    let api = Api::start(in_memory().train::<WhoAmI>()).await;
    for (headers, name) in [(&[][..], "nobody"), (&["Role: Guest"], "ada")] {
        let reply = api.post(headers, &json!({ "query": "{ discover { whoAmI } }" })).await;
        assert_eq!(reply.json()["data"]["discover"]["whoAmI"], name);
    }
}
