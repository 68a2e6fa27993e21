"""The tables. Step N takes a store from version N - 1 to N; a released step is never edited.

PostgreSQL also has `schema_version`, where SQLite has its `user_version`.
"""

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        "CREATE TABLE identity (id TEXT NOT NULL, moved INTEGER NOT NULL DEFAULT 0)",
        # When each replica last reached PostgreSQL.
        "CREATE TABLE owners (name TEXT PRIMARY KEY, seen DOUBLE PRECISION NOT NULL)",
        """CREATE TABLE grants (
            hash TEXT PRIMARY KEY, task TEXT NOT NULL, serial BIGINT NOT NULL,
            status TEXT NOT NULL, UNIQUE (task, serial))""",
        # A reservation, from prepare until it is settled.
        """CREATE TABLE reservations (
            id TEXT PRIMARY KEY, binding TEXT NOT NULL, nonce TEXT NOT NULL,
            owner TEXT NOT NULL, state TEXT NOT NULL)""",
        """CREATE TABLE spending (
            call TEXT NOT NULL, task TEXT NOT NULL, at DOUBLE PRECISION NOT NULL,
            effect TEXT NOT NULL)""",
        "CREATE INDEX spending_by_task ON spending (task, at)",
        "CREATE INDEX spending_by_call ON spending (call)",
        """CREATE TABLE claims (
            key TEXT NOT NULL, call TEXT NOT NULL, lasting INTEGER NOT NULL,
            PRIMARY KEY (key, call))""",
        "CREATE INDEX claims_by_call ON claims (call)",
        """CREATE TABLE marks (
            principal TEXT NOT NULL, label TEXT NOT NULL, call TEXT NOT NULL,
            PRIMARY KEY (principal, label))""",
        "CREATE TABLE handles (key TEXT PRIMARY KEY)",
        """CREATE TABLE confirmations (
            id TEXT PRIMARY KEY, key TEXT NOT NULL UNIQUE, state TEXT NOT NULL,
            expires DOUBLE PRECISION NOT NULL, summary TEXT NOT NULL)""",
        # A call that was answered with questions, until its next round.
        """CREATE TABLE rounds (
            key TEXT PRIMARY KEY, call TEXT NOT NULL, expires DOUBLE PRECISION NOT NULL,
            record TEXT NOT NULL)""",
        "CREATE INDEX rounds_by_call ON rounds (call)",
        "CREATE INDEX rounds_by_expiry ON rounds (expires)",
        """CREATE TABLE sightings (
            server TEXT PRIMARY KEY, at DOUBLE PRECISION NOT NULL, listing TEXT NOT NULL)""",
        """CREATE TABLE tokens (
            id TEXT PRIMARY KEY, digest TEXT NOT NULL UNIQUE, principal TEXT NOT NULL,
            issued DOUBLE PRECISION NOT NULL, expires DOUBLE PRECISION NOT NULL,
            revoked DOUBLE PRECISION)""",
        """CREATE TABLE audit (
            seq BIGINT PRIMARY KEY, kind TEXT NOT NULL, subject TEXT NOT NULL,
            record TEXT NOT NULL, hash TEXT NOT NULL, latest DOUBLE PRECISION NOT NULL)""",
        "CREATE INDEX audit_by_subject ON audit (subject)",
    ),
)
