"""A bridge that serves the 1-minute candles of a ccxt exchange to vwapd.

- `cli` reads the options and starts the server.
- `server` has the routes, the key and the HTTP statuses.
- `history` decides what a reply of `/bars` can vouch for.
- `stream` serves one websocket, and `follower` decides when a streamed candle is final.
- `exchange` is the only module that calls ccxt, and `clock` keeps the exchange's time.
- `candles` has the data that the other modules share.

All times are milliseconds since 1970.
"""
