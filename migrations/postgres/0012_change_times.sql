-- When something changed that neither a bar's known_at nor a revision shows. A stream that resumes reads these
-- times, which are milliseconds since 1970.
ALTER TABLE vwapd_quiet_minutes ADD marked_ms int8;
ALTER TABLE vwapd_symbols
    -- When the symbol's definitions or saved anchors last changed.
    ADD redefined_ms int8,
    -- When `vwapd forget` last removed some of the symbol's bars.
    ADD forgotten_ms int8;

-- Every change to a symbol's saved anchors sets its anchored_minute.
CREATE FUNCTION vwapd_note_redefined() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.redefined_ms := floor(date_part('epoch', clock_timestamp()) * 1000);
    RETURN NEW;
END $$;
CREATE TRIGGER vwapd_anchored BEFORE UPDATE OF anchored_minute ON vwapd_symbols
FOR EACH ROW EXECUTE FUNCTION vwapd_note_redefined();
