"""Maps, scores and baselines: functions of a fitted density."""
