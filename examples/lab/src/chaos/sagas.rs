//! Holds a workflow's journal to its guarantees: it is shipped, or all that it did is undone.

/// The words of a saga, in the order in which it may write them. Those of one stage exclude each other.
const STAGES: [&[&str]; 6] =
    [&["reserve"], &["charge"], &["approved", "timedout"], &["ship"], &["refund"], &["release"]];
const UNDOS: [(&str, &str); 2] = [("reserve", "release"), ("charge", "refund")];

/// A word of a saga's journal.
#[derive(Clone, Copy)]
pub(crate) struct Word<'a> {
    pub(crate) text: &'a str,
    /// Its process had lost the job, and may not have known.
    pub(crate) may_be_stale: bool,
}

pub(crate) fn fault(words: &[Word], is_completed: bool) -> Option<&'static str> {
    let has = |text| words.iter().any(|word| word.text == text);
    if has("approved") && has("timedout") {
        Some("took both paths")
    } else if goes_back(words) {
        Some("went back to a step that it had passed")
    } else if !is_completed {
        UNDOS
            .iter()
            .any(|(step, undo)| has(step) && !has(undo))
            .then_some("has a step that was neither completed nor undone")
    } else if UNDOS.iter().any(|(_, undo)| has(undo)) {
        Some("completed, and was undone too")
    } else {
        (!["reserve", "charge", "ship"].into_iter().all(has))
            .then_some("completed without one of its steps")
    }
}

/// `first` has no checkpoint, so it may run again until the first wait.
fn goes_back(words: &[Word]) -> bool {
    let mut reached = 0;
    words.iter().any(|word| {
        let stage = STAGES.iter().position(|stage| stage.contains(&word.text));
        let is_late = stage.unwrap_or(1) < reached;
        reached = reached.max(stage.unwrap_or(0));
        is_late && !word.may_be_stale
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A word that ends with `?` may be stale.
    fn check(story: &str, is_completed: bool) -> &'static str {
        let word = |text| Word {
            text: str::trim_end_matches(text, '?'),
            may_be_stale: text.ends_with('?'),
        };
        fault(&Vec::from_iter(story.split(' ').map(word)), is_completed).unwrap_or("sound")
    }

    #[test]
    fn each_flaw_in_a_saga_is_caught() {
        for (story, is_completed, words) in [
            ("first reserve first charge approved charge? ship", true, "sound"),
            ("first reserve charge timedout refund refund release", false, "sound"),
            ("first reserve charge approved? timedout ship", true, "both paths"),
            ("first reserve charge approved first ship", true, "went back"),
            ("first reserve charge release refund", false, "went back"),
            ("first reserve charge release", false, "neither completed nor undone"),
            ("first reserve charge approved ship refund", true, "undone too"),
            ("first reserve approved ship", true, "without one of its steps"),
        ] {
            assert!(check(story, is_completed).contains(words), "{story}");
        }
    }
}
