//! Which gated jobs to admit.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use crate::ids::{ExecutionId, GroupId, ManifestId};

/// A gated job near the front of its lane.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub id: ExecutionId,
    /// Its group's priority, then its own.
    pub rank: (i16, i16),
    pub group: Option<GroupId>,
    pub manifest: Option<ManifestId>,
    pub is_exempt: bool,
}

/// How many more jobs each limit allows. What is not here has no limit.
#[derive(Clone, Debug, Default)]
pub struct Room {
    pub global: Option<usize>,
    pub groups: HashMap<GroupId, usize>,
}

impl Room {
    pub fn left_for(&self, group: Option<GroupId>, is_exempt: bool) -> Option<usize> {
        let group = group.and_then(|group| self.groups.get(&group).copied());
        [group, self.global.filter(|_| !is_exempt)].into_iter().flatten().min()
    }

    fn take(&mut self, job: &Candidate) {
        let group = job.group.and_then(|group| self.groups.get_mut(&group));
        for left in [group, self.global.as_mut().filter(|_| !job.is_exempt)].into_iter().flatten() {
            *left -= 1;
        }
    }
}

/// Goes by group priority, job priority and age, passes over what does not fit, and takes one job per manifest.
pub fn admit(mut candidates: Vec<Candidate>, mut room: Room) -> Vec<ExecutionId> {
    candidates.sort_unstable_by_key(|job| (Reverse(job.rank), job.id));
    let mut manifests = HashSet::new();
    candidates.retain(|job| {
        let fits = room.left_for(job.group, job.is_exempt) != Some(0)
            && job.manifest.is_none_or(|id| manifests.insert(id));
        if fits {
            room.take(job);
        }
        fits
    });
    candidates.iter().map(|job| job.id).collect()
}
