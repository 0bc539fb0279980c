-- When something changed that neither a bar's known_at nor a revision shows. A stream that resumes reads these
-- times, which are milliseconds since 1970.
ALTER TABLE vwapd_quiet_minutes ADD marked_ms INTEGER;
-- When the symbol's definitions or saved anchors last changed.
ALTER TABLE vwapd_symbols ADD redefined_ms INTEGER;
-- When `vwapd forget` last removed some of the symbol's bars.
ALTER TABLE vwapd_symbols ADD forgotten_ms INTEGER;

CREATE TRIGGER vwapd_anchored INSTEAD OF INSERT ON vwapd_anchor_changes BEGIN
    INSERT INTO vwapd_symbols (symbol, redefined_ms)
    VALUES (NEW.symbol, CAST(round((julianday('now') - julianday('1970-01-01')) * 86400000) AS INTEGER))
    ON CONFLICT (symbol) DO UPDATE SET redefined_ms = excluded.redefined_ms;
END;
