//! TLS, proxies and retry delays, shared by websocket and REST.
