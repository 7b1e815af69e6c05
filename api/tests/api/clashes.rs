//! Schemas that cannot be built.

use crate::support::*;

/// Declares a query with these fields.
macro_rules! query {
    ($name:ident $fields:tt $(, $option:ident($value:expr))?) => {
        #[derive(Serialize, Deserialize, JsonSchema)]
        struct $name $fields
        train!($name -> () = [], TrainOptions::new().query()$(.$option($value))?);
    };
}

mod home {
    #[derive(super::Serialize, super::Deserialize, super::JsonSchema)]
    pub(super) struct Address {
        street: String,
    }
}

mod network {
    #[derive(super::Serialize, super::Deserialize, super::JsonSchema)]
    pub(super) struct Address {
        port: u16,
    }
}

async fn start(builder: TraxBuilder) -> Trax {
    builder.service(Journal::default()).start().await.unwrap()
}

async fn assert_refused(builder: TraxBuilder, parts: &[&str]) {
    let error = graphql(&start(builder).await, Access::Public).build().unwrap_err().to_string();
    parts.iter().for_each(|part| assert_contains(&error, part));
}

#[tokio::test]
async fn two_trains_cannot_share_a_field() {
    query!(First {}, field_name("same"));
    query!(Second {}, field_name("same"));
    assert_refused(
        in_memory().train::<First>().train::<Second>(),
        &["same", "::First", "::Second"],
    )
    .await;
}

#[tokio::test]
async fn a_field_and_a_namespace_cannot_share_a_name() {
    query!(Players {});
    query!(Find {}, namespace("players"));
    assert_refused(in_memory().train::<Players>().train::<Find>(), &["::Players", "::Find"]).await;
}

#[tokio::test]
async fn two_types_cannot_share_a_name() {
    query!(Post { to: home::Address });
    query!(Ping { to: network::Address });
    query!(Both { home: home::Address, network: network::Address });
    let parts = ["AddressInput", "home::Address", "network::Address"];
    assert_refused(in_memory().train::<Post>().train::<Ping>(), &parts).await;
    assert_refused(in_memory().train::<Both>(), &parts).await;
}

#[tokio::test]
async fn a_built_in_type_leaves_its_name_to_the_application() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    enum ScheduleType {
        Weekly,
    }
    #[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
    struct ExecutionDetail {
        note: String,
    }
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct RunTrain {
        kind: ScheduleType,
    }
    train!(RunTrain -> ExecutionDetail = [async || ExecutionDetail::default()], TrainOptions::new().mutation().namespace("config"));
    let api = Api::start(in_memory().train::<RunTrain>()).await;

    let own = "config { __typename runTrain(input: { kind: WEEKLY }) { metadataId output { __typename } } }";
    let own = api.field("mutation", "dispatch", own).await;
    assert_eq!(
        [&own["__typename"], &own["runTrain"]["output"]["__typename"]],
        ["ConfigMutations", "ExecutionDetail"]
    );
    let detail = format!(
        "executionDetail(id: {}) {{ __typename childCount }}",
        own["runTrain"]["metadataId"]
    );
    assert_eq!(
        api.field("query", "operations", &detail).await,
        json!({ "__typename": "TraxExecutionDetail", "childCount": 0 })
    );
    let config = api
        .field(
            "mutation",
            "operations",
            "config { __typename updateScheduler(input: {}) { count } }",
        )
        .await;
    assert_eq!(
        config,
        json!({ "__typename": "TraxConfigMutations", "updateScheduler": { "count": 0 } })
    );
}

#[tokio::test]
async fn two_fields_cannot_share_a_spelling() {
    query!(Twins {
        user_id: i32,
        #[serde(rename = "userId")]
        other: i32
    });
    assert_refused(in_memory().train::<Twins>(), &["Twins.user_id", "Twins.userId"]).await;
}

#[tokio::test]
async fn what_graphql_cannot_express_is_named() {
    query!(Huge { count: u128 });
    query!(Spaced {}, field_name("two words"));
    assert_refused(in_memory().train::<Huge>(), &["Huge.count", "128-bit"]).await;
    assert_refused(in_memory().train::<Spaced>(), &["::Spaced", "two words"]).await;
}

#[tokio::test]
async fn an_enum_cannot_have_different_values_in_and_out() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    enum Answer {
        #[serde(rename(serialize = "Aye"))]
        Yes,
    }
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Vote {
        answer: Answer,
    }
    train!(Vote -> Vote = [], TrainOptions::new().query());
    assert_refused(in_memory().train::<Vote>(), &["::Answer", "differ"]).await;
}

#[tokio::test]
async fn a_limit_that_cannot_work_is_refused() {
    let route = graphql(&start(in_memory()).await, Access::Public);
    let built = route.limits(|limits| limits.depth = 0).build();
    assert!(matches!(built, Err(SchemaError::InvalidLimit(_))));
}

#[tokio::test]
async fn a_server_does_not_start_with_a_route_that_cannot_be_built() {
    query!(Huge { count: u128 });
    let route = graphql(&start(in_memory().train::<Huge>()).await, Access::Public);
    let server = actix_web::HttpServer::new(move || actix_web::App::new().service(route.clone()));
    let running = server.workers(1).disable_signals().bind("127.0.0.1:0").unwrap().run();
    assert!(tokio::time::timeout(Duration::from_secs(90), running).await.unwrap().is_err());
}

#[tokio::test]
async fn a_struct_named_like_an_input_cannot_be_an_output_too() {
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct DraftInput {
        text: String,
    }
    #[derive(Clone, Serialize, Deserialize, JsonSchema)]
    struct Save {
        draft: DraftInput,
    }
    train!(Save -> DraftInput = [async |save: Save| save.draft], TrainOptions::new().query());
    assert_refused(in_memory().train::<Save>(), &["DraftInput as an input", "as an output"]).await;
}
