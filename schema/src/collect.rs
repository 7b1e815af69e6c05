//! Spreads fragments and merges the fields that share a key, so that each is executed once.

use std::collections::{HashMap, HashSet};

use juniper::{InputValue, Selection, Spanning};

use crate::coerce::{Coercer, Given};
use crate::error::{ApiError, Location};
use crate::mirror::Literal;
use crate::model::{Scalar, Type};

pub(crate) type Selections<'a> = &'a [Selection<'a, Literal>];

/// The selections that share a key.
pub(crate) struct Merged<'a> {
    pub(crate) key: &'a str,
    pub(crate) name: &'a str,
    pub(crate) location: Location,
    pub(crate) arguments: Vec<(&'a str, &'a InputValue<Literal>)>,
    pub(crate) selections: Vec<Selections<'a>>,
}

/// The specification's `CollectFields`. The schema has no interfaces or unions, so every valid fragment applies.
pub(crate) fn collect<'a>(
    fragments: &HashMap<&'a str, Selections<'a>>,
    coercer: &Coercer<'a>,
    selections: &[Selections<'a>],
) -> Result<Vec<Merged<'a>>, ApiError> {
    // Juniper does not export the type of a directive, so this cannot be a function.
    macro_rules! is_included {
        ($node:expr) => {{
            let mut is_included = true;
            for directive in $node.directives.iter().flatten().map(|directive| &directive.item) {
                for (_, condition) in
                    directive.arguments.iter().flat_map(|arguments| arguments.item.iter())
                {
                    let holds = coercer.value(
                        Given::Literal(&condition.item),
                        &Type::required(Scalar::Boolean.name()),
                        "if",
                    )?;
                    is_included &= holds == (directive.name.item == "include");
                }
            }
            is_included
        }};
    }

    let (mut merged, mut places, mut spread) =
        (Vec::<Merged<'a>>::new(), HashMap::new(), HashSet::new());
    let mut pending: Vec<_> = selections.iter().copied().flatten().rev().collect();
    while let Some(selection) = pending.pop() {
        match selection {
            Selection::InlineFragment(Spanning { item, .. }) if is_included!(item) => {
                pending.extend(item.selection_set.iter().rev())
            }
            Selection::FragmentSpread(Spanning { item, .. })
                if is_included!(item) && spread.insert(item.name.item) =>
            {
                pending.extend(fragments.get(item.name.item).copied().into_iter().flatten().rev());
            }
            Selection::Field(Spanning { item, span }) if is_included!(item) => {
                let (key, name, location) = (
                    item.alias.as_ref().unwrap_or(&item.name).item,
                    item.name.item,
                    (&span.start).into(),
                );
                let given = item.arguments.iter().flat_map(|arguments| arguments.item.iter());
                let arguments = given.map(|(name, value)| (name.item, &value.item)).collect();
                let one = Merged {
                    key,
                    name,
                    location,
                    arguments,
                    selections: item.selection_set.as_deref().into_iter().collect(),
                };
                let place = *places.entry(key).or_insert(merged.len());
                match merged.get_mut(place) {
                    Some(first) => first.absorb(one)?,
                    None => merged.push(one),
                }
            }
            _ => {}
        }
    }
    Ok(merged)
}

impl Merged<'_> {
    fn absorb(&mut self, other: Self) -> Result<(), ApiError> {
        let is_ours = |(name, value): &(&str, &InputValue<Literal>)| {
            self.arguments.iter().any(|own| own.0 == *name && own.1.unlocated_eq(value))
        };
        if self.name != other.name
            || self.arguments.len() != other.arguments.len()
            || !other.arguments.iter().all(is_ours)
        {
            let message = format!(
                "the fields selected as {:?} differ in name or arguments; give them different aliases",
                self.key
            );
            return Err(ApiError::operation(message).at(self.location).at(other.location));
        }
        self.selections.extend(other.selections);
        Ok(())
    }
}
