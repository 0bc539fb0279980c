//! This file passes the reports of an active feed's websocket connections on to the engine, the
//! symbol set and the feed's status.

use std::sync::Arc;
use std::time::Duration;

use vwapd_engine::{Engine, StreamEvent};

use super::symbol_set::SymbolSet;
use super::timer::JobTimer;
use crate::monitor::FeedStatus;
use crate::store::Lease;
use crate::venue::stream::{ConnectionEvent, ConnectionReport, Decoded, StreamPool};

/// The shortest time between two logged warnings from the stream.
const WARNING_INTERVAL: Duration = Duration::from_secs(1);

/// A feed's pool of websocket connections, with the state needed to handle their reports.
pub struct Connections {
    pub pool: StreamPool,
    status: Arc<FeedStatus>,
    /// The timer that limits how often the stream's warnings are logged.
    warning: JobTimer,
    /// Whether any connection has come up since the feed began to lead.
    has_connected: bool,
}

impl Connections {
    pub fn new(pool: StreamPool, status: Arc<FeedStatus>) -> Self {
        Self { pool, status, warning: JobTimer::default(), has_connected: false }
    }

    /// Pauses the connections while the lease may have lapsed, and resumes them afterwards. This is
    /// for venues that allow an account one connection, which a standby needs in order to take
    /// over.
    pub fn follow_lease(&mut self, lease: &dyn Lease) {
        let may_have_lapsed = lease.may_have_lapsed();
        if self.pool.set_paused(may_have_lapsed) && may_have_lapsed {
            let reason = "giving up the account's connection until the database confirms that this daemon still leads";
            tracing::warn!("{reason}");
            self.status.health().stream_error = Some(reason.into());
        }
    }

    /// Handles up to `limit` reports that have already arrived, without waiting for more.
    pub fn take_waiting(&mut self, limit: usize, engine: &mut Engine, symbols: &mut SymbolSet) {
        for _ in 0..limit {
            let Some(report) = self.pool.waiting_report() else { break };
            self.take(report, engine, symbols);
        }
    }

    /// Handles one report from a connection.
    pub fn take(&mut self, report: ConnectionReport, engine: &mut Engine, symbols: &mut SymbolSet) {
        let ConnectionReport { connection, event } = report;
        match event {
            ConnectionEvent::Frames(frames) => {
                self.take_frames(connection, frames, engine, symbols)
            }
            ConnectionEvent::Up => {
                tracing::info!(connection, "connected");
                if self.status.health().stream_error.is_some() {
                    engine.doubt_time();
                }
                self.has_connected = true;
                let (up, wanted) = self.pool.census();
                self.status.health().stream_error.take_if(|_| up == wanted);
            }
            ConnectionEvent::Stalled => self.status.counters.stalls.inc(),
            ConnectionEvent::Idle => engine.hear(connection, StreamEvent::Closed),
            ConnectionEvent::Down { reason, retry_in } => {
                engine.hear(connection, StreamEvent::Closed);
                if self.has_connected {
                    engine.doubt_time();
                }
                self.status.counters.reconnects.inc();
                let hint =
                    if self.has_connected { "" } else { " (`vwapd demo` runs without a network)" };
                let message = format!("no stream; trying again in {retry_in:.1?}{hint}");
                let earlier = self.status.health().stream_error.replace(reason.clone());
                match earlier.as_ref() == Some(&reason) {
                    true => tracing::debug!(connection, reason, "{message}"),
                    false => tracing::warn!(connection, reason, "{message}"),
                }
            }
        }
    }

    /// Passes decoded frames to the engine. A bar or a confirmed subscription also ends an earlier
    /// refusal of its symbol.
    fn take_frames(
        &mut self,
        connection: usize,
        frames: Decoded,
        engine: &mut Engine,
        symbols: &mut SymbolSet,
    ) {
        self.status.counters.bad_frames.inc_by(frames.bad_frames);
        if let Some(notice) = frames.warning.filter(|_| self.warning.take()) {
            self.warning.again_in(WARNING_INTERVAL);
            tracing::warn!(connection, notice, "the stream reports trouble, and carries on");
        }
        for event in frames.heard {
            match &event {
                StreamEvent::Bar { symbol, .. } => {
                    symbols.discover(symbol, engine);
                    symbols.accept(symbol);
                }
                StreamEvent::Subscribed(Some(symbol)) => symbols.accept(symbol),
                _ => {}
            }
            engine.hear(connection, event);
        }
        for (symbol, reason) in frames.refused {
            symbols.reject(&symbol, reason);
        }
    }
}
