//! Builds projects outside the checkout, starts them and calls them. The first build takes minutes.

use serde_json::{Value, json};
use trax_testing::{Client, Generated, Program};

use crate::support::*;

struct Hub {
    client: Client,
    _running: (Program, Generated),
}

impl Hub {
    async fn start(name: &str, generate: impl FnOnce(&Path) -> Result<String, String>) -> Self {
        let project = project(generate);
        let format = Command::new(env!("CARGO"))
            .args(["fmt", "--check"])
            .current_dir(project.path())
            .status();
        let build = project.build().unwrap();
        assert_eq!((format.unwrap().success(), build.diagnostics), (true, vec![]));
        let mut hub = Command::new(&build.executables[&format!("{name}-hub")]);
        hub.current_dir(project.path())
            .env_remove("DATABASE_URL")
            .env("TRAX_LISTEN", "127.0.0.1:0");
        let hub = Program::start(&mut hub).unwrap();
        Self { client: Client::new(hub.address().await.unwrap()), _running: (hub, project) }
    }

    async fn ask(&self, query: &str, variables: Value) -> Value {
        self.client.response(query, variables).await.unwrap()
    }

    async fn assert_fails(&self, query: &str, variables: Value, words: &str) {
        assert_contains(
            &self.ask(query, variables).await["errors"][0]["message"].to_string(),
            words,
        );
    }
}

fn generate_from(folder: &Path, schema: &str, name: &str) -> Result<String, String> {
    trax(
        folder,
        &[
            "generate",
            "--schema",
            fixture(schema).to_str().unwrap(),
            "--output",
            "generated",
            "--name",
            name,
        ],
    )
}

#[tokio::test]
async fn a_new_project_greets() {
    let checkout = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
    let hub = Hub::start("generated", |folder| {
        trax(folder, &["new", "generated", "--trax-path", checkout])
    })
    .await;
    let answer = hub
        .ask(r#"mutation { dispatch { greet(input: { name: "Ada" }) { output } } }"#, json!({}))
        .await;
    assert_eq!(answer["data"]["dispatch"]["greet"]["output"], "Hello, Ada!");
    assert_contains(&hub.client.get("/trax/manifests").await.unwrap().text, "greet-the-world");
}

#[tokio::test]
async fn a_project_from_openapi_takes_its_inputs_whole() {
    let hub = Hub::start("my-app", |folder| {
        // As a user would fill in a junction.
        let adopt = folder.join("generated/trains/src/animals/adopt.rs");
        let unwritten = r#"Err(trax::permanent("adopt is not implemented").into())"#;
        let echo = "Err(anyhow::anyhow!(serde_json::to_string(&_input)?))";
        generate_from(folder, "zoo.yaml", "My.App").inspect(|_| {
            fs::write(&adopt, fs::read_to_string(&adopt).unwrap().replace(unwritten, echo)).unwrap()
        })
    })
    .await;

    let list = r#"{ discover { listAnimals(input: { pageSize: 5, type: LEAVES_AND_FRUIT, type2: "x" }) } }"#;
    hub.assert_fails(list, json!({}), "listAnimals is not implemented").await;
    let put = "mutation($id: UUID!) { dispatch { putApiV2AnimalsById(input: { id: $id, body: { id: 7 } }) { output } } }";
    hub.assert_fails(
        put,
        json!({ "id": "00000000-0000-0000-0000-000000000001" }),
        "is not implemented",
    )
    .await;
    let draft =
        r#"mutation { dispatch { type(input: { draft: { text: "a" } }) { output { text } } } }"#;
    hub.assert_fails(draft, json!({}), "type is not implemented").await;

    let adopt = "mutation($input: AdoptInput!) { dispatch { adopt(input: $input) { output { at query { self } } } } }";
    let input = json!({
        "animal": { "kind": "Dog", "born": null, "tricks": { "sit": 0.5 }, "mother": { "kind": "cat", "born": "2020-02-29", "lives": 9 } },
        "home": { "depth": 1.5 },
        "keeper": { "name": "Ada", "boss": { "name": "Grace" } },
        "grade": "A-",
        "votes": { "+1": 2, "-1": 1, "user_id": "a", "userId": "b" },
    });
    let answer = hub.ask(adopt, json!({ "input": input })).await;
    assert_eq!(
        serde_json::from_str(answer["errors"][0]["message"].as_str().unwrap()).ok(),
        Some(input),
        "{answer}"
    );
    hub.assert_fails(
        adopt,
        json!({ "input": { "animal": { "kind": "yak" } } }),
        "kind is missing or unknown",
    )
    .await;

    assert_models_may_have_served_names(&hub).await;
}

/// Scalars and the types that lead to the trains keep their names, so a model that has one of those gets another.
async fn assert_models_may_have_served_names(hub: &Hub) {
    let schema = hub.ask("{ __schema { types { name kind } } }", json!({})).await;
    let types = schema["data"]["__schema"]["types"].as_array().unwrap();
    let scalars =
        types.iter().filter(|ty| ty["kind"] == "SCALAR").map(|ty| ty["name"].as_str().unwrap());
    let ways = [
        "Query",
        "Mutation",
        "Subscription",
        "DiscoverQueries",
        "DispatchMutations",
        "ExecutionMode",
    ];
    let served: Vec<_> = scalars.chain(ways).collect();
    let schemas: Value = served.iter().map(|name| (*name, json!({ "enum": ["a"] }))).collect();
    let description = json!({ "openapi": "3.0.0", "paths": { "/a": { "get": {} } }, "components": { "schemas": schemas } });
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.json"), description.to_string()).unwrap();
    generate(folder.path(), Path::new("a.json"), &[]).unwrap();
    let models = files(&folder.path().join("out/trains/src/models"));
    assert_eq!(models.len(), served.len() + 1);
    assert!(models.values().all(|text| text.contains("Model")), "{models:#?}");
}

#[tokio::test]
async fn a_project_from_graphql_answers() {
    let hub =
        Hub::start("library", |folder| generate_from(folder, "library.graphql", "Library")).await;
    let book = r#"{ discover { book(input: { id: "1", format: SELF }) { sequel { price reviews format } } } }"#;
    hub.assert_fails(book, json!({}), "book is not implemented").await;
    let lend = r#"mutation { dispatch { lendBook(input: { input: { id: "1", then: { id: "2" } } }) { output { item } } } }"#;
    hub.assert_fails(lend, json!({}), "lendBook is not implemented").await;
}

#[tokio::test]
async fn models_may_hold_each_other_deeply() {
    let links =
        String::from_iter((0..40).map(|n| format!("type Link{n} {{ next: [Link{}] }}\n", n + 1)));
    let hub = Hub::start("deep", |folder| {
        let schema = links + "type Link40 { end: Int }\ntype Query { chain: Link0 }";
        fs::write(folder.join("deep.graphql"), schema).unwrap();
        trax(
            folder,
            &["generate", "--schema", "deep.graphql", "--output", "generated", "--name", "deep"],
        )
    })
    .await;
    hub.assert_fails("{ discover { chain { __typename } } }", json!({}), "is not implemented")
        .await;
}
