-- Format version 4. A change here needs a new version and a step in migrations.py.
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE designs (
    id INTEGER PRIMARY KEY,
    x TEXT NOT NULL,
    origin TEXT NOT NULL,
    first_x TEXT
);

CREATE TABLE decisions (
    id INTEGER PRIMARY KEY,
    design INTEGER NOT NULL REFERENCES designs,
    oracles TEXT NOT NULL,
    reason TEXT NOT NULL,
    total_correlation REAL,
    skipped TEXT NOT NULL,
    results_seen INTEGER NOT NULL,
    seconds REAL NOT NULL
);

CREATE TABLE jobs (
    id INTEGER PRIMARY KEY,
    design INTEGER NOT NULL REFERENCES designs,
    oracle TEXT NOT NULL,
    status TEXT NOT NULL,
    case_name TEXT NOT NULL DEFAULT '',
    standing TEXT NOT NULL DEFAULT '',  -- StoredJob explains this and the rest.
    counted TEXT,
    reading TEXT,
    origins TEXT,
    before_edit INTEGER NOT NULL DEFAULT 0,
    basis TEXT
);
CREATE UNIQUE INDEX no_job_twice ON jobs (design, oracle, case_name)
    WHERE status != 'imported' AND standing = '';

CREATE TABLE attempts (
    job INTEGER NOT NULL REFERENCES jobs,
    number INTEGER NOT NULL,
    status TEXT NOT NULL,
    price REAL NOT NULL,
    worker TEXT NOT NULL,
    started REAL NOT NULL,
    finished REAL,
    elapsed REAL,
    message TEXT NOT NULL DEFAULT '',
    stderr TEXT NOT NULL DEFAULT '',
    directory TEXT NOT NULL DEFAULT '',
    start TEXT,  -- its constants and the job that it restarts from, if it has either
    trace TEXT,  -- what it reported on the way, if its oracle is pruned
    software TEXT,  -- This is the id of where it ran.
    PRIMARY KEY (job, number)
);

CREATE TABLE software (id TEXT PRIMARY KEY, record TEXT NOT NULL);

CREATE TABLE results (
    job INTEGER PRIMARY KEY REFERENCES jobs,
    outputs TEXT NOT NULL,
    extras TEXT NOT NULL
);
