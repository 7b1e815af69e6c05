use crate::support::*;

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Refund {
    fail: bool,
}

async fn refund(refund: Refund) -> Result<(), BoxError> {
    if refund.fail { Err("declined".into()) } else { Ok(()) }
}

train!(Refund -> () = [refund], TrainOptions::new().mutation().broadcast().require_any_role(["Admin", "Clerk"]).require_policy("internal"));

fn staff() -> AuthBuilder {
    two_keys().policy("internal", |caller| caller.kind() == Some("apikey"))
}

async fn start(auth: AuthBuilder) -> Api {
    Api::start(in_memory().train::<Refund>().auth(&auth.build().unwrap())).await
}

async fn mutate(api: &Api, headers: &[&str], selection: &str) -> Value {
    api.post(headers, &json!({ "query": format!("mutation {{ {selection} }}") })).await.json()
}

async fn records(api: &Api) -> Vec<Execution> {
    api.trax.executions(ExecutionFilter::new()).await.unwrap()
}

#[tokio::test]
async fn all_requirements_must_be_met_and_a_refusal_leaves_no_record() {
    let api = start(staff()).await;
    // `Role: Admin` has the role, and fails the policy.
    for headers in [&[][..], &[USER], &["Role: Admin"]] {
        for mode in ["RUN", "QUEUE"] {
            let response = mutate(
                &api,
                headers,
                &format!("dispatch {{ refund(mode: {mode}) {{ externalId }} }}"),
            )
            .await;
            assert_error(&response, "TRAX_AUTHORIZATION", "not authorized to run Refund");
        }
    }
    assert!(records(&api).await.is_empty());

    mutate(&api, &[ADMIN], "dispatch { refund(mode: QUEUE) { externalId } }").await;
    assert_eq!(records(&api).await[0].principal.as_ref().unwrap().id(), "admin");
    api.trax.run(Refund::default()).await.unwrap();

    let trains =
        api.field("query", "operations", "trains { requiredRoles requiredPolicies }").await;
    let shown = json!({ "requiredRoles": ["Admin", "Clerk"], "requiredPolicies": ["internal"] });
    assert!(trains.as_array().unwrap().contains(&shown), "{trains}");
}

#[tokio::test]
async fn an_unregistered_policy_fails_at_start_up() {
    let trax = in_memory().service(Journal::default()).train::<Refund>().start().await.unwrap();
    let refusal = |route: GraphQlRouteBuilder| route.build().unwrap_err().to_string();
    assert_contains(
        &refusal(graphql(&trax, Access::Public)),
        "Refund requires the policy \"internal\"",
    );
    assert_contains(
        &refusal(graphql(&trax, Access::policy("a"))),
        "route requires the policy \"a\"",
    );
    let operations = graphql(&trax, Access::Public).operations(Access::policy("b"));
    assert_contains(&refusal(operations), "operations requires the policy \"b\"");
}

#[tokio::test]
async fn the_check_can_be_replaced() {
    let api = start(
        staff().train_check(async |asked| asked.train == "Refund" && !asked.meets_requirements),
    )
    .await;
    let both = "dispatch { refund { externalId } work { externalId } }";
    let response = mutate(&api, &[USER], both).await;
    assert!(response["data"]["dispatch"]["refund"].is_object(), "{response}");
    assert_error(&response, "TRAX_AUTHORIZATION", "Work");
    let unchecked = api.trax.runner().run(trax_actors::RemoteRunRequest::new("Work", "{}")).await;
    assert!(matches!(unchecked, Err(trax_actors::RunnerError::Forbidden(_))));
}

#[tokio::test]
async fn triggering_and_requeueing_need_the_trains_rights() {
    let api = start(staff()).await;
    let scheduler = api.trax.scheduler();
    scheduler.schedule("r", Refund::default(), Schedule::manual()).await.unwrap();
    until_state(
        &api.trax,
        api.trax.queue(Refund { fail: true }).await.unwrap().id,
        TrainState::Failed,
    )
    .await;
    let group = scheduler.group("r").await.unwrap().unwrap().id;
    let attempts = [
        "operations { triggerManifest(externalId: \"r\") { success } }".to_owned(),
        "operations { enableManifest(externalId: \"r\") { success } }".to_owned(),
        format!("operations {{ triggerGroup(groupId: {group}) {{ success }} }}"),
        "deadLetters { requeueDeadLetter(id: 1) { success } }".to_owned(),
        "deadLetters { requeueDeadLetters(ids: [1]) { count } }".to_owned(),
    ];
    for attempt in &attempts {
        assert_error(&mutate(&api, &[USER], attempt).await, "TRAX_AUTHORIZATION", "Refund");
    }
    let requeue_all = async |key| {
        mutate(&api, &[key], "deadLetters { all: requeueAllDeadLetters { count } }").await["data"]["deadLetters"]["all"]["count"].take()
    };
    assert_eq!((requeue_all(USER).await, records(&api).await.len()), (json!(0), 1));
    assert_eq!(requeue_all(ADMIN).await, 1);
    for attempt in &attempts {
        assert_eq!(mutate(&api, &[ADMIN], attempt).await["errors"], Value::Null);
    }
    let callers =
        |execution: &Execution| execution.principal.as_ref().map(|caller| caller.id().to_owned());
    for execution in records(&api).await {
        assert_eq!(callers(&execution).as_deref(), execution.manifest_id.map(|_| "admin"));
    }
    let letter = api.field("query", "deadLetters", "getDeadLetter(id: 1) { resolvedBy }").await;
    assert_eq!(letter["resolvedBy"], "admin");
}

#[tokio::test]
async fn a_subscriber_gets_events_only_of_trains_that_it_may_run() {
    let api = start(staff()).await;
    let listen = async |key: &str, selection: &str| {
        let mut socket = api.socket_with(json!({ "apiKey": key })).await;
        socket.subscribe("1", selection).await;
        socket
    };
    let mut sockets = [
        listen("admin-key", "onTrainCompleted { trainName }").await,
        listen("user-key", "onTrainCompleted { trainName }").await,
    ];
    for socket in &mut sockets {
        socket.assert_quiet().await;
    }
    let job = api.trax.run(Refund::default()).with_ids().await.unwrap().job_id;
    let by_id = format!("onTrainCompleted(externalId: \"{job}\") {{ trainName }}");
    let mut late_user = listen("user-key", &by_id).await;
    assert_eq!(listen("admin-key", &by_id).await.event().await["trainName"], "Refund");
    api.trax.run(Work::new("open")).await.unwrap();
    for (socket, first) in sockets.iter_mut().zip(["Refund", "Work"]) {
        assert_eq!(socket.event().await["trainName"], first);
    }
    late_user.assert_quiet().await;
}

#[tokio::test]
async fn a_topic_field_can_check_its_arguments_against_the_subscriber() {
    #[derive(Deserialize, JsonSchema)]
    struct Inbox {
        owner: String,
    }

    let own = async |inbox: Inbox, caller: Option<Principal>| {
        (caller?.id() == inbox.owner).then_some(inbox.owner)
    };
    let field = TopicField::guarded::<Inbox, String, _>("onMail", own);
    let api = Api::start_with(in_memory().auth(&two_keys().build().unwrap()), |route| {
        route.subscription(field)
    })
    .await;
    let mut socket = api.socket_with(json!({ "apiKey": "user-key" })).await;
    socket.subscribe("1", "onMail(owner: \"admin\")").await;
    assert_eq!(socket.receive().await["payload"][0]["extensions"]["code"], "TRAX_AUTHORIZATION");
    socket.subscribe("2", "onMail(owner: \"user\")").await;
    socket.assert_quiet().await;
    api.trax.publish("user", &"hello").unwrap();
    assert_eq!(socket.event().await, "hello");
}
