//! The ways in which the exchange can be told to misbehave until further notice.
//!
//! Faults that happen once, such as a dropped connection, are methods of the exchange.

use std::collections::BTreeSet;

use vwapd_core::market::{Minute, Symbol};

use super::http::{HttpReply, HttpRequest};

/// `Faults::default()` is a healthy exchange.
#[derive(Debug, Default)]
pub struct Faults {
    /// Websocket handshakes get this reply.
    pub refuse_handshakes: Option<HttpReply>,
    /// Connections are dropped right after the handshake.
    pub drop_on_connect: bool,
    /// Clients' messages go unanswered, subscriptions among them.
    pub ignore_messages: bool,
    /// Nothing is streamed for these symbols, though REST has their bars.
    pub silent_symbols: BTreeSet<Symbol>,
    /// These symbols' open bars are streamed, but not their final ones.
    pub unfinished_symbols: BTreeSet<Symbol>,
    rest: Vec<RestRule>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RestFault {
    /// This reply in place of the right one.
    Reply(HttpReply),
    /// No reply, on a connection that stays open.
    Hang,
    /// No reply, and the connection is closed.
    Reset,
    /// The first half of the right body.
    Truncated,
    /// A well-formed reply without bars.
    NoBars,
    /// A well-formed reply that has only the earlier half of its minutes.
    FirstHalf,
    /// A well-formed reply that has only the later half of its minutes.
    SecondHalf,
    /// A well-formed reply with the same hours of an earlier day, all outside the range asked for.
    EarlierDay,
    /// This minute's bar has a tiny open (0.1 for 42,000) and half its volume.
    HalfBuilt(Minute),
}

#[derive(Debug)]
struct RestRule {
    target_part: String,
    remaining: usize,
    fault: RestFault,
}

impl Faults {
    /// Spoils the next `times` REST requests whose path, query or body contains `target_part`. Earlier rules go first.
    pub fn spoil_rest(&mut self, target_part: &str, times: usize, fault: RestFault) {
        self.rest.push(RestRule { target_part: target_part.into(), remaining: times, fault });
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }

    pub(super) fn take_rest_fault(&mut self, request: &HttpRequest) -> Option<RestFault> {
        let target = format!("{} {}", request.target, request.body.as_deref().unwrap_or_default());
        self.rest.retain(|rule| rule.remaining > 0);
        let rule = self.rest.iter_mut().find(|rule| target.contains(&rule.target_part))?;
        rule.remaining -= 1;
        Some(rule.fault.clone())
    }
}
