//! What all feeds have in common.

use std::sync::Arc;

use tokio::sync::OnceCell;

use crate::monitor::Status;
use crate::store::Store;

#[derive(Clone)]
pub struct Services {
    pub store: Arc<dyn Store>,
    pub status: Arc<Status>,
    pub migrated: Arc<OnceCell<()>>,
}
