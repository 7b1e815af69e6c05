//! Dead letters in groups, so that all with one cause are handled at once.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use maud::{Markup, html};
use trax_engine::__internal::text::bounded;
use trax_engine::DeadLetter;

use crate::dashboard::visit::Visit;
use crate::dashboard::widgets::*;

/// As many as one action takes.
pub(super) const GROUPED: usize = 1000;
const SHOWN: usize = 10;

pub(super) fn table(visit: &Visit, letters: &[DeadLetter]) -> Markup {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for letter in letters {
        groups.entry((&letter.train, cause(&letter.reason))).or_default().push(letter.id);
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_by_key(|(_, ids)| Reverse(ids.len()));
    html! {
        section.card data-key="causes" {
            h2 { "By cause" @if letters.len() == GROUPED { " " span.quiet { "of the newest 1,000" } } }
            table.runs {
                thead { tr { th.number { "Letters" } th { "Train" } th.grow { "Error" } th { span.unseen { "Actions" } } } }
                tbody { @for ((train, cause), ids) in groups.iter().take(SHOWN) {
                    tr data-cause {
                        td.number { strong { (number(ids.len() as u64)) } }
                        td { (train_link(train)) }
                        td.grow { span.clip { (cause) } }
                        td { @if visit.can_act {
                            form.buttons method="post" action="act" {
                                (return_here(visit))
                                @for id in ids { input type="hidden" name="id" value=(id); }
                                button name="action" value="requeue-letter" { "Requeue these" }
                                button name="action" value="acknowledge" { "Acknowledge these" }
                            }
                        } }
                    }
                } }
            }
        }
    }
}

/// A reason's first line without the words that have a digit, which mostly name the job and not the cause.
fn cause(reason: &str) -> String {
    let line = bounded(reason.lines().next().unwrap_or_default(), 300);
    let words = line
        .split(' ')
        .map(|word| if word.contains(|c: char| c.is_ascii_digit()) { "…" } else { word });
    Vec::from_iter(words).join(" ")
}
