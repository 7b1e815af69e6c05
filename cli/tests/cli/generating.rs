use serde_json::{Value, json};

use crate::support::*;

const HEAD: &str = "openapi: 3.0.3\npaths:\n  /a:\n    get:\n      responses:\n        200:\n          content:\n            application/json:\n              schema: ";

#[test]
fn however_a_file_is_saved_the_project_is_the_same() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for (name, loud) in [("library.graphql", "LIBRARY.GRAPHQL"), ("zoo.yaml", "ZOO.YML")] {
        let made = |file: &str, bytes: &[u8]| {
            let folder = tempdir().unwrap();
            let shared =
                fs::read_to_string(fixture("shared types.json")).unwrap().replace("zoo.yaml", file);
            fs::write(folder.path().join("shared types.json"), utf16(&shared, u16::to_le_bytes))
                .unwrap();
            fs::write(folder.path().join(file), bytes).unwrap();
            generate(folder.path(), Path::new(file), &[]).unwrap();
            files(&folder.path().join("out"))
        };
        let text = fs::read_to_string(fixture(name)).unwrap();
        let (clean, marked) =
            (made(name, text.as_bytes()), format!("\u{feff}{}", text.replace('\n', "\r\n")));
        assert!(clean.values().any(|source| source.contains("größ")));
        assert_eq!(made(loud, marked.as_bytes()), clean);
        assert_eq!(made(name, &utf16(&marked, u16::to_le_bytes)), clean);
        assert_eq!(made(name, &utf16(&text, u16::to_be_bytes)), clean);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_cause_and_place_and_nothing_is_written() {
    let schema = |text: &str| format!("{HEAD}{text}").into_bytes();
    let at = "a.yaml, at #/paths/~1a/get/responses/200/content/application~1json/schema";
    let bomb = (1..30).fold("a0: &a0 [x]\n".to_owned(), |text, n| {
        text + &format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)
    });
    for (name, bytes, words) in [
        ("a.json", br#"{"swagger": "2.0"}"#.to_vec(), "a.json is Swagger 2.0".to_owned()),
        (
            "a.json",
            b"{\n\"openapi\": ,}".to_vec(),
            "a.json is not valid JSON: expected value at line 2 column 12".into(),
        ),
        ("a.yaml", b"openapi: 3.0.0\npaths: [\n".to_vec(), "at line 3 column 1".into()),
        ("a.yaml", b"openapi: 4.0.0".to_vec(), "only 3.0 and 3.1".into()),
        ("a.yaml", b"just words".to_vec(), "no `openapi` field".into()),
        ("a.yaml", b"openapi: 3.0".to_vec(), "describes no operation".into()),
        (
            "a.yaml",
            b"openapi: 3.0\npaths: {/a: {get: 5}}".to_vec(),
            "#/paths/~1a/get: this must be an object".into(),
        ),
        (
            "a.yaml",
            b"openapi: 3.0\ninfo: gr\xf6\xdfer".to_vec(),
            "line 2: this is not UTF-8 text".into(),
        ),
        ("a.yaml", b" \n".to_vec(), "a.yaml is empty".into()),
        ("a.yaml", bomb.into_bytes(), "repetition limit".into()),
        (
            "a.yaml",
            schema("{$ref: 'https://example.test/a.json'}"),
            format!("{at}: \"https://example.test/a.json\" is a remote $ref"),
        ),
        (
            "a.yaml",
            schema("{$ref: '#/nowhere'}"),
            format!("{at}: the $ref \"#/nowhere\" leads to nothing"),
        ),
        ("a.yaml", schema("{$ref: 'gone.yaml'}"), format!("{at}: cannot read gone.yaml")),
        (
            "a.yaml",
            schema("{$ref: '#/x'}\nx: {$ref: '#/x'}"),
            "#/x: its $ref goes round in a circle".into(),
        ),
        ("a.yaml", schema("{type: text}"), format!("{at}: \"text\" is no type")),
        (
            "a.graphql",
            b"type Query {\n  a: Gone\n}".to_vec(),
            "a.graphql, line 2 column 6: the type Gone is not defined".into(),
        ),
        (
            "a.graphql",
            b"type Query {\n  a Int\n}".to_vec(),
            "a.graphql, line 2 column 5: syntax error".into(),
        ),
        ("a.txt", b"type Query { a: Int }".to_vec(), "add --type".into()),
    ] {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join(name), bytes).unwrap();
        assert_contains(&generate(folder.path(), Path::new(name), &[]).unwrap_err(), &words);
        assert!(!folder.path().join("out").exists());
    }
}

#[test]
fn a_folder_is_written_over_only_by_force_and_loses_no_other_file() {
    let folder = tempdir().unwrap();
    let (schema, out) = (folder.path().join("schema.txt"), folder.path().join("out"));
    fs::copy(fixture("library.graphql"), &schema).unwrap();
    fs::create_dir(&out).unwrap();
    for name in ["Cargo.toml", "notes.txt"] {
        fs::write(out.join(name), "mine").unwrap();
    }
    assert_contains(
        &generate(folder.path(), &schema, &["--type", "graphql"]).unwrap_err(),
        "--force",
    );
    assert_contains(&trax(folder.path(), &["new", "out"]).unwrap_err(), "--force");
    assert_eq!(Vec::from_iter(files(&out).into_values()), ["mine", "mine"]);

    generate(
        folder.path(),
        &schema,
        &["--type", "graphql", "--force", "--trax-git", "https://example.test/\"t\""],
    )
    .unwrap();
    assert_contains(&files(&out)["Cargo.toml"], r#"git = "https://example.test/\"t\"""#);
    assert_eq!(files(&out)["notes.txt"], "mine");
    assert_contains(&trax(folder.path(), &["new", "a\"b"]).unwrap_err(), "cannot name a package");
    assert_contains(
        &trax(folder.path(), &["new", "b", "--trax-path", "out"]).unwrap_err(),
        "no checkout of Trax",
    );
}

#[test]
fn trains_are_grouped_by_noun_inside_the_folder() {
    for (schema, expected) in [
        (
            "library.graphql",
            &["books/book.rs", "books/book2.rs", "books/lend_book.rs", "books/search_books.rs"][..],
        ),
        (
            "zoo.yaml",
            &[
                "animals/adopt.rs",
                "animals/list_animals.rs",
                "animals/list_animals2.rs",
                "animals/put_api_v2_animals_by_id.rs",
                "mod_/self_operation.rs",
                "models_2/type_.rs",
            ],
        ),
    ] {
        let folder = tempdir().unwrap();
        generate(folder.path(), &fixture(schema), &[]).unwrap();
        let all = files(folder.path());
        assert!(all.keys().all(|path| path.starts_with("out/")));
        let trains = all.iter().filter(|(_, text)| text.contains("impl Train for"));
        assert_eq!(
            Vec::from_iter(trains.map(|(path, _)| path.trim_start_matches("out/trains/src/"))),
            expected
        );
        assert!(
            all.values()
                .flat_map(|text| text.lines())
                .all(|line| !line.contains("escaped") || line.starts_with("/// "))
        );
    }
}

#[test]
fn subtypes_wrapped_choices_and_flags_behind_a_ref_are_kept() {
    let schemas = "{$ref: '#/components/schemas/Base'}
components:
  schemas:
    Id: {type: string, readOnly: true}
    Cat: {properties: {purr: {type: string}}}
    Dog: {properties: {bark: {type: string}}}
    Base:
      discriminator: {propertyName: kind}
      required: [id, cat, pet]
      properties:
        id: {$ref: '#/components/schemas/Id'}
        cat: {allOf: [{$ref: '#/components/schemas/Cat'}, {nullable: true}]}
        pet: {allOf: [{type: object}, {anyOf: [{$ref: '#/components/schemas/Cat'}, {$ref: '#/components/schemas/Dog'}]}]}";
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.yaml"), format!("{HEAD}{schemas}")).unwrap();
    generate(folder.path(), Path::new("a.yaml"), &[]).unwrap();
    let models = files(&folder.path().join("out/trains/src/models"));
    for part in ["id: Option<String>", "cat: Option<", "pet: models::BasePet", "#[serde(flatten)]"]
    {
        assert_contains(&models["base.rs"], part);
    }
    assert_contains(&models["base_pet.rs"], "Value(Value)");
}

#[test]
fn a_subgraph_s_schema_is_read() {
    let folder = tempdir().unwrap();
    let schema = "scalar String\nextend type Query { me: User }\nextend type User @key(fields: \"id\") { id: ID! }";
    fs::write(folder.path().join("a.graphql"), schema).unwrap();
    generate(folder.path(), Path::new("a.graphql"), &[]).unwrap();
    assert_contains(
        &files(&folder.path().join("out/trains/src"))["models/user.rs"],
        "pub id: String",
    );
    assert_contains(
        &trax(folder.path(), &["new", "a", "--trax-git", " "]).unwrap_err(),
        "--trax-git is empty",
    );
}

#[test]
fn a_file_has_up_to_64_mib() {
    let (folder, name) = (tempdir().unwrap(), Path::new("a.json"));
    let mut bytes = br#"{"openapi": "3.0.3", "paths": {"/a": {"get": {}}}}"#.to_vec();
    bytes.resize(64 << 20, b' ');
    fs::write(folder.path().join(name), bytes).unwrap();
    generate(folder.path(), name, &[]).unwrap();

    // The rest is a hole, which takes no room on the disk.
    let file = fs::File::options().write(true).open(folder.path().join(name)).unwrap();
    for size in [(64 << 20) + 1, 64 << 30] {
        file.set_len(size).unwrap();
        assert_contains(
            &generate(folder.path(), name, &["--force"]).unwrap_err(),
            "limit of 64 MiB",
        );
    }
}

#[test]
fn an_introspection_result_gives_the_same_project_as_its_schema() {
    let sdl =
        "type Query { \"Finds \\\"it\\\".\" find(take: Int = 5, by: By!): [Hit!] @deprecated }
        input By { shade: Shade } enum Shade { DARK } union Hit = Cat
        interface Pet { name: String } type Cat implements Pet { name: String, friend: Pet }";
    let named = |name: &str| json!({ "kind": "OBJECT", "name": name });
    let around = |kind: &str, inner: Value| json!({ "kind": kind, "name": null, "ofType": inner });
    let field = |name: &str, ty: &str| json!({ "name": name, "args": [], "type": named(ty) });
    let arguments = json!([
        { "name": "take", "type": named("Int"), "defaultValue": "5" },
        { "name": "by", "type": around("NON_NULL", named("By")), "defaultValue": null },
    ]);
    let hits = around("LIST", around("NON_NULL", named("Hit")));
    let find = json!({ "name": "find", "description": "Finds \"it\".", "args": arguments, "type": hits, "isDeprecated": true });
    let result = json!({ "__schema": { "queryType": { "name": "Query" }, "mutationType": null, "types": [
        { "kind": "OBJECT", "name": "Query", "fields": [find], "interfaces": [] },
        { "kind": "INPUT_OBJECT", "name": "By", "inputFields": [field("shade", "Shade")] },
        { "kind": "ENUM", "name": "Shade", "enumValues": [{ "name": "DARK" }] },
        { "kind": "UNION", "name": "Hit", "possibleTypes": [named("Cat")] },
        { "kind": "INTERFACE", "name": "Pet", "fields": [field("name", "String")] },
        { "kind": "OBJECT", "name": "Cat", "fields": [field("name", "String"), field("friend", "Pet")], "interfaces": [named("Pet")] },
        { "kind": "SCALAR", "name": "String" },
        { "kind": "OBJECT", "name": "__Type", "fields": [] },
    ] } });
    let made = |file: &str, text: String| {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join(file), text).unwrap();
        generate(folder.path(), Path::new(file), &[]).map(|_| files(&folder.path().join("out")))
    };
    let expected = made("a.graphql", sdl.to_owned()).unwrap();
    assert_eq!(made("a.json", result.to_string()).unwrap(), expected);
    assert_eq!(made("a.graphql", json!({ "data": result }).to_string()).unwrap(), expected);
    let cut = made("a.json", result.to_string().replace("ofType", "other"));
    assert_contains(&cut.unwrap_err(), "in the type Query: a field's type is cut short");
}

#[test]
fn only_a_long_generation_shows_progress() {
    let said = |count: usize| {
        let (folder, fields) = (
            tempdir().unwrap(),
            String::from_iter((0..count).map(|n| format!("getItem{n}: Int\n"))),
        );
        fs::write(folder.path().join("a.graphql"), format!("type Query {{ {fields} }}")).unwrap();
        warnings(
            folder.path(),
            &["generate", "--schema", "a.graphql", "--output", "out", "--name", "a"],
        )
    };
    assert_eq!(said(3), "");
    let progress = said(125);
    assert_contains(&progress, "Writing 251 files");
    assert_contains(&progress, "Formatting: 125 of 251 files");
}
