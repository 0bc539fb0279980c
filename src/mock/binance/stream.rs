//! Binance's kline streams.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use vwapd_core::market::{Candle, Time};

use super::allowance::Allowance;
use super::kline::{quote_volume, trade_count};
use crate::mock::dialect::{Peer, Subscriber};
use crate::mock::http::HttpRequest;
use crate::mock::view::View;

const STREAMS_PER_CONNECTION: usize = 1024;

pub(super) struct Stream {
    /// Events are wrapped with the name of their stream.
    is_combined: bool,
    /// The retired futures paths acknowledge subscriptions and send nothing.
    carries_klines: bool,
    /// As the client wrote them, real or not.
    names: BTreeSet<String>,
    cut_at: Time,
    /// A longer message gets no answer.
    message_bytes: usize,
    messages: Allowance,
    messages_per_second: u32,
    pings: Allowance,
}

#[derive(Deserialize)]
struct ClientCommand {
    method: String,
    #[serde(default)]
    params: Vec<String>,
    id: Value,
}

impl Stream {
    /// `None` for a path that Binance does not have.
    pub fn open(
        request: &HttpRequest,
        is_futures: bool,
        cut_at: Time,
        message_bytes: usize,
    ) -> Option<Self> {
        let routed = request.path().strip_prefix("/market").filter(|_| is_futures);
        let path = routed.unwrap_or(request.path());
        let names = match path {
            "/stream" => request.param("streams").unwrap_or_default(),
            "/ws" => String::new(),
            _ => {
                let names = percent_encoding::percent_decode_str(path.strip_prefix("/ws/")?);
                names.decode_utf8_lossy().into_owned()
            }
        };
        Some(Self {
            is_combined: path == "/stream",
            carries_klines: routed.is_some() || !is_futures,
            names: names.split_terminator('/').map(str::to_owned).collect(),
            cut_at,
            message_bytes,
            messages: Allowance::new(Duration::from_secs(1)),
            messages_per_second: if is_futures { 10 } else { 5 },
            pings: Allowance::new(Duration::from_secs(if is_futures { 180 } else { 20 })),
        })
    }

    /// Names that are not a lower-case symbol's 1-minute klines stay silent.
    fn follow_names(&self, client: &mut Subscriber) {
        let symbols = self.names.iter().filter_map(|name| name.strip_suffix("@kline_1m"));
        client.subscriptions = symbols
            .filter(|symbol| self.carries_klines && *symbol == symbol.to_lowercase())
            .map(|symbol| symbol.to_uppercase().into())
            .collect();
    }

    fn obey(&mut self, command: ClientCommand, client: &mut Subscriber) {
        let mut result = Value::Null;
        match command.method.as_str() {
            "SUBSCRIBE" => self.names.extend(command.params),
            "UNSUBSCRIBE" => self.names.retain(|name| !command.params.contains(name)),
            "LIST_SUBSCRIPTIONS" => result = json!(self.names),
            _ => {
                let error = json!({"code": 2, "msg": "Invalid request", "id": command.id});
                return client.send(error.to_string());
            }
        }
        if self.names.len() > STREAMS_PER_CONNECTION {
            return client.close();
        }
        self.follow_names(client);
        client.send(json!({"result": result, "id": command.id}).to_string());
    }

    fn send_event(&self, stream: &str, event: String, client: &mut Subscriber) {
        if self.is_combined {
            client.send(format!(r#"{{"stream":{},"data":{event}}}"#, json!(stream)));
        } else {
            client.send(event);
        }
    }

    fn send_kline(
        &self,
        symbol: &str,
        bar: &Candle,
        is_final: bool,
        now: Time,
        client: &mut Subscriber,
    ) {
        let Candle { open, high, low, close, volume, .. } = bar;
        let name = json!(symbol);
        let sent = now.millis();
        let start = bar.time.millis();
        let end = start.saturating_add(59_999);
        let quote = quote_volume(bar);
        let trades = trade_count(bar);
        let trade_id = if trades == 0 { -1 } else { bar.minute().0 };
        let event = format!(
            r#"{{"e":"kline","E":{sent},"s":{name},"k":{{"t":{start},"T":{end},"s":{name},"i":"1m","f":{trade_id},"L":{trade_id},"o":"{open}","c":"{close}","h":"{high}","l":"{low}","v":"{volume}","n":{trades},"x":{is_final},"q":"{quote}","V":"0.00000000","Q":"0.00000000","B":"0"}}}}"#
        );
        self.send_event(&format!("{}@kline_1m", symbol.to_lowercase()), event, client);
    }
}

impl Peer for Stream {
    fn greet(&mut self, _view: &View, client: &mut Subscriber) {
        self.follow_names(client);
    }

    fn receive(&mut self, text: &str, _view: &View, client: &mut Subscriber) {
        if self.messages.spend(1) > self.messages_per_second {
            return client.close();
        }
        if text.len() > self.message_bytes {
            return;
        }
        match serde_json::from_str(text) {
            Ok(command) => self.obey(command, client),
            Err(error) => {
                client
                    .send(json!({"code": 3, "msg": format!("Invalid JSON: {error}")}).to_string());
            }
        }
    }

    fn final_bar(&mut self, symbol: &str, candle: &Candle, view: &View, client: &mut Subscriber) {
        self.send_kline(symbol, candle, true, view.now, client);
    }

    fn open_bar(&mut self, symbol: &str, candle: &Candle, view: &View, client: &mut Subscriber) {
        self.send_kline(symbol, candle, false, view.now, client);
    }

    fn tick(&mut self, view: &View, client: &mut Subscriber) {
        if view.now >= self.cut_at {
            client.close();
        } else if self.pings.spend(1) == 1 {
            client.ping();
        }
    }

    fn announce_shutdown(&mut self, view: &View, client: &mut Subscriber) {
        let event = format!(r#"{{"e":"serverShutdown","E":{}}}"#, view.now.millis());
        self.send_event("!serverShutdown", event, client);
    }
}
