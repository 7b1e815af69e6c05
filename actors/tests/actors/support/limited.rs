//! Declares trains that have limits.

use super::*;

/// A task under these limits, whose limit key is its key up to the first dot.
macro_rules! limited {
    ($name:ident as $train:literal: $($option:ident($($argument:expr),*)).*) => {
        #[derive(Clone, Serialize, Deserialize, JsonSchema)]
        struct $name(Task);

        impl Train for $name {
            const NAME: &str = $train;
            type Output = Done;

            fn route() -> Route<Self> {
                chain![extract(|own: Self| own.0), doze, work]
            }

            fn options() -> TrainOptions {
                TrainOptions::new()$(.$option($($argument),*))*
            }

            fn limit_key(&self) -> Option<String> {
                self.0.key.split('.').next().map(str::to_owned)
            }
        }
    };
}
pub(crate) use limited;

pub(crate) async fn doze(task: Task) -> Result<(), Snooze> {
    if task.key.ends_with("snoozing") { Err(snooze(NEVER)) } else { Ok(()) }
}
