//! Matches patterns, and follows a path through a crate's modules and imports to where it is defined.

use std::collections::{HashMap, HashSet};

/// Bounds the search: imports that refer to each other do not compile, but the source may be code that does not.
pub(super) const MAX_HOPS: usize = 16;
/// Glob imports can form cycles and each step tries them all, so this bound is much lower.
const MAX_GLOB_HOPS: usize = 3;

/// `*` is any text, and spaces do not count.
pub(super) fn matches(pattern: &str, text: &str) -> bool {
    let [pattern, text] = [pattern, text].map(|own| own.replace(' ', ""));
    let Some((first, others)) = pattern.split_once('*') else { return pattern == text };
    let (middle, last) = others.rsplit_once('*').unwrap_or(("", others));
    let rest = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    rest.and_then(|rest| {
        middle.split('*').try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
    })
    .is_some()
}

pub(super) fn is_under(pattern: &str, path: &str) -> bool {
    matches(pattern, path) || matches(&format!("{pattern}::*"), path)
}

/// The names in each module of one crate.
#[derive(Default)]
pub(super) struct Scopes {
    /// The paths of its modules and of what they define.
    pub(super) defined: HashSet<String>,
    /// What each `use` stands for, by the path that it makes.
    pub(super) imports: HashMap<String, String>,
    /// What each module imports by `*`.
    pub(super) globs: HashMap<String, Vec<String>>,
}

impl Scopes {
    /// A path that leads out of the crate stays as it is written.
    pub(super) fn resolve(&self, module: &str, path: &str) -> String {
        self.follow(module, path, MAX_HOPS)
    }

    /// What a path may stand for. Only another crate knows which types its `*` brings in.
    pub(super) fn candidates(&self, module: &str, path: &str) -> Vec<String> {
        let resolved = self.resolve(module, path);
        let is_unknown_type =
            resolved == path && path.starts_with(char::is_uppercase) && !path.starts_with("Self::");
        let foreign = self
            .globs_of(module, MAX_HOPS)
            .filter(|glob| is_unknown_type && !self.defined.contains(glob));
        foreign.map(|glob| format!("{glob}::{path}")).chain([resolved.clone()]).collect()
    }

    /// The path of a name that the module defines or imports, or that its globs bring in from this crate.
    pub(super) fn find(&self, module: &str, name: &str, hops: usize) -> Option<String> {
        let own = format!("{module}::{name}");
        if self.defined.contains(&own) || self.imports.contains_key(&own) {
            return Some(own);
        }
        let hops = hops.min(MAX_GLOB_HOPS).checked_sub(1)?;
        self.globs_of(module, hops).find_map(|glob| self.find(&glob, name, hops))
    }

    fn globs_of(&self, module: &str, hops: usize) -> impl Iterator<Item = String> {
        self.globs
            .get(module)
            .into_iter()
            .flatten()
            .map(move |glob| self.follow(module, glob, hops))
    }

    fn follow(&self, module: &str, path: &str, hops: usize) -> String {
        let first = path.split("::").next().unwrap_or_default();
        // In `use chain::chain`, the first `chain` must not resolve to the import itself.
        let is_known = self.find(module, first, hops).is_some_and(|own| {
            self.defined.contains(&own)
                || self.imports.get(&own).is_some_and(|target| target != path)
        });
        if !(is_known || ["crate", "self", "super"].contains(&first)) {
            return path.to_owned();
        }
        let (mut at, mut segments) = (module.to_owned(), path.split("::"));
        while let Some(segment) = segments.next() {
            at = match segment {
                "self" => continue,
                "crate" => at.split("::").next().unwrap_or_default().to_owned(),
                "super" => parent(&at).to_owned(),
                name => self.find(&at, name, hops).unwrap_or_else(|| format!("{at}::{name}")),
            };
            if let Some(target) =
                self.imports.get(&at).filter(|_| hops > 0 && !self.defined.contains(&at))
            {
                let target = self.follow(parent(&at), target, hops - 1);
                return segments.fold(target, |path, segment| format!("{path}::{segment}"));
            }
        }
        at
    }
}

fn parent(path: &str) -> &str {
    path.rsplit_once("::").map_or(path, |(parent, _)| parent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_is_any_text() {
        for (pattern, text, fits) in [
            ("a*", "abc", true),
            ("*c", "abc", true),
            ("a*b*c", "a-b-c", true),
            ("a*a", "a", false),
            ("*b*b*", "abc", false),
            ("Result<*, Error>", "Result < () , Error >", true),
            ("", "pub", false),
        ] {
            assert_eq!(matches(pattern, text), fits, "{pattern} on {text}");
        }
        assert!(is_under("sqlx", "sqlx::query") && !is_under("sqlx", "sqlx_core::query"));
    }
}
