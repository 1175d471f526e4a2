"""Judgement in the warehouse: a portfolio's terms are the file plus the entries in force.

changes.py    what an entry sets, and when two entries clash
entries.py    the entries with their states (`read_entries`, `entries_in`)
in_force.py   the file plus the entries of a month (`settings_on`, `judged`)
effect.py     what a change does to the reserve
runs.py       what a run starts with and records; `objections` to signing one
file_changes.py  judgement that was changed in the file, past approval
showing.py, transfer.py, toml.py   entries in words, and as a file
acts.py       `propose`, `propose_other` and `decide`
"""
