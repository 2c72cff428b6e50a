"""The files of a run folder."""

INFO, EVENTS, SUMMARY, REPORT, SIGNALS = "run.json", "events.jsonl", "summary.json", "report.html", "signals.parquet"
TRUST, CHECKSUMS, INPUTS = "trust.json", "checksums.json", "inputs"
#: Its existence stops the run.
EMERGENCY_STOP = "EMERGENCY-STOP"
#: Locked for as long as the run's process records.
LOCK = "recording.lock"
