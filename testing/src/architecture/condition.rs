//! Something that holds of an item or does not, and how such things combine.

use std::marker::PhantomData;
use std::sync::Arc;
use std::{fmt, ops};

use super::item::{Item, Mention};

/// A test of items of one kind. It picks them out with `that`, and judges them with `must`. `!` negates it.
#[must_use]
pub struct Condition<Kind> {
    pub(super) test: Test,
    kind: PhantomData<Kind>,
}

#[derive(Clone)]
pub(super) struct Test {
    /// The condition in words, phrased to follow "must".
    pub(super) words: String,
    /// Why the condition cannot be applied, if it cannot.
    pub(super) flaw: Option<String>,
    pub(super) judge: Arc<dyn Fn(&Item) -> Verdict + Send + Sync>,
}

pub(super) struct Verdict {
    pub(super) holds: bool,
    /// The places that show why, where they are not the item itself.
    pub(super) evidence: Vec<Mention>,
}

impl<Kind> Condition<Kind> {
    /// One of your own. `words` follow "must", as in "be documented".
    pub fn new(
        words: impl Into<String>,
        holds: impl Fn(&Item) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self::judging(words, move |item| Verdict { holds: holds(item), evidence: Vec::new() })
    }

    /// Both hold.
    pub fn and(self, other: Self) -> Self {
        self.joined("and", other, |one, other| one && other)
    }

    /// Either holds.
    pub fn or(self, other: Self) -> Self {
        self.joined("or", other, |one, other| one || other)
    }

    /// A condition that holds if `find` finds anything.
    pub(super) fn finding(
        words: impl Into<String>,
        find: impl Fn(&Item) -> Vec<Mention> + Send + Sync + 'static,
    ) -> Self {
        Self::judging(words, move |item| {
            let evidence = find(item);
            Verdict { holds: !evidence.is_empty(), evidence }
        })
    }

    pub(super) fn judging(
        words: impl Into<String>,
        judge: impl Fn(&Item) -> Verdict + Send + Sync + 'static,
    ) -> Self {
        Self {
            test: Test { words: words.into(), flaw: None, judge: Arc::new(judge) },
            kind: PhantomData,
        }
    }

    pub(super) fn worded(mut self, words: String) -> Self {
        self.test.words = words;
        self
    }

    pub(super) fn flawed(mut self, flaw: Option<String>) -> Self {
        self.test.flaw = flaw;
        self
    }

    fn joined(self, word: &str, other: Self, join: fn(bool, bool) -> bool) -> Self {
        let (one, other) = (self.test, other.test);
        let judge = move |item: &Item| {
            let parts = [(one.judge)(item), (other.judge)(item)];
            let holds = join(parts[0].holds, parts[1].holds);
            let deciding = parts.into_iter().filter(|part| part.holds == holds);
            Verdict { holds, evidence: deciding.flat_map(|part| part.evidence).collect() }
        };
        Self::judging(format!("{} {word} {}", one.words, other.words), judge)
            .flawed(one.flaw.or(other.flaw))
    }
}

impl<Kind> ops::Not for Condition<Kind> {
    type Output = Self;

    fn not(self) -> Self {
        let Test { words, flaw, judge } = self.test;
        let negated = move |item: &Item| {
            let verdict = judge(item);
            Verdict { holds: !verdict.holds, ..verdict }
        };
        Self::judging(format!("not {words}"), negated).flawed(flaw)
    }
}

impl<Kind> Clone for Condition<Kind> {
    fn clone(&self) -> Self {
        Self { test: self.test.clone(), kind: PhantomData }
    }
}

impl<Kind> fmt::Debug for Condition<Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.test.words)
    }
}
