"""Judgement in the warehouse: a portfolio's terms are the file plus the entries in force.

changes.py    what an entry sets, and when two entries clash
entries.py    the entries with their states (`read_entries`, `entries_in`)
in_force.py   the file plus the entries of a month (`settings_on`, `judged`)
effect.py     what a change does to the reserve
acts.py       `propose`, `propose_other` and `decide`
"""
