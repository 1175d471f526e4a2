CREATE DATABASE airflow;

CREATE TABLE claim_payments (
    payment_id TEXT PRIMARY KEY,
    claim_id TEXT NOT NULL,
    line TEXT NOT NULL,
    accident_date DATE NOT NULL,
    payment_date DATE NOT NULL,
    amount NUMERIC(18, 2) NOT NULL,
    booked_date DATE,
    currency TEXT
);

-- `reserving migrate` gives these their rights on the results. See docs/signing.md.
CREATE ROLE reserving_close;
CREATE ROLE reserving_person;
CREATE ROLE reserving_review;
CREATE ROLE reserving_bi;
GRANT SELECT ON claim_payments TO reserving_close, reserving_person, reserving_review;
