//! The one websocket driver: connect, subscribe, ping, watch, reconnect.
