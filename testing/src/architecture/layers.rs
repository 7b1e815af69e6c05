//! Ready-made rules for the layers of domain-driven design.

use super::condition::Condition;
use super::conditions::*;
use super::item::Types;
use super::paths::matches;
use super::rule::{Rule, functions, modules, types};

const INFRASTRUCTURE: [&str; 7] =
    ["actix*", "axum", "diesel", "hyper", "reqwest", "sea_orm", "sqlx"];

/// The rules for a domain layer, to give to [`Workspace::check`](super::Workspace::check).
///
/// A type's role is the trait of your own that it implements. A layer need not have every role.
///
/// | Trait | Its types |
/// |---|---|
/// | `Entity`, `AggregateRoot` | Are public, have an `id` and no public field, and have a constructor |
/// | `ValueObject` | Are public, immutable, `Clone` and `PartialEq`. A struct has a constructor that can refuse. |
/// | `DomainEvent` | Are public and `Clone`, and have no method that changes them |
/// | `Specification` | Are public and immutable, and are all in this layer |
/// | `DomainService` | Are public, and have no fields |
///
/// The layer refers to no database, HTTP crate or Trax, and its modules have no cycle.
#[derive(Clone, Debug)]
#[must_use]
pub struct DomainRules {
    module: String,
    unchecked_values: Vec<String>,
    service_fields: Vec<String>,
}

impl DomainRules {
    /// For this module and those below it, such as `shop::domain`.
    pub fn of(module: &str) -> Self {
        Self { module: module.to_owned(), unchecked_values: Vec::new(), service_fields: Vec::new() }
    }

    /// Value objects whose names fit this pattern need no constructor that can refuse.
    pub fn without_constructor(mut self, pattern: &str) -> Self {
        self.unchecked_values.push(pattern.to_owned());
        self
    }

    /// Services may have fields whose types fit this pattern, such as `*Repository*`.
    pub fn allow_service_field(mut self, pattern: &str) -> Self {
        self.service_fields.push(pattern.to_owned());
        self
    }

    fn of_roles(&self) -> [Rule; 8] {
        let role =
            |name| types().that(be_inside(&self.module)).that(implement(name).and(!be_trait()));
        let entities = || {
            types()
                .that(be_inside(&self.module))
                .that(implement("Entity").or(implement("AggregateRoot")))
                .that(be_struct())
        };
        let constructor = |output| have_a_method_that((!receive("*")).and(output));
        let checked =
            self.unchecked_values.iter().fold(be_struct(), |all, name| all.and(!be_named(name)));
        [
            entities().must(be_public().and(have_field("id", "*")).and(!have_public_fields())),
            entities()
                .must(constructor(!give("()")))
                .because("only a constructor can start it off valid"),
            role("ValueObject").must(
                be_public().and(be_immutable()).and(implement("Clone")).and(implement("PartialEq")),
            ),
            role("ValueObject").that(checked).must(
                constructor(give("*Result<*").or(give("Option<*")))
                    .or(implement("TryFrom"))
                    .or(implement("FromStr")),
            ),
            role("DomainEvent").must(
                be_public().and(implement("Clone")).and(!have_a_method_that(receive("&*mut self"))),
            ),
            role("Specification").must(be_public().and(be_immutable())),
            types().that(implement("Specification")).must(be_inside(&self.module)),
            role("DomainService")
                .must(be_public().and(have_only_fields(self.service_fields.clone()))),
        ]
    }
}

impl IntoIterator for DomainRules {
    type Item = Rule;
    type IntoIter = std::vec::IntoIter<Rule>;

    fn into_iter(self) -> Self::IntoIter {
        let layer = || modules().that(be_inside(&self.module));
        let mut rules = vec![
            layer()
                .must_not(refer_to("trax").or(refer_to_infrastructure()))
                .because("the domain depends on nothing around it"),
            layer().must_not(be_in_a_cycle()),
        ];
        rules.extend(self.of_roles().map(Rule::if_any));
        rules.into_iter()
    }
}

/// The rules for an application layer, whose use cases are trains.
///
/// - It has trains. They are public, and have no method that changes them.
/// - No function of a module named `queries` or `*_query`, or below one, takes a `*Repository`.
/// - It refers to no database or HTTP crate, and its modules have no cycle.
#[derive(Clone, Debug)]
#[must_use]
pub struct ApplicationRules {
    module: String,
}

impl ApplicationRules {
    /// For this module and those below it, such as `shop::application`.
    pub fn of(module: &str) -> Self {
        Self { module: module.to_owned() }
    }
}

impl IntoIterator for ApplicationRules {
    type Item = Rule;
    type IntoIter = std::vec::IntoIter<Rule>;

    fn into_iter(self) -> Self::IntoIter {
        let trains = || types().that(be_inside(&self.module)).that(implement("Train"));
        let layer = || modules().that(be_inside(&self.module));
        let in_queries = functions()
            .that(be_inside(&self.module))
            .that(be_inside("*::queries").or(be_inside("*_query")));
        let rules = vec![
            trains().must(be_public().and(!have_a_method_that(receive("&*mut self")))),
            in_queries
                .must_not(take_any("*Repository*"))
                .because("a query reads, and loads no aggregate")
                .if_any(),
            layer().must_not(refer_to_infrastructure()).because("adapters do that"),
            layer().must_not(be_in_a_cycle()),
        ];
        rules.into_iter()
    }
}

fn refer_to_infrastructure<K>() -> Condition<K> {
    let [first, rest @ ..] = INFRASTRUCTURE.map(refer_to);
    rest.into_iter().fold(first, Condition::or)
}

fn have_only_fields(patterns: Vec<String>) -> Condition<Types> {
    Condition::new(
        format!("have only fields of the types [{}]", patterns.join(", ")),
        move |item| {
            item.fields().all(|(_, ty)| patterns.iter().any(|pattern| matches(pattern, ty)))
        },
    )
}
