-- As in PostgreSQL. Minutes count from 1970.
CREATE TABLE vwapd_members (
    composite TEXT NOT NULL,
    member TEXT NOT NULL,
    price TEXT NOT NULL,
    left_minute INTEGER,
    presumed TEXT NOT NULL DEFAULT '[]',
    PRIMARY KEY (member, composite)
) WITHOUT ROWID;

CREATE TABLE vwapd_member_changes (
    composite TEXT NOT NULL,
    day INTEGER NOT NULL,
    since_minute INTEGER NOT NULL,
    until_minute INTEGER NOT NULL,
    first_revision INTEGER NOT NULL,
    last_revision INTEGER NOT NULL,
    PRIMARY KEY (composite, day)
) WITHOUT ROWID;
