//! What rules are about.

use std::fmt;
use std::sync::Arc;

/// Marks a rule on libraries and executables.
#[derive(Debug)]
pub enum Crates {}
/// Marks a rule on modules.
#[derive(Debug)]
pub enum Modules {}
/// Marks a rule on structs, enums and traits.
#[derive(Debug)]
pub enum Types {}
/// Marks a rule on functions and methods.
#[derive(Debug)]
pub enum Functions {}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    Library,
    Executable,
    #[default]
    Module,
    Struct,
    Enum,
    Trait,
    Function,
}

/// A crate, a module, a type or a function, for a [`Condition`](super::Condition) of your own.
#[derive(Clone, Debug, Default)]
pub struct Item {
    pub(super) kind: Kind,
    pub(super) name: String,
    pub(super) path: String,
    /// Where it is written, which for a method need not be where its type is.
    pub(super) module: String,
    pub(super) place: Place,
    pub(super) lines: usize,
    pub(super) visibility: String,
    pub(super) attributes: Vec<String>,
    pub(super) derives: Vec<String>,
    pub(super) traits: Vec<String>,
    pub(super) fields: Vec<Field>,
    pub(super) methods: Vec<Item>,
    pub(super) signature: Signature,
    /// A crate's dependencies, or the paths in any other item's code.
    pub(super) mentions: Vec<Mention>,
    /// The mentions of a module that are part of a cycle.
    pub(super) cyclic: Vec<Mention>,
    /// The traits that a module implements.
    pub(super) impls: Vec<Mention>,
    /// The crate that it is in.
    pub(super) home: Option<Arc<Item>>,
}

impl Item {
    /// Its own name. A library goes by its package's.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its path where it is defined, as in `shop::orders::Order::new`.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Its attributes but doc comments, without `#[]` or spaces.
    pub fn attributes(&self) -> impl Iterator<Item = &str> {
        self.attributes.iter().map(String::as_str)
    }

    /// The names and types of a struct's fields.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().map(|field| (field.name.as_str(), field.ty.as_str()))
    }

    /// The types of a function's parameters, without `self`.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.signature.parameters.iter().map(String::as_str)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    /// From the workspace's root.
    pub(super) file: Arc<str>,
    pub(super) line: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Mention {
    pub(super) place: Place,
    pub(super) text: String,
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) ty: String,
    pub(super) is_public: bool,
    pub(super) place: Place,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Signature {
    pub(super) is_async: bool,
    pub(super) receiver: Option<String>,
    pub(super) parameters: Vec<String>,
    pub(super) output: String,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}
