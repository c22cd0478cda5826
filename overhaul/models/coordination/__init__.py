"""Maintenance coordinated with hydro operation: scenarios, envelopes and the evaluator."""
