//! Places in a description's files, and the references between them.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, anyhow};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::yaml;
use crate::generate::text;

const MAX_FILES: usize = 10_000;
const MAX_HOPS: usize = 64;

#[derive(Default)]
pub(super) struct Files(HashMap<PathBuf, Rc<File>>);

struct File {
    number: usize,
    path: PathBuf,
    root: Value,
}

/// A place in a description. A place that does not exist reads as null.
#[derive(Clone)]
pub(super) struct Node {
    file: Rc<File>,
    pointer: String,
}

pub(super) type NodeId = (usize, String);

impl Files {
    pub(super) fn open(&mut self, path: &Path) -> anyhow::Result<Node> {
        let (number, key) = (self.0.len(), path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        let file = match self.0.get(&key) {
            Some(file) => Rc::clone(file),
            None => {
                anyhow::ensure!(number < MAX_FILES, "the description has over {MAX_FILES} files");
                Rc::new(File { number, path: path.to_owned(), root: parse(path)? })
            }
        };
        self.0.insert(key, Rc::clone(&file));
        Ok(Node { file, pointer: String::new() })
    }

    /// What the node's `$ref` leads to, if it has one.
    pub(super) fn referent(&mut self, node: &Node) -> anyhow::Result<Option<Node>> {
        node.value()["$ref"].as_str().map(|reference| self.follow(node, reference)).transpose()
    }

    /// The end of its chain of references.
    pub(super) fn resolve(&mut self, node: &Node) -> anyhow::Result<Node> {
        let mut last = node.clone();
        for _ in 0..MAX_HOPS {
            match self.referent(&last)? {
                Some(next) => last = next,
                None => return Ok(last),
            }
        }
        Err(node.error("its $ref goes round in a circle"))
    }

    pub(super) fn follow(&mut self, from: &Node, reference: &str) -> anyhow::Result<Node> {
        let (path, pointer) = reference.split_once('#').unwrap_or((reference, ""));
        if path.contains(':') || path.starts_with("//") {
            return Err(from.error(format_args!(
                "{reference:?} is a remote $ref; save that file nearby, and refer to it by its path"
            )));
        }
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let file = match path {
            "" => Rc::clone(&from.file),
            _ => {
                self.open(&from.file.path.with_file_name("").join(decoded(path)))
                    .with_context(|| from.place())?
                    .file
            }
        };
        let target = Node { file, pointer: decoded(pointer) };
        if target.exists() {
            Ok(target)
        } else {
            Err(from.error(format_args!("the $ref {reference:?} leads to nothing")))
        }
    }
}

impl Node {
    pub(super) fn value(&self) -> &Value {
        self.file.root.pointer(&self.pointer).unwrap_or(&Value::Null)
    }

    pub(super) fn exists(&self) -> bool {
        !self.value().is_null()
    }

    pub(super) fn id(&self) -> NodeId {
        (self.file.number, self.pointer.clone())
    }

    pub(super) fn at(&self, key: &str) -> Self {
        let pointer = format!("{}/{}", self.pointer, key.replace('~', "~0").replace('/', "~1"));
        Self { file: Rc::clone(&self.file), pointer }
    }

    pub(super) fn text(&self, key: &str) -> &str {
        self.value()[key].as_str().unwrap_or_default()
    }

    pub(super) fn flag(&self, key: &str) -> bool {
        self.value()[key] == true
    }

    pub(super) fn entries(&self) -> anyhow::Result<Vec<(String, Self)>> {
        match self.value() {
            Value::Object(map) => Ok(map.keys().map(|key| (key.clone(), self.at(key))).collect()),
            Value::Null => Ok(Vec::new()),
            _ => Err(self.error("this must be an object")),
        }
    }

    pub(super) fn items(&self) -> anyhow::Result<Vec<Self>> {
        match self.value() {
            Value::Array(items) => {
                Ok((0..items.len()).map(|index| self.at(&index.to_string())).collect())
            }
            Value::Null => Ok(Vec::new()),
            _ => Err(self.error("this must be a list")),
        }
    }

    /// Its key, or for a whole file that file's name.
    pub(super) fn name(&self) -> String {
        match self.pointer.rsplit_once('/') {
            Some((_, key)) => key.replace("~1", "/").replace("~0", "~"),
            None => self.file.path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        }
    }

    pub(super) fn error(&self, what: impl Display) -> anyhow::Error {
        anyhow!("{}: {what}", self.place())
    }

    fn place(&self) -> String {
        format!("{}, at #{}", self.file.path.display(), self.pointer.escape_debug())
    }
}

fn parse(path: &Path) -> anyhow::Result<Value> {
    let text = text::read(path)?;
    let is_json = match text::extension(path).as_str() {
        "json" => true,
        "yaml" | "yml" => false,
        _ => text.trim_start().starts_with('{'),
    };
    if is_json {
        serde_json::from_str(&text).with_context(|| format!("{} is not valid JSON", path.display()))
    } else {
        yaml::parse(&text).with_context(|| format!("{} is not valid YAML", path.display()))
    }
}
