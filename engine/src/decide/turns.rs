//! In which order the jobs of a train go when its keys take turns.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::admission::Candidate;

/// The keys that one round has read, in the order of their turns.
#[derive(Debug, Default)]
pub struct Circle {
    /// From the one after the last turn's key, and round again from the first.
    pub keys: Vec<String>,
    /// Whether the train has no other keys.
    pub is_whole: bool,
}

impl Circle {
    /// Shares the places of a train's jobs among its keys: one job of each key, then a second of each, and so on.
    /// The train keeps its places among other trains, and higher ranks still go first.
    pub fn deal(&self, mut jobs: Vec<&mut Candidate>) {
        jobs.sort_unstable_by_key(|job| (Reverse(job.rank), job.id));
        let (places, seats) = (jobs.iter().map(|job| job.id).collect::<Vec<_>>(), self.seats());
        let mut dealt = HashMap::<_, usize>::new();
        let mut turns: Vec<_> = jobs
            .into_iter()
            .map(|job| {
                let lap = dealt.entry((job.rank, job.key.clone())).or_default();
                *lap += 1;
                let seat =
                    key_of(job).and_then(|key| seats.get(key)).copied().unwrap_or(usize::MAX);
                ((Reverse(job.rank), *lap, seat, job.id), job)
            })
            .collect();
        turns.sort_unstable_by_key(|(turn, _)| *turn);
        for ((_, job), place) in turns.into_iter().zip(places) {
            job.place = place;
        }
    }

    /// The key after which the next round goes on, given the train's jobs in the order of their admission.
    pub fn last_key<'a>(&self, admitted: impl Iterator<Item = &'a Candidate>) -> Option<&str> {
        let seats = self.seats();
        let served = admitted.filter_map(|job| seats.get(key_of(job)?).copied());
        // With no key served it still moves on, so that a key which cannot go holds up no other.
        let seat = if self.is_whole {
            served.last().unwrap_or(0)
        } else {
            served.max().unwrap_or(self.keys.len().saturating_sub(1))
        };
        self.keys.get(seat).map(String::as_str)
    }

    fn seats(&self) -> HashMap<&str, usize> {
        self.keys.iter().map(String::as_str).zip(0..).collect()
    }
}

fn key_of(job: &Candidate) -> Option<&str> {
    job.key.as_ref().map(|(_, key)| key.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job((id, key, priority): (i64, &str, i16)) -> Candidate {
        Candidate {
            id,
            place: id,
            execution: id.into(),
            rank: (0, priority),
            group: None,
            manifest: None,
            is_exempt: false,
            train: "t".to_owned(),
            key: Some(("t".to_owned(), key.to_owned())),
        }
    }

    fn circle(keys: &str, is_whole: bool) -> Circle {
        Circle { keys: keys.chars().map(String::from).collect(), is_whole }
    }

    #[test]
    fn keys_share_the_places_of_each_rank() {
        let mut jobs =
            [(1, "a", 0), (2, "a", 0), (3, "a", 0), (7, "z", 0), (8, "b", 0), (9, "a", 5)].map(job);
        circle("ba", false).deal(jobs.iter_mut().collect());
        assert_eq!(jobs.map(|job| job.place), [2, 7, 8, 3, 1, 9]);
    }

    #[test]
    fn the_next_round_goes_on_where_this_one_ended() {
        let admitted = [(1, "b", 0), (2, "c", 0), (3, "z", 0), (4, "b", 0)].map(job);
        let (whole, part) = (circle("bca", true), circle("bca", false));
        assert_eq!(
            [whole.last_key(admitted.iter()), part.last_key(admitted.iter())],
            [Some("b"), Some("c")]
        );
        assert_eq!([whole.last_key([].iter()), part.last_key([].iter())], [Some("b"), Some("a")]);
    }
}
