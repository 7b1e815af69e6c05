//! Which fields trains get, and what calling them does.

use crate::support::*;

/// Says hello.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct SayHello {
    /// Whom to greet.
    name: String,
}
train!(SayHello -> String = [async |input: SayHello| format!("Hello, {}!", input.name)], TrainOptions::new().query());

#[derive(Serialize, Deserialize, JsonSchema)]
struct RunOnly;
train!(RunOnly -> i32 = [async || 7], TrainOptions::new().run_only_mutation());

#[derive(Serialize, Deserialize, JsonSchema)]
struct QueueOnly {}
train!(QueueOnly -> () = [], TrainOptions::new().queue_only_mutation());

#[derive(Serialize, Deserialize, JsonSchema)]
struct Primes {}
train!(Primes -> Vec<u8> = [async || vec![2_u8, 3, 5]], TrainOptions::new().query().namespace("maths"));

#[derive(Serialize, Deserialize, JsonSchema)]
struct Nothing;
train!(Nothing -> () = [], TrainOptions::new().query());

#[derive(Serialize, Deserialize, JsonSchema)]
struct Ban;
train!(Ban -> () = [], TrainOptions::new().mutation().namespace("players").field_name("banPlayer").description("Bans \"them\".").deprecated("Use mute."));

#[derive(Serialize, Deserialize, JsonSchema)]
struct Mute;
train!(Mute -> () = [], TrainOptions::new().mutation().namespace("players"));

#[derive(Serialize, Deserialize, JsonSchema)]
struct Unmarked;
train!(Unmarked -> () = [], TrainOptions::new());

async fn start() -> Api {
    let queries = in_memory().train::<SayHello>().train::<Primes>().train::<Nothing>();
    let mutations = queries.train::<RunOnly>().train::<QueueOnly>().train::<Ban>().train::<Mute>();
    Api::start(mutations.train::<Unmarked>()).await
}

#[tokio::test]
async fn a_query_returns_a_scalar_a_list_or_nothing() {
    let query = r#"{ discover { sayHello(input: {name: "Ada"}) maths { primes } nothing } }"#;
    assert_eq!(
        start().await.data(query).await["discover"],
        json!({ "sayHello": "Hello, Ada!", "maths": { "primes": [2, 3, 5] }, "nothing": null })
    );
}

#[tokio::test]
async fn a_mutation_runs_by_default() {
    let api = start().await;
    let selection = r#"work(input: {key: "a"}) { externalId metadataId output workQueueId }"#;
    let reply = api.field("mutation", "dispatch", selection).await;
    let run = api.trax.executions(ExecutionFilter::new()).await.unwrap().remove(0);
    assert_eq!(
        reply,
        json!({ "externalId": run.job_id, "metadataId": run.id, "output": "a", "workQueueId": null })
    );
}

#[tokio::test]
async fn a_mutation_queues_with_a_priority() {
    let api = start().await;
    let selection =
        r#"work(input: {key: "a"}, mode: QUEUE, priority: 9) { externalId output workQueueId }"#;
    let reply = api.field("mutation", "dispatch", selection).await;
    let job = reply["externalId"].as_str().unwrap().parse().unwrap();
    let run = until_state(&api.trax, job, TrainState::Completed).await;
    assert_eq!(reply, json!({ "externalId": job, "output": null, "workQueueId": run.id }));
    assert_eq!((run.priority, api.journal.keys()), (9, vec!["a".to_owned()]));
}

#[tokio::test]
async fn a_train_with_one_mode_offers_no_other() {
    let api = start().await;
    let run = api.field("mutation", "dispatch", "runOnly { output workQueueId }").await;
    assert_eq!(run, json!({ "output": 7, "workQueueId": null }));
    let job = api.field("mutation", "dispatch", "queueOnly(priority: 1) { workQueueId }").await;
    assert!(job["workQueueId"].is_i64());
    for call in ["runOnly(mode: QUEUE)", "runOnly(priority: 1)", "queueOnly(mode: RUN)"] {
        let response = api.ask(&format!("mutation {{ dispatch {{ {call} {{ output }} }} }}")).await;
        assert_error(&response, "TRAX_INVALID_OPERATION", "Unknown argument");
    }
}

#[tokio::test]
async fn an_empty_input_is_left_out_or_given() {
    let api = start().await;
    for input in ["", "(input: {})", "(input: null)"] {
        let query = format!("{{ discover {{ nothing{input} maths {{ primes{input} }} }} }}");
        assert_eq!(api.data(&query).await["discover"]["maths"]["primes"], json!([2, 3, 5]));
    }
}

#[tokio::test]
async fn options_name_describe_deprecate_and_group_a_field() {
    let api = start().await;
    let both = "players { banPlayer { output } mute { output } }";
    assert_eq!(
        api.field("mutation", "dispatch", both).await,
        json!({ "banPlayer": { "output": null }, "mute": { "output": null } })
    );
    let query = r#"{ __type(name: "PlayersMutations") {
        fields(includeDeprecated: true) { name description deprecationReason } } }"#;
    assert_eq!(
        api.data(query).await["__type"]["fields"][0],
        json!({ "name": "banPlayer", "description": "Bans \"them\".", "deprecationReason": "Use mute." })
    );
}

#[tokio::test]
async fn an_unmarked_train_has_no_field() {
    let api = start().await;
    assert!(!api.sdl.to_lowercase().contains("unmarked"));
    for query in ["{ discover { unmarked } }", "mutation { dispatch { unmarked { output } } }"] {
        assert_error(&api.ask(query).await, "TRAX_INVALID_OPERATION", "unmarked");
    }
}

#[tokio::test]
async fn the_schema_is_exported_with_its_descriptions() {
    let api = start().await;
    for part in [
        "\"Says hello.\"\n  sayHello(input: SayHelloInput!): String\n",
        "input SayHelloInput {\n  \"Whom to greet.\"\n  name: String!\n}",
        "runOnly(input: RunOnlyInput): RunOnlyResponse\n",
        "banPlayer(input: BanPlayerInput, mode: ExecutionMode = RUN, ",
        "BanPlayerResponse @deprecated(reason: \"Use mute.\")",
        "primes(input: PrimesInput): [Int!]\n",
    ] {
        assert_contains(&api.sdl, part);
    }
}

#[tokio::test]
async fn a_field_that_fragments_select_twice_runs_once() {
    let api = start().await;
    let query = r#"mutation { dispatch { ...A } dispatch { ...B ...A } }
        fragment A on DispatchMutations { work(input: {key: "a"}) { output } }
        fragment B on DispatchMutations { work(input: {key: "a"}) { workQueueId } }"#;
    let merged = json!({ "output": "a", "workQueueId": null });
    assert_eq!(api.data(query).await["dispatch"]["work"], merged);
    assert_eq!(api.journal.keys(), ["a"]);
}

#[tokio::test]
async fn mutations_run_and_answer_in_document_order() {
    let api = start().await;
    let keys = ["z", "b", "y", "a", "x", "c"];
    let fields = keys.map(|key| format!(r#"{key}: work(input: {{key: "{key}"}}) {{ output }}"#));
    let query = format!("mutation {{ dispatch {{ {} }} }}", fields.join(" "));
    let text = api.post(&[], &json!({ "query": query })).await.text;
    assert_eq!(api.journal.keys(), keys);
    assert!(keys.map(|key| text.find(&format!("\"{key}\":")).unwrap()).is_sorted(), "{text}");
}

#[tokio::test]
async fn a_skipped_field_does_not_run() {
    let api = start().await;
    let query = r#"mutation($yes: Boolean = true) { dispatch {
        a: work(input: {key: "a"}) @skip(if: $yes) { output }
        b: work(input: {key: "b"}) @include(if: $yes) { __typename } } }"#;
    assert_eq!(api.data(query).await["dispatch"], json!({ "b": { "__typename": "WorkResponse" } }));
    assert_eq!(api.journal.keys(), ["b"]);
}

/// Caching clients add it to every selection.
#[tokio::test]
async fn every_object_has_a_typename() {
    let api = start().await;
    let mut socket = api.subscribe("onTrainStarted { __typename }").await;
    let query = "mutation { __typename dispatch { __typename work { __typename } } }";
    let dispatch =
        json!({ "__typename": "DispatchMutations", "work": { "__typename": "WorkResponse" } });
    assert_eq!(api.data(query).await, json!({ "__typename": "Mutation", "dispatch": dispatch }));
    assert_eq!(socket.event().await["__typename"], "TrainLifecycleEvent");
}
