//! Makes names that Rust, GraphQL and every file system take, out of any text.

use std::collections::HashSet;

use heck::{ToSnakeCase, ToUpperCamelCase};

const MAX_LENGTH: usize = 80;
const KEYWORDS: &str = "abstract as async await become box break const continue crate do dyn else enum extern false final \
    fn for gen if impl in let loop macro match mod move mut override priv pub ref return self static struct super trait \
    true try type typeof unsafe unsized use virtual where while yield";
/// Windows makes no file of these names.
const DEVICES: &str = "aux con nul prn com1 com2 com3 com4 lpt1 lpt2 lpt3";
/// Names that the generated code already uses, and that a model must not hide.
const TYPES_IN_USE: &str = "Self Box Option Some None Result Ok Err String Vec TryFrom Serialize Deserialize JsonSchema \
    Route Train TrainOptions BTreeMap DateTime NaiveDate Utc Uuid Value";

/// The names of one scope. They differ in more than case and underscores, so they stay apart in any case.
#[derive(Default)]
pub(super) struct Names(HashSet<String>);

impl Names {
    /// False if it was taken.
    pub(super) fn take(&mut self, name: &str) -> bool {
        self.0.insert(folded(name))
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.0.contains(&folded(name))
    }

    /// In snake case, and numbered if need be. `kind` is what to call it if the text starts with no letter.
    pub(super) fn pick(&mut self, text: &str, kind: &str) -> String {
        let stem = words(text, kind);
        let numbered = (2..).map(|number| format!("{stem}_{number}"));
        [stem.clone()].into_iter().chain(numbered).find(|name| self.take(name)).unwrap_or(stem)
    }

    /// Like `pick`, but it also adds `kind` to a name that would hide a type which the generated code uses.
    pub(super) fn pick_type(&mut self, text: &str, kind: &str) -> String {
        let hides = is_among(TYPES_IN_USE, &words(text, kind).to_upper_camel_case());
        self.pick(&if hides { format!("{text} {kind}") } else { text.to_owned() }, kind)
            .to_upper_camel_case()
    }

    pub(super) fn pick_variant(&mut self, text: &str) -> String {
        let name = self.pick(text, "value").to_upper_camel_case();
        if name == "Self" { self.pick_variant("self value") } else { name }
    }
}

/// A name in snake case, as a field, a function or a module.
pub(super) fn identifier(name: &str) -> String {
    if is_among(KEYWORDS, name) || is_among(DEVICES, name) {
        format!("{name}_")
    } else {
        name.to_owned()
    }
}

/// Whether Trax can make GraphQL names of these, which it does by changing their case.
pub(super) fn suit_graphql<'a>(
    mut keys: impl Iterator<Item = &'a str>,
    recase: fn(&str) -> String,
) -> bool {
    let mut seen = HashSet::new();
    keys.all(|key| {
        let name = recase(key);
        !name.is_empty() && name.is_ascii() && seen.insert(name)
    })
}

fn words(text: &str, kind: &str) -> String {
    let signed = match text.as_bytes() {
        [b'+', ..] => format!("plus {text}"),
        [b'-', ..] => format!("minus {text}"),
        _ => text.to_owned(),
    };
    let mut name = deunicode::deunicode(&signed).to_snake_case();
    name.truncate(MAX_LENGTH);
    let starts_well = name.starts_with(|letter: char| letter.is_ascii_alphabetic());
    if starts_well { name } else { format!("{kind}_{name}") }.trim_end_matches('_').to_owned()
}

fn folded(name: &str) -> String {
    name.replace('_', "").to_lowercase()
}

fn is_among(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|word| word == name)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn text() -> impl Strategy<Value = String> {
        let word = proptest::sample::select(Vec::from_iter(
            [KEYWORDS, DEVICES, TYPES_IN_USE].join(" ").split_whitespace().map(str::to_owned),
        ));
        prop_oneof![any::<String>(), "[aA_ 2+./-]{0,5}", "[a-z_]{78,84}", word]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_texts_become_distinct_identifiers(texts in proptest::collection::vec(text(), 1..12)) {
            let picks: [fn(&mut Names, &str) -> String; 3] =
                [|names, text| identifier(&names.pick(text, "field")), |names, text| names.pick_type(text, "model"), Names::pick_variant];
            for (kind, pick) in picks.into_iter().enumerate() {
                let (mut names, mut seen) = (Names::default(), HashSet::new());
                for name in texts.iter().chain(&texts).map(|text| pick(&mut names, text)) {
                    prop_assert!(name.is_ascii() && syn::parse_str::<syn::Ident>(&name).is_ok(), "{name:?}");
                    prop_assert!(kind != 1 || !is_among(TYPES_IN_USE, &name), "{name}");
                    prop_assert!(seen.insert(name.to_lowercase()), "{name} twice");
                }
            }
        }
    }

    #[test]
    fn any_text_becomes_a_name_of_its_own() {
        let mut names = Names::default();
        let texts = [
            "userId",
            "user_id",
            "USERID",
            "type",
            "../../etc",
            "",
            "*",
            "2fa",
            "+1",
            "Größe",
            "nul",
        ];
        assert_eq!(
            texts.map(|text| identifier(&names.pick(text, "field"))),
            [
                "user_id",
                "user_id_2",
                "userid_3",
                "type_",
                "etc",
                "field",
                "field_2",
                "field_2fa",
                "plus_1",
                "grosse",
                "nul_"
            ]
        );
        assert_eq!(
            [names.pick_type("string", "model"), names.pick_variant("self")],
            ["StringModel", "SelfValue"]
        );
    }
}
