"""The databases that a close reads and writes."""
