//! Rust types on their way in and out.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use uuid::Uuid;

use crate::support::*;

/// A query that returns its input, so that one type makes the trip both ways.
macro_rules! echo {
    ($($name:ident),+) => {$(
        train!($name -> $name = [], TrainOptions::new().query().field_name("echo"));
    )+};
}
echo!(Names, Tree, Defaults, Wrapped, Scalars, FreeForm, Lopsided);

/// Asserts that the value comes back, with this selection, when it is given as a variable.
async fn assert_round_trip(api: &Api, value: Value, selection: &str) {
    let query = format!("query($it: EchoInput!) {{ discover {{ echo(input: $it) {selection} }} }}");
    let response = api.ask_with(&query, json!({ "it": value })).await;
    assert_eq!(response, json!({ "data": { "discover": { "echo": value } } }));
}

async fn start<T: Train>() -> Api {
    Api::start(in_memory().train::<T>()).await
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING-KEBAB-CASE")]
struct Names {
    first_name: String,
    #[serde(rename = "Shoe size")]
    size: i32,
    speeds: Vec<Speed>,
    r#type: Option<Speed>,
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Speed {
    /// By air.
    NextDay,
    #[default]
    SlowBoat,
    #[serde(rename = "2day")]
    TwoDay,
}

#[tokio::test]
async fn names_follow_graphql_whatever_serde_calls_them() {
    let api = start::<Names>().await;
    let speeds = ["NEXT_DAY", "SLOW_BOAT", "_2DAY"];
    let value = json!({ "firstName": "Ada", "shoeSize": 38, "speeds": speeds, "type": "NEXT_DAY" });
    assert_round_trip(&api, value, "{ firstName shoeSize speeds type }").await;
    let literal = r#"echo(input: {firstName: "", shoeSize: 1, speeds: SLOW_BOAT}) { speeds type }"#;
    let echoed = api.field("query", "discover", literal).await;
    assert_eq!(echoed, json!({ "speeds": ["SLOW_BOAT"], "type": null }));
    assert_contains(&api.sdl, "\"By air.\"\n  NEXT_DAY");
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Tree {
    leaf: Option<Leaf>,
    branches: Vec<Tree>,
    twin: Option<Box<Tree>>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Leaf {
    grid_cells: Vec<Vec<Option<i32>>>,
}

#[tokio::test]
async fn structs_nest_and_recur() {
    let api = start::<Tree>().await;
    let branch = json!({ "leaf": { "gridCells": [[1, null], []] }, "branches": [] });
    let value = json!({ "leaf": null, "branches": [branch], "twin": branch });
    let inner = "{ leaf { gridCells } branches { __typename } }";
    let selection = format!("{{ leaf {{ gridCells }} branches {inner} twin {inner} }}");
    assert_round_trip(&api, value, &selection).await;
    assert_contains(&api.sdl, "input LeafInput {\n  gridCells: [[Int]!]!\n}");
    assert_contains(&api.sdl, "branches: [EchoInput!]!");
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Defaults {
    #[serde(default = "three")]
    count: i32,
    #[serde(default)]
    speed: Speed,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    tags: Vec<String>,
    note: Option<String>,
}

fn three() -> i32 {
    3
}

#[tokio::test]
async fn defaults_fill_what_is_left_out() {
    let api = start::<Defaults>().await;
    for input in ["", "(input: {})", "(input: {count: null, note: null})"] {
        let selection = format!("echo{input} {{ count speed note }}");
        let echoed = api.field("query", "discover", &selection).await;
        assert_eq!(echoed, json!({ "count": 3, "speed": "SLOW_BOAT", "note": null }));
    }
    let value = json!({ "count": 0, "speed": "NEXT_DAY", "tags": ["a"], "note": "" });
    assert_round_trip(&api, value, "{ count speed tags note }").await;
    assert_contains(&api.sdl, "count: Int = 3\n");
    assert_contains(&api.sdl, "speed: Speed = SLOW_BOAT\n");
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Wrapped {
    sku: Sku,
    spares: Option<Skus>,
    #[serde(flatten)]
    leaf: Leaf,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Sku(String);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Skus(Vec<Sku>);

#[tokio::test]
async fn newtypes_and_flattened_structs_leave_no_trace() {
    let api = start::<Wrapped>().await;
    let value = json!({ "sku": "a", "spares": ["b"], "gridCells": [[1]] });
    assert_round_trip(&api, value, "{ sku spares gridCells }").await;
    assert_contains(&api.sdl, "sku: String!\n  spares: [String!]\n");
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Rewrapped(Leaf);
echo!(Rewrapped);

#[tokio::test]
async fn an_input_that_wraps_a_struct_is_named_after_its_field() {
    assert_round_trip(&start::<Rewrapped>().await, json!({ "gridCells": [] }), "{ gridCells }")
        .await;
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Scalars {
    low: i64,
    high: u64,
    ratio: f64,
    text: String,
    id: Uuid,
    at: DateTime<Utc>,
}

#[tokio::test]
async fn scalars_keep_every_digit_as_variables_and_as_literals() {
    let api = start::<Scalars>().await;
    let value = json!({
        "low": i64::MIN, "high": u64::MAX, "ratio": 0.1, "text": "é\n\"🚂\\",
        "id": Uuid::now_v7(), "at": "2030-01-02T03:04:05.678Z",
    });
    let fields = value.as_object().unwrap().iter().map(|(name, value)| format!("{name}: {value} "));
    let selection = "{ low high ratio text id at }";
    let literal = format!("echo(input: {{ {} }}) {selection}", fields.collect::<String>());
    assert_eq!(api.field("query", "discover", &literal).await, value);
    assert_round_trip(&api, value, selection).await;
    for part in ["low: Long!", "high: Long!", "ratio: Float!", "id: UUID!", "at: DateTime!"] {
        assert_contains(&api.sdl, part);
    }
}

#[tokio::test]
async fn block_strings_and_escapes_are_read() {
    let api = start::<Defaults>().await;
    let literals = [
        ("\"\"\"\n    a \"b\"\n      c\n  \"\"\"", "a \"b\"\n  c"),
        (r#""\u00e9 \uD83D\uDE82 \u{1F682}""#, "é 🚂 🚂"),
    ];
    for (literal, text) in literals {
        let selection = format!("echo(input: {{note: {literal}}}) {{ note }}");
        assert_eq!(api.field("query", "discover", &selection).await["note"], text);
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct FreeForm {
    scores: BTreeMap<String, i64>,
    payments: Vec<Payment>,
    pair: (i32, String),
    anything: Value,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
enum Payment {
    Cash,
    Card { last_four: String },
}

#[tokio::test]
async fn maps_and_enums_with_data_are_json_with_their_own_keys() {
    let api = start::<FreeForm>().await;
    let value = json!({
        "scores": { "snake_key": 5_000_000_000_i64 }, "pair": [1, "a"], "anything": [{ "a": null }, 1.5],
        "payments": ["Cash", { "Card": { "last_four": "4242" } }],
    });
    let literal = r#"echo(input: {scores: {snake_key: 5000000000}, pair: [1, "a"], anything: [{a: null}, 1.5],
        payments: ["Cash", {Card: {last_four: "4242"}}]}) { scores pair anything payments }"#;
    assert_eq!(api.field("query", "discover", literal).await, value);
    assert_round_trip(&api, value, "{ scores pair anything payments }").await;
    assert_contains(&api.sdl, "scores: JSON!");
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Lopsided {
    level: Level,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all(serialize = "kebab-case", deserialize = "snake_case"))]
enum Level {
    VeryHigh,
}

#[tokio::test]
async fn an_enum_may_be_read_and_written_in_different_spellings() {
    assert_round_trip(&start::<Lopsided>().await, json!({ "level": "VERY_HIGH" }), "{ level }")
        .await;
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Awkward {
    wait: Duration,
    day: chrono::NaiveDate,
    count: std::num::NonZeroU16,
    by_number: BTreeMap<u8, Option<Speed>>,
    nest: Nest,
    either: Vec<Either>,
    shape: Option<Shape>,
    blank: Blank,
    #[serde(flatten)]
    leaf: Option<Leaf>,
}
echo!(Awkward);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Nest(Vec<Nest>);

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Either {
    Number(i32),
    Leaf(Leaf),
    Neither,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind")]
enum Shape {
    Dot,
    Grid(Leaf),
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Blank {}

#[tokio::test]
async fn less_common_shapes_make_the_trip() {
    let api = start::<Awkward>().await;
    let value = json!({
        "wait": { "secs": 1, "nanos": 2 }, "day": "2030-01-02", "count": 1, "byNumber": { "7": "slow-boat" },
        "nest": [[], [[]]], "either": [1, { "grid_cells": [] }, null], "blank": { "_": null },
        "shape": { "kind": "Grid", "grid_cells": [] }, "gridCells": null,
    });
    let selection =
        "{ wait { secs nanos } day count byNumber nest either shape blank { _ } gridCells }";
    assert_round_trip(&api, value, selection).await;
}
