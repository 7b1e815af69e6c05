//! Picks items, and says what must hold of them.

use std::fmt;

use super::condition::{Condition, Test};
use super::conditions::be_named;
use super::item::{Crates, Functions, Item, Kind, Mention, Modules, Types};

/// The items that a rule will be about.
#[derive(Debug)]
#[must_use]
pub struct Selection<K> {
    noun: &'static str,
    kinds: &'static [Kind],
    filter: Option<Condition<K>>,
}

/// Every library and executable.
pub fn crates() -> Selection<Crates> {
    Selection { noun: "crates", kinds: &[Kind::Library, Kind::Executable], filter: None }
}

/// Every module, the crates' roots among them.
pub fn modules() -> Selection<Modules> {
    Selection { noun: "modules", kinds: &[Kind::Module], filter: None }
}

/// Every struct, enum and trait.
pub fn types() -> Selection<Types> {
    Selection { noun: "types", kinds: &[Kind::Struct, Kind::Enum, Kind::Trait], filter: None }
}

/// Every function and method.
pub fn functions() -> Selection<Functions> {
    Selection { noun: "functions", kinds: &[Kind::Function], filter: None }
}

impl<K> Selection<K> {
    /// Only those of which this holds.
    pub fn that(self, condition: Condition<K>) -> Self {
        let filter = match self.filter {
            Some(earlier) => earlier.and(condition),
            None => condition,
        };
        Self { filter: Some(filter), ..self }
    }

    /// Only those whose name or path fits the pattern.
    pub fn named(self, pattern: &str) -> Self {
        self.that(be_named(pattern))
    }

    /// The rule that this holds of each.
    pub fn must(self, condition: Condition<K>) -> Rule {
        let Self { noun, kinds, filter } = self;
        Rule {
            noun,
            kinds,
            filter: filter.map(|filter| filter.test),
            demand: condition.test,
            reason: None,
            may_select_none: false,
        }
    }

    /// The rule that this holds of none.
    pub fn must_not(self, condition: Condition<K>) -> Rule {
        self.must(!condition)
    }
}

/// A rule to give to [`Workspace::check`](super::Workspace::check). A rule that selects no item fails, unless it is
/// [`if_any`](Self::if_any).
#[derive(Clone)]
#[must_use]
pub struct Rule {
    noun: &'static str,
    kinds: &'static [Kind],
    filter: Option<Test>,
    demand: Test,
    reason: Option<String>,
    may_select_none: bool,
}

impl Rule {
    /// Adds why, for whoever breaks it.
    pub fn because(self, reason: impl Into<String>) -> Self {
        Self { reason: Some(reason.into()), ..self }
    }

    /// Lets it pass when it selects no item.
    pub fn if_any(self) -> Self {
        Self { may_select_none: true, ..self }
    }

    /// One line of text for each violation.
    pub(super) fn violations(&self, items: &[Item]) -> Vec<String> {
        if let Some(flaw) =
            self.filter.iter().chain([&self.demand]).find_map(|test| test.flaw.clone())
        {
            return vec![flaw];
        }
        let is_chosen = |item: &&Item| {
            self.kinds.contains(&item.kind)
                && self.filter.iter().all(|filter| (filter.judge)(item).holds)
        };
        let chosen: Vec<_> = items.iter().filter(is_chosen).collect();
        if chosen.is_empty() && !self.may_select_none {
            return vec![format!("there are no such {}", self.noun)];
        }
        chosen.into_iter().flat_map(|item| self.breaches(item)).collect()
    }

    fn breaches(&self, item: &Item) -> Vec<String> {
        let mut verdict = (self.demand.judge)(item);
        verdict.evidence.sort();
        verdict.evidence.dedup_by(|later, first| later.place == first.place);
        let line = |Mention { place, text }: &Mention| format!("{place}: {} ({text})", item.path);
        match &*verdict.evidence {
            _ if verdict.holds => Vec::new(),
            [] => vec![format!("{}: {}", item.place, item.path)],
            evidence => evidence.iter().map(line).collect(),
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.noun)?;
        self.filter.iter().try_for_each(|filter| write!(f, " [{}]", filter.words))?;
        write!(f, " must {}", self.demand.words)?;
        self.reason.iter().try_for_each(|reason| write!(f, ", because {reason}"))
    }
}

impl fmt::Debug for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
