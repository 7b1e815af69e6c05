//! What to do next about the children of a fan-out.

use std::ops::Range;

/// How far a fan-out has got.
#[derive(Clone, Copy, Debug, Default)]
pub struct Brood {
    /// How many children it has.
    pub total: usize,
    /// The first child that has not had its turn to be queued.
    pub next: usize,
    /// How many are queued and have not ended.
    pub running: usize,
    /// How many may be running at a time.
    pub max_concurrent: Option<usize>,
    /// The bytes of all the inputs.
    pub input_bytes: usize,
    /// No more children are queued.
    pub is_stopping: bool,
    /// Its parent has ended, or has started afresh.
    pub is_orphaned: bool,
}

/// The keeper's next task for a fan-out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    /// Queue the children at these positions, except any that have completed before.
    Queue(Range<usize>),
    /// Nothing, until a child ends.
    Wait,
    /// Wake the parent.
    Finish,
    /// Delete the children from this position on.
    Delete(usize),
}

/// How much one round may do for one fan-out.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    /// The most children.
    pub rows: usize,
    /// Roughly the most bytes of their inputs. One child is queued however large it is.
    pub bytes: usize,
}

impl Brood {
    /// What to do now.
    pub fn task(&self, share: Share) -> Task {
        let room =
            self.max_concurrent.map_or(usize::MAX, |limit| limit.saturating_sub(self.running));
        let left = if self.is_stopping { 0 } else { self.total.saturating_sub(self.next) };
        let affordable = (share.bytes / (self.input_bytes / self.total.max(1)).max(1))
            .clamp(1, share.rows.max(1));
        match room.min(left).min(affordable) {
            0 if self.running > 0 => Task::Wait,
            0 if self.is_orphaned => Task::Delete(self.total.saturating_sub(share.rows.max(1))),
            0 => Task::Finish,
            count => Task::Queue(self.next..self.next + count),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHARE: Share = Share { rows: 100, bytes: 1000 };

    #[test]
    fn children_are_queued_within_their_limit_and_the_rounds_share() {
        let brood = Brood { total: 250, ..Brood::default() };
        assert_eq!(brood.task(SHARE), Task::Queue(0..100));
        assert_eq!(Brood { next: 200, running: 200, ..brood }.task(SHARE), Task::Queue(200..250));
        assert_eq!(Brood { input_bytes: 250 * 5000, ..brood }.task(SHARE), Task::Queue(0..1));
        let limited = Brood { next: 5, max_concurrent: Some(5), ..brood };
        assert_eq!(Brood { running: 3, ..limited }.task(SHARE), Task::Queue(5..7));
        assert_eq!(Brood { running: 5, ..limited }.task(SHARE), Task::Wait);
    }

    #[test]
    fn a_fan_out_is_over_only_when_no_child_is_running() {
        let stopping = Brood { total: 250, next: 9, is_stopping: true, ..Brood::default() };
        assert_eq!(stopping.task(SHARE), Task::Finish);
        assert_eq!(Brood { running: 1, is_orphaned: true, ..stopping }.task(SHARE), Task::Wait);
        assert_eq!(Brood { is_orphaned: true, ..stopping }.task(SHARE), Task::Delete(150));
    }
}
