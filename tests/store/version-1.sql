-- A store of schema version 1, which every later release must open. Never edit it.
CREATE TABLE identity (id TEXT NOT NULL, moved INTEGER NOT NULL DEFAULT 0);
CREATE TABLE owners (name TEXT PRIMARY KEY, seen DOUBLE PRECISION NOT NULL);
CREATE TABLE grants (
    hash TEXT PRIMARY KEY, task TEXT NOT NULL, serial BIGINT NOT NULL,
    status TEXT NOT NULL, UNIQUE (task, serial));
CREATE TABLE reservations (
    id TEXT PRIMARY KEY, binding TEXT NOT NULL, nonce TEXT NOT NULL,
    owner TEXT NOT NULL, state TEXT NOT NULL);
CREATE TABLE spending (
    call TEXT NOT NULL, task TEXT NOT NULL, at DOUBLE PRECISION NOT NULL,
    effect TEXT NOT NULL);
CREATE INDEX spending_by_task ON spending (task, at);
CREATE INDEX spending_by_call ON spending (call);
CREATE TABLE claims (
    key TEXT NOT NULL, call TEXT NOT NULL, lasting INTEGER NOT NULL,
    PRIMARY KEY (key, call));
CREATE INDEX claims_by_call ON claims (call);
CREATE TABLE marks (
    principal TEXT NOT NULL, label TEXT NOT NULL, call TEXT NOT NULL,
    PRIMARY KEY (principal, label));
CREATE TABLE handles (key TEXT PRIMARY KEY);
CREATE TABLE confirmations (
    id TEXT PRIMARY KEY, key TEXT NOT NULL UNIQUE, state TEXT NOT NULL,
    expires DOUBLE PRECISION NOT NULL, summary TEXT NOT NULL);
CREATE TABLE rounds (
    key TEXT PRIMARY KEY, call TEXT NOT NULL, expires DOUBLE PRECISION NOT NULL,
    record TEXT NOT NULL);
CREATE INDEX rounds_by_call ON rounds (call);
CREATE INDEX rounds_by_expiry ON rounds (expires);
CREATE TABLE sightings (
    server TEXT PRIMARY KEY, at DOUBLE PRECISION NOT NULL, listing TEXT NOT NULL);
CREATE TABLE tokens (
    id TEXT PRIMARY KEY, digest TEXT NOT NULL UNIQUE, principal TEXT NOT NULL,
    issued DOUBLE PRECISION NOT NULL, expires DOUBLE PRECISION NOT NULL,
    revoked DOUBLE PRECISION);
CREATE TABLE audit (
    seq BIGINT PRIMARY KEY, kind TEXT NOT NULL, subject TEXT NOT NULL,
    record TEXT NOT NULL, hash TEXT NOT NULL, latest DOUBLE PRECISION NOT NULL);
CREATE INDEX audit_by_subject ON audit (subject);
INSERT INTO audit VALUES(1,'decision','paid','{"version":1,"at":1767225600.5,"principal":"local","tool":"up__pay","server":"up","task":"work","decision":"ALLOW_COMMIT","reason":"admitted"}','8bf8c22fecd98c72712914764e3d5f141d3988a5328422661e68c492e6f9119e',1767225600.5);
INSERT INTO audit VALUES(2,'settlement','paid','{"version":1,"at":1767225600.5,"settlement":"COMMITTED","by":"receiver"}','10016225b464ed64fa0ab37da045fa1689e90a61f309ff67e89ef1d2c920ffa4',1767225600.5);
INSERT INTO audit VALUES(3,'decision','doubtful','{"version":1,"at":1767225600.5,"principal":"local","tool":"up__pay","server":"up","task":"work","decision":"ALLOW_COMMIT","reason":"admitted"}','41eb2ac1eae3786b8ca9ddd8b6f8e3d5ae7cac5d397789c0cd2361159d2d6433',1767225600.5);
INSERT INTO audit VALUES(4,'token','98bf0adb5e1e','{"version":1,"at":1767225600.5,"principal":"local","expires":1767229200.5}','d85f85403f61898dddcfbdc57ff0d3a75433ccbcdc980366e22781f3c25ad83e',1767225600.5);
INSERT INTO audit VALUES(5,'settlement','doubtful','{"version":1,"at":1767225600.5,"settlement":"INDETERMINATE","by":"no answer"}','102a3a6dbf641f4b3f7a86f5aa1bb5cf1355f5e5efb065f80a648a1cb9f27321',1767225600.5);
INSERT INTO claims VALUES('key of doubtful','doubtful',0);
INSERT INTO confirmations VALUES('question','key','waiting',1767226200.5,'{}');
INSERT INTO grants VALUES('abababababababababababababababababababababababababababababababab','work',1,'current');
INSERT INTO handles VALUES('7898ea4f991060328458883c1c47bf128c943373edf31b9d1221b065c037f9a4');
INSERT INTO identity VALUES('aabee610a7c6ae6a79ab91339bb67932',0);
INSERT INTO marks VALUES('local','secret','paid');
INSERT INTO reservations VALUES('doubtful','binding','nonce','2213c7bfa12dfa71','indeterminate');
INSERT INTO rounds VALUES('state','doubtful',1767229200.5,'[["doubtful"], "work", "sinks", ""]');
INSERT INTO spending VALUES('paid','work',1767225600.5,'["payment.send", "account", null, [], null, "", "", "", "", "", "", true, null]');
INSERT INTO spending VALUES('doubtful','work',1767225600.5,'["payment.send", "account", null, [], null, "", "", "", "", "", "", true, null]');
INSERT INTO tokens VALUES('98bf0adb5e1e','4af52f4f19c19f448e0bf0833565d60e907e5f1207911800804a430ffe0bb2b2','local',1767225600.5,1767229200.5,NULL);
