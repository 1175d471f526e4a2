"""What Great Expectations is given to judge, and what becomes of its verdicts."""
