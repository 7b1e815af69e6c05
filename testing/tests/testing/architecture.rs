use std::fs;

use trax_testing::architecture::*;
use trax_testing::{Generated, TestError};

use crate::shop::assert_says;

const MANIFEST: &str = "[package]\nname = \"my-shop\"\nedition = \"2024\"\n[workspace]\n[dependencies]\nsqlx = \"*\"\n[dev-dependencies]\ninsta = \"*\"";
const LIB: &str = "\u{feff}pub mod orders;\r\nmod billing;\r\n#[path = \"elsewhere.rs\"] mod web;\r\npub use billing::Invoice;\r\n#[cfg(test)] mod missing;\r\n\
    pub fn register(builder: TraxBuilder) -> TraxBuilder { builder }";
const ORDERS: &str = "use crate::Invoice as Bill;
#[derive(Clone, serde::Serialize)]
pub struct Order {
    pub sku: String,
    count: u32,
}
impl Train for Order {}
impl Order {
    pub fn new(sku: &str) -> Option<Self> { None }
    pub async fn bill(&mut self) -> Bill { todo!() }
}
mod lines;";
const LINES: &str = "struct Line(std::cell::Cell<u32>);\nimpl trax::Train for Line {}\nfn load() { println!(\"{}\", sqlx::query()); }";
const BILLING: &str = "#[non_exhaustive]\npub struct Invoice(super::orders::Order);";

fn workspace(changes: &[(&str, &str)]) -> Result<Workspace, TestError> {
    let files = [
        ("Cargo.toml", MANIFEST),
        ("src/lib.rs", LIB),
        ("src/orders.rs", ORDERS),
        ("src/orders/lines.rs", LINES),
        ("src/billing/mod.rs", BILLING),
        (
            "src/elsewhere.rs",
            "use trax::{self as engine};\nfn serve() { let sqlx = engine::graphql(); }",
        ),
        ("src/bin/hub.rs", "fn main() {}\nimpl Train for Extra {}"),
    ];
    let project = Generated::project(|root| {
        files.iter().chain(changes).try_for_each(|(path, text)| {
            fs::create_dir_all(root.join(path).parent().unwrap())?;
            fs::write(root.join(path), text)
        })
    });
    Workspace::at(project.unwrap().path())
}

#[test]
fn rules_that_hold_pass() {
    let rules = [
        crates().must_not(depend_on("insta")),
        crates().that(be_executable()).must(depend_on("my-shop").and(have_at_most_lines(2))),
        modules().named("my_shop::web").must_not(refer_to("sqlx").or(be_in_a_cycle())),
        types()
            .named("Invoice")
            .must(be_struct().and(be_immutable()).and(have_attribute("non_exhaustive"))),
        types().named("Order").must(
            derive("Serialize").and(have_field("count", "u32")).and(refer_to("my_shop::billing")),
        ),
        types().must(be_named_like("^[A-Z]").and(!be_enum()).and(!be_trait())),
        functions()
            .named("*::Order::new")
            .must(take(&["&str"]).and(give("Option<Self>")).and(!receive("*"))),
        functions().that(be_async()).must(receive("&mut self").and(be_inside("my_shop::orders"))),
        functions().named("load").must(
            have_visibility("").and(Condition::new("be short", |item| item.name().len() < 5)),
        ),
    ];
    workspace(&[]).unwrap().check(rules).unwrap();
}

#[test]
fn every_violation_is_reported_with_its_place() {
    let rules = [
        crates().named("my-shop").must(depend_only_on(&["serde"], "*")).because("it is the domain"),
        modules().must_not(refer_to("sqlx")),
        modules().must_not(be_in_a_cycle()),
        types().that(implement("Train")).must(derive("Clone")),
        types().must(be_immutable()),
        functions().named("new").must(give("Self")),
        types().named("*Repository").must(be_public()),
        types().must(be_named_like("(")),
    ];
    insta::assert_snapshot!(workspace(&[]).unwrap().check(rules).unwrap_err(), @r"
    the workspace breaks its rules:
    crates [be named my-shop] must depend, among *, only on [serde], because it is the domain
      Cargo.toml:6: my-shop (sqlx)
    modules must not refer to sqlx
      src/orders/lines.rs:3: my_shop::orders::lines (sqlx::query)
    modules must not be in a cycle
      src/billing/mod.rs:2: my_shop::billing (my_shop::orders::Order)
      src/orders.rs:1: my_shop::orders (my_shop::billing::Invoice)
    types [implement Train] must derive Clone
      src/orders/lines.rs:1: my_shop::orders::lines::Line
    types must be immutable
      src/orders.rs:4: my_shop::orders::Order (field sku)
      src/orders.rs:10: my_shop::orders::Order (bill)
      src/orders/lines.rs:1: my_shop::orders::lines::Line (field 0)
    functions [be named new] must return Self
      src/orders.rs:9: my_shop::orders::Order::new
    types [be named *Repository] must be pub
      there are no such types
    types must be named like (
      ( is no regular expression: found open group without closing ')'
    ");
}

#[test]
fn the_suite_finds_what_belongs_elsewhere() {
    let long = "\n".repeat(150) + "fn main() {}";
    let broken = workspace(&[("src/bin/long.rs", &long)])
        .unwrap()
        .check(trains_library("my-shop"))
        .unwrap_err();
    assert_eq!(broken.to_string().lines().count(), 9, "{broken}");
    assert_says(
        broken,
        &[
            "lines.rs:1: my_shop::orders::lines::Line",
            "elsewhere.rs:2: my_shop::web (trax::graphql)",
            "hub.rs:2: hub (Train)",
            "long (151 lines)",
        ],
    );
}

#[test]
fn source_that_cannot_be_read_is_named() {
    for (text, words) in [
        ("\nfn (", "src/orders.rs:2"),
        ("mod gone;", "for module my_shop::orders::gone"),
        ("#[path = \"orders.rs\"] mod again;", "a module of itself"),
    ] {
        assert_says(workspace(&[("src/orders.rs", text)]).unwrap_err(), &[words]);
    }
}

#[test]
fn globs_and_impls_in_other_modules_hide_nothing_and_tests_count_for_nothing() {
    let web = "use crate::*;\nuse sqlx::*;\nuse trax::prelude::*;\nfn start() { Trax::builder(); }\nimpl Train for Invoice { async fn load() { orders::find() } }";
    let hub = format!("fn main() {{}}\n#[cfg(test)]\nmod tests {{{}}}", "\n".repeat(200));
    let workspace = workspace(&[("src/elsewhere.rs", web), ("src/bin/hub.rs", &hub)]).unwrap();
    let rules = [
        modules().named("web").must(refer_to("sqlx").and(refer_to("my_shop::orders::find"))),
        types().named("Invoice").must(implement("Train")),
        functions().named("load").that(be_async()).must(be_inside("my_shop::web")),
        crates().named("hub").must(have_at_most_lines(1)),
    ];
    workspace.check(rules).unwrap();
    assert_says(workspace.check(trains_library("my-shop")).unwrap_err(), &["elsewhere.rs:4"]);
}

const DOMAIN: &str = "pub trait Entity {}
pub trait AggregateRoot: Entity {}
pub struct Cart { id: u32 }
impl AggregateRoot for Cart {}
impl Cart { pub fn new() -> Self { todo!() } }
#[derive(Clone, PartialEq)] pub struct Email(String);
impl ValueObject for Email {}
impl Email { pub fn parse(text: &str) -> Result<Self, Invalid> { todo!() } }
#[derive(Clone)] pub struct Paid { pub cents: u32 }
impl DomainEvent for Paid {}
pub struct InStock;
impl Specification for InStock {}
pub struct Pricing {}
impl DomainService for Pricing {}";
const APPLICATION: &str = "pub struct Checkout;
impl Train for Checkout {}
async fn save(carts: Service<dyn CartRepository>) {}
mod queries { async fn list(view: Service<dyn CartView>) {} }";

/// Checks the two layers, with one change to their text.
fn check_layers(right: &str, wrong: &str, domain: DomainRules) -> Result<(), TestError> {
    let [domain_text, application] = [DOMAIN, APPLICATION].map(|text| text.replace(right, wrong));
    let files = [
        ("src/lib.rs", "mod domain; mod app;"),
        ("src/domain.rs", &domain_text),
        ("src/app.rs", &application),
    ];
    workspace(&files).unwrap().check(domain.into_iter().chain(ApplicationRules::of("my_shop::app")))
}

#[test]
fn the_suites_of_layers_name_what_breaks_each_rule() {
    let domain = || DomainRules::of("my_shop::domain");
    check_layers("", "", domain()).unwrap();
    for (right, wrong, culprit) in [
        ("{ id: u32 }", "{ pub id: u32 }", "Cart (field id)"),
        ("{ id: u32 }", "{ key: u32 }", "domain::Cart"),
        ("fn new()", "fn new(self)", "domain::Cart"),
        ("Email(String)", "Email(RefCell<String>)", "domain::Email"),
        ("Result<Self, Invalid>", "Self", "domain::Email"),
        ("#[derive(Clone)] pub struct Paid", "pub struct Paid", "domain::Paid"),
        ("pub struct InStock", "struct InStock", "domain::InStock"),
        (
            "impl Train for Checkout {}",
            "impl Train for Checkout {} impl Specification for Checkout {}",
            "app::Checkout",
        ),
        ("Pricing {}\n", "Pricing { last: u32 }\n", "domain::Pricing"),
        (
            "pub struct InStock;",
            "pub struct InStock; fn f() { trax::permanent() }",
            "(trax::permanent)",
        ),
        ("pub struct Checkout", "struct Checkout", "app::Checkout"),
        ("CartView", "CartRepository", "queries::list"),
        ("dyn CartRepository", "sqlx::PgPool", "(sqlx::PgPool)"),
    ] {
        assert_says(check_layers(right, wrong, domain()).unwrap_err(), &[culprit]);
    }
    check_layers("Result<Self, Invalid>", "Self", domain().without_constructor("Email")).unwrap();
    check_layers(
        "Pricing {}\n",
        "Pricing { all: Box<dyn Repository> }\n",
        domain().allow_service_field("*Repository*"),
    )
    .unwrap();
    check_layers("impl ValueObject for Email {}", "", domain()).unwrap();
    assert_says(
        check_layers("impl Specification for InStock {}", "", DomainRules::of("typo")).unwrap_err(),
        &["no such modules"],
    );
}
