//! Which lanes a round of admission reads, when there are too many to read them all each time.
//!
//! A round then reads the lanes where there is likely to be work, and a few of the others in turn. After
//! any news the rounds go on until every lane has had its turn, so a wrong guess costs only a little time.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;

/// How many lanes have their turn in a round that news has brought about, and in one that only goes on with the turns.
const FEW: usize = 32;
const MANY: usize = 128;
/// How many recently used lanes, and at least how many contenders, are read in every round.
const LIKELY: usize = 16;

/// Where a lane's first job stands: its rank, and then its id. The least is admitted first.
pub type Head = (Reverse<(i16, i16)>, i64);

/// What a dispatcher remembers of the lanes from round to round.
#[derive(Debug, Default)]
pub struct Lookout {
    has_news: bool,
    /// `None` while the lanes are few.
    crowd: Option<Crowd>,
}

#[derive(Debug, Default)]
struct Crowd {
    /// The lane whose turn is next. The empty name is the first.
    next: String,
    /// How often the turns must still reach the last lane.
    laps_owed: u8,
    /// The highest id of a job at the last round.
    newest_job: i64,
    /// Lanes that this dispatcher has just put jobs into.
    filled: BTreeSet<String>,
    /// Lanes that it last admitted from, the latest first. Their jobs are likely to end soon.
    recent: VecDeque<String>,
    /// Lanes that only the global limit holds back.
    contenders: HashMap<String, Head>,
    queue: BTreeSet<(Head, String)>,
}

impl Lookout {
    /// Notes that any lane may have changed.
    pub fn hear_news(&mut self) {
        self.has_news = true;
    }

    /// Notes lanes that have been given jobs.
    pub fn note_filled(&mut self, lanes: impl IntoIterator<Item = String>) {
        if let Some(crowd) = &mut self.crowd {
            crowd.filled.extend(lanes);
        }
    }

    /// The first lane to have its turn, and how many do.
    pub fn turns(&self) -> (&str, usize) {
        match &self.crowd {
            Some(crowd) => (&crowd.next, if self.has_news { FEW } else { MANY }),
            None => ("", FEW),
        }
    }

    /// The id after which jobs are new. `None` unless the lanes are many.
    pub fn newest_job(&self) -> Option<i64> {
        Some(self.crowd.as_ref()?.newest_job)
    }

    /// Notes that the round has read every lane, and how many there were.
    pub fn read_all(&mut self, lanes: usize, newest_job: i64) {
        let recent = self.crowd.take().map(|crowd| crowd.recent).unwrap_or_default();
        self.has_news = false;
        self.crowd = (lanes > FEW).then(|| Crowd { newest_job, recent, ..Crowd::default() });
    }

    /// Notes that the turns have got as far as lane `next`, or to the end. It gives the lanes to read besides.
    pub fn read_some(
        &mut self,
        next: Option<String>,
        newest_job: i64,
        global_room: usize,
    ) -> BTreeSet<String> {
        let has_news = mem::take(&mut self.has_news);
        let crowd = self.crowd.get_or_insert_default();
        if has_news {
            crowd.laps_owed = if crowd.next.is_empty() { 1 } else { 2 };
        }
        crowd.laps_owed = crowd.laps_owed.saturating_sub(u8::from(next.is_none()));
        (crowd.next, crowd.newest_job) = (next.unwrap_or_default(), newest_job);
        let best = crowd.queue.iter().take(global_room.min(1000) + LIKELY).map(|(_, lane)| lane);
        let likely: Vec<_> =
            best.filter(|_| global_room > 0).chain(&crowd.recent).cloned().collect();
        for lane in &likely {
            crowd.dismiss(lane);
        }
        mem::take(&mut crowd.filled).into_iter().chain(likely).collect()
    }

    /// Notes a lane that has had room of its own, and none under the global limit.
    pub fn note_contender(&mut self, lane: &str, head: Head) {
        if let Some(crowd) = &mut self.crowd {
            crowd.dismiss(lane);
            crowd.contenders.insert(lane.to_owned(), head);
            crowd.queue.insert((head, lane.to_owned()));
        }
    }

    /// Notes a lane that the round has admitted from.
    pub fn note_used(&mut self, lane: &str) {
        if let Some(Crowd { recent, .. }) = &mut self.crowd {
            recent.retain(|known| known != lane);
            recent.push_front(lane.to_owned());
            recent.truncate(LIKELY);
        }
    }

    /// Whether lanes that the round has not read would take any room that is left under the global limit.
    pub fn has_contenders(&self) -> bool {
        self.crowd.as_ref().is_some_and(|crowd| !crowd.queue.is_empty())
    }

    /// Whether some lane has not had its turn since the last news.
    pub fn owes_turns(&self) -> bool {
        self.crowd.as_ref().is_some_and(|crowd| crowd.laps_owed > 0)
    }
}

impl Crowd {
    fn dismiss(&mut self, lane: &str) {
        if let Some((lane, head)) = self.contenders.remove_entry(lane) {
            self.queue.remove(&(head, lane));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn crowded() -> Lookout {
        let mut lookout = Lookout::default();
        lookout.read_all(1000, 0);
        lookout
    }

    #[test]
    fn news_in_the_middle_of_a_lap_is_owed_another_whole_one() {
        let mut lookout = crowded();
        let mut step = |has_news: bool, next: Option<&str>| {
            if has_news {
                lookout.hear_news();
            }
            lookout.read_some(next.map(str::to_owned), 0, 0);
            lookout.owes_turns()
        };
        assert_eq!([step(true, Some("m")), step(false, None)], [true, false]);
        let steps =
            [step(true, Some("m")), step(true, None), step(false, Some("m")), step(false, None)];
        assert_eq!(steps, [true, true, true, false]);
    }

    #[test]
    fn the_best_contenders_are_read_once_there_is_room() {
        let mut lookout = crowded();
        for id in 0..100 {
            lookout.note_contender(&id.to_string(), (Reverse((i16::from(id == 99), 0)), id));
        }
        assert!(lookout.read_some(None, 0, 0).is_empty());
        let lanes = lookout.read_some(None, 0, 1);
        assert!(
            lanes.len() == 1 + LIKELY && lanes.contains("99") && lanes.contains("0"),
            "{lanes:?}"
        );
    }
}
