//! How far a job has got whose steps are stored as rows.

/// It stands in the job's column `checkpoints`, in place of the values. A released binary copies that column to retries
/// and dead letters, so the mark stays with the job whoever moves it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Phase {
    /// A child of a fan-out that has stored nothing yet.
    Fresh = 1,
    /// It has stored steps, and nothing to take back.
    Stored,
    /// Before it may fail for good or be cancelled, its children must end and its undos must run.
    Undoable,
    /// It has failed for good, and is being undone.
    Undoing,
    /// It was cancelled, and is being undone.
    Cancelling,
    /// It has been undone, so its next run starts afresh.
    Undone,
    /// It is to be cancelled without being undone.
    Abandoned,
}

impl Phase {
    #[cfg(feature = "store")]
    pub(crate) const ALL: [Self; 7] = [
        Self::Fresh,
        Self::Stored,
        Self::Undoable,
        Self::Undoing,
        Self::Cancelling,
        Self::Undone,
        Self::Abandoned,
    ];

    /// What is stored: a JSON string, which no object of checkpoints can be mistaken for.
    pub fn as_json(self) -> &'static str {
        match self {
            Self::Fresh => r#""fresh""#,
            Self::Stored => r#""stored""#,
            Self::Undoable => r#""undoable""#,
            Self::Undoing => r#""undoing""#,
            Self::Cancelling => r#""cancelling""#,
            Self::Undone => r#""undone""#,
            Self::Abandoned => r#""abandoned""#,
        }
    }

    /// Whether the job's runs call its undos, and not its junctions.
    pub fn is_unwinding(self) -> bool {
        matches!(self, Self::Undoing | Self::Cancelling)
    }

    #[cfg(feature = "store")]
    pub(crate) fn numbered(number: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|phase| *phase as u8 == number)
    }
}
