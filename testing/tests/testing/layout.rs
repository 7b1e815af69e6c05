//! What `docs/architecture.md` says of this workspace.

use std::fs;
use std::path::Path;

use trax_engine::__internal::job::JobState;
use trax_testing::architecture::*;

#[test]
fn the_workspace_keeps_to_its_layout() {
    let [migrations, engine, actors, schema] =
        ["trax-migrations", "trax-engine", "trax-actors", "trax-schema"];
    let layers: [(&str, &[&str]); 7] = [
        (migrations, &[]),
        (engine, &[migrations]),
        (actors, &[engine]),
        (schema, &[engine, actors]),
        ("trax-api", &[engine, actors, schema]),
        ("trax-aws", &[engine, actors]),
        ("trax", &[migrations, engine]),
    ];
    let layers =
        layers.map(|(name, below)| crates().named(name).must(depend_only_on(below, "trax-*")));
    let library = || be_named("trax-*").and(!be_executable()).and(!be_named("trax-lab"));
    let others = [
        crates().named(engine).must_not(depend_on("actix*")),
        crates().named(actors).must_not(depend_on("sqlx")).because("all SQL is the engine's"),
        crates().named(schema).must_not(depend_on("actix-web").or(depend_on("actix-http"))),
        crates()
            .that(!be_named("trax-aws"))
            .that(library())
            .must_not(depend_on("aws-*"))
            .because("the SDK is slow to build"),
        modules()
            .that(be_inside("trax_engine::decide"))
            .must_not(refer_to("trax_engine::store").or(refer_to("tokio")))
            .because("decisions are pure"),
        functions().that(be_inside("trax_engine::decide")).must_not(be_async()),
        modules().must(have_at_most_lines(400)).because("a file has one job"),
        modules().must_not(be_in_a_cycle()).because("imports run one way"),
        types()
            .that(be_in_crates_that(library()))
            .named("*Error")
            .that(be_public().and(be_enum()))
            .that(!be_named("CodecError"))
            .must(have_attribute("non_exhaustive")),
    ];
    let examples =
        ["chat", "content-shield", "data-pipeline", "energy-hub", "game-server", "test-runner"];
    let examples = examples.into_iter().flat_map(|name| {
        trains_library(name)
            .into_iter()
            .chain([crates().named(name).must(depend_only_on(&["trax-rs"], "trax-*"))])
    });
    Workspace::at(env!("CARGO_MANIFEST_DIR"))
        .unwrap()
        .check(layers.into_iter().chain(others).chain(examples))
        .unwrap();
}

#[test]
fn the_guide_names_code_that_exists_and_every_state_of_a_job() {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let guide = fs::read_to_string(docs.join("architecture.md")).unwrap();
    let links = guide.split("[`").skip(1).filter_map(|rest| {
        let (name, rest) = rest.split_once("`](")?;
        Some((name, rest.split_once(')')?.0)).filter(|(_, file)| file.ends_with(".rs"))
    });
    let links: Vec<_> = links.collect();
    assert!(links.len() > 30, "{links:?}");
    for (name, file) in links {
        let source = fs::read_to_string(docs.join(file)).unwrap();
        let words: Vec<_> = source.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        let defines = |kind| words.windows(2).any(|pair| pair == [kind, name]);
        assert!(["fn", "struct", "enum", "trait"].into_iter().any(defines), "{file} has no {name}");
    }
    for state in JobState::ALL.map(JobState::as_str) {
        assert!(guide.contains(&format!("`{state}`")), "{state}");
    }
}
