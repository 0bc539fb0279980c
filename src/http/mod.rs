//! Metrics, health, the API and the page.

use std::sync::Arc;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::config::HttpConfig;
use crate::monitor::Board;
use crate::store::Store;

/// Serves until `stop` is cancelled.
pub async fn serve(
    _listener: TcpListener,
    _config: HttpConfig,
    _board: Arc<Board>,
    _store: Arc<dyn Store>,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    stop.cancelled().await;
    Ok(())
}
