//! The JSON Schemas of Rust types.

use std::collections::HashMap;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::Value;

use crate::model::Type;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Input,
    Output,
}

#[derive(Clone, Copy)]
pub(crate) struct RustType {
    pub(crate) name: &'static str,
    pub(crate) schema: fn(&mut SchemaGenerator) -> Schema,
}

impl RustType {
    pub(crate) fn of<T: JsonSchema>() -> Self {
        Self { name: std::any::type_name::<T>(), schema: SchemaGenerator::subschema_for::<T> }
    }
}

/// Trains share one, so that a type which many of them reach is described and translated once.
pub(crate) struct Catalog {
    pub(crate) direction: Direction,
    generator: SchemaGenerator,
    /// The Rust path behind each definition.
    paths: HashMap<String, String>,
    /// The definitions that are done or being translated. One that is being translated and has no
    /// name yet maps to JSON.
    pub(crate) translated: HashMap<String, Type>,
}

impl Catalog {
    pub(crate) fn new(direction: Direction) -> Self {
        let settings = SchemaSettings::draft2020_12();
        let settings = match direction {
            Direction::Input => settings.for_deserialize(),
            Direction::Output => settings.for_serialize(),
        };
        Self {
            direction,
            generator: settings.into_generator(),
            paths: HashMap::new(),
            translated: HashMap::new(),
        }
    }

    /// Reading the paths takes as long as the catalog is large, so many types are best given at once.
    pub(crate) fn of(direction: Direction, types: impl IntoIterator<Item = RustType>) -> Self {
        let mut catalog = Self::new(direction);
        types.into_iter().for_each(|rust| _ = (rust.schema)(&mut catalog.generator));
        Self { paths: rust_paths(&catalog.generator), ..catalog }
    }

    pub(crate) fn schema_of(&mut self, rust: RustType) -> Value {
        let known = self.generator.definitions().len();
        let schema = (rust.schema)(&mut self.generator).to_value();
        if self.generator.definitions().len() > known {
            self.paths = rust_paths(&self.generator);
        }
        schema
    }

    pub(crate) fn definition(&self, key: &str) -> Option<&Value> {
        self.generator.definitions().get(key)
    }

    pub(crate) fn path(&self, key: &str) -> Option<&String> {
        self.paths.get(key)
    }

    /// schemars numbers the second type of a name. Taking the number off lets a clash be reported.
    pub(crate) fn name<'k>(&self, key: &'k str) -> &'k str {
        let Some(path) = self.path(key).filter(|path| !path.contains(key)) else { return key };
        let shorten = |stem: &&'k str| stem.strip_suffix(|c: char| c.is_ascii_digit());
        std::iter::successors(shorten(&key), shorten)
            .find(|stem| self.definition(stem).is_some() && path.contains(stem))
            .unwrap_or(key)
    }
}

/// The generator knows each definition's Rust path, and shows it only in its `Debug` form:
/// `SchemaUid("app::Address", Serialize): "Address"`. Without it, a type is known by its name and its train.
fn rust_paths(generator: &SchemaGenerator) -> HashMap<String, String> {
    let debug = format!("{generator:?}");
    let entry = |text: &str| {
        let (path, rest) = text.split_once("\", ")?;
        Some((rest.split_once("): \"")?.1.split_once('"')?.0.to_owned(), path.to_owned()))
    };
    let table = debug.rsplit_once("schema_id_to_name").map_or("", |(_, table)| table);
    table.split("SchemaUid(\"").skip(1).filter_map(entry).collect()
}
