//! The fields of a query string or of a posted form.

use std::fmt::{Debug, Display};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::str::FromStr;

use actix_web::http::StatusCode;
use maud::{Markup, html};
use trax_engine::__internal::text::bounded;
use url::form_urlencoded::{self, Serializer};

use super::reply::Problem;

#[derive(Clone, Debug, Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    pub(super) fn read(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().collect())
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub(super) fn all<'a>(&'a self, name: &str) -> Vec<&'a str> {
        self.pairs().filter(|(own, _)| *own == name).map(|(_, value)| value).collect()
    }

    /// As it was typed.
    pub(super) fn raw(&self, name: &str) -> Option<&str> {
        self.all(name).first().copied()
    }

    /// `None` if it is blank.
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.raw(name).map(str::trim).filter(|text| !text.is_empty())
    }

    pub(super) fn parsed<T: FromStr>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.text(name).map(|text| parse(name, text)).transpose()
    }

    pub(super) fn required<T: FromStr>(&self, name: &str) -> Result<T, Problem> {
        self.parsed(name)?.ok_or_else(|| Problem::invalid(format!("The address has no {name}.")))
    }

    /// A hidden field that says which stored values a form was filled from.
    pub(super) fn basis(&self, stored: &impl Debug) -> Markup {
        html! { input type="hidden" name="basis" value=(self.text("basis").map_or_else(|| digest(stored), str::to_owned)); }
    }

    /// A form saves all its fields, so a stale one would undo someone else's change.
    pub(super) fn refuse_if_stale(&self, stored: &impl Debug) -> Result<(), Problem> {
        if self.text("basis").is_some_and(|basis| basis != digest(stored)) {
            let message =
                "Someone has changed these meanwhile, so nothing was saved. Open the page again.";
            return Err(Problem { status: StatusCode::CONFLICT, message: message.to_owned() });
        }
        Ok(())
    }

    pub(super) fn without(&self, names: &[&str]) -> Self {
        Self(self.0.iter().filter(|(name, _)| !names.contains(&name.as_str())).cloned().collect())
    }

    /// A link to `page` with these fields, of which one is changed or left out.
    pub(super) fn link(&self, page: &str, name: &str, value: Option<impl Display>) -> String {
        let kept = self.pairs().filter(|(own, value)| *own != name && !value.is_empty());
        let query = Serializer::new(String::new())
            .extend_pairs(kept)
            .extend_pairs(value.map(|value| (name, value.to_string())))
            .finish();
        if query.is_empty() { page.to_owned() } else { format!("{page}?{query}") }
    }
}

fn digest(stored: &impl Debug) -> String {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(format!("{stored:?}")).to_string()
}

pub(super) fn parse<T: FromStr>(name: &str, text: &str) -> Result<T, Problem> {
    text.parse()
        .map_err(|_| Problem::invalid(format!("“{}” is not a valid {name}.", bounded(text, 100))))
}

/// A link to `page` with one field.
pub(super) fn link(page: &str, name: &str, value: impl Display) -> String {
    Fields::default().link(page, name, Some(value))
}

pub(super) fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// Undoes [`encode`].
pub(super) fn decode(text: &str) -> String {
    form_urlencoded::parse(text.as_bytes())
        .next()
        .map(|(text, _)| text.into_owned())
        .unwrap_or_default()
}
