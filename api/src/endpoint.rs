//! What the handlers of one GraphQL route share.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use trax_schema::__serving::Schema;
use trax_schema::Access;

use crate::auth::Auth;
use crate::large_bodies::LargeBodies;

pub(crate) struct Endpoint {
    pub(crate) schema: Arc<Schema>,
    pub(crate) auth: Auth,
    pub(crate) access: Access,
    pub(crate) large_bodies: LargeBodies,
    pub(crate) has_ide: bool,
    pub(crate) takes_get: bool,
    /// Fires late in a shutdown, after the last run's events.
    pub(crate) feed_closed: CancellationToken,
}
