"""The published figures behind one report, whatever kind of file shows them."""
