//! This file names the parts of the daemon that the stream reads.

use std::sync::Arc;

use crate::monitor::Status;
use crate::query::LiveFeeds;
use crate::store::Store;

#[derive(Clone)]
pub struct StreamSources {
    pub store: Arc<dyn Store>,
    pub status: Arc<Status>,
    pub live: Arc<LiveFeeds>,
}
