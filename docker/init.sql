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
